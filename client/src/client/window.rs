//! How many operations a client runs at once. Each "busy" is a request to answer and to repeat, so a client that goes on
//! sending to validators that are full lowers what they finish. The rest of its calls wait here instead, for nothing.

use cuttlefish_crypto::{Committee, Signers, Timestamp, ValidatorIndex};
use std::time::Duration;

const MOST: usize = 1 << 16;
const LEAST: usize = 256;
/// About how long a change takes to show.
const PERIOD: Duration = Duration::from_millis(250);

pub(super) struct Window {
    size: usize,
    /// Who has been busy in this period.
    busy: Signers,
    period_ends: Timestamp,
}

impl Window {
    pub fn new() -> Self {
        Self { size: MOST, busy: Signers::default(), period_ends: Timestamp(0) }
    }

    pub fn room(&self, running: usize) -> usize {
        self.size.saturating_sub(running)
    }

    pub fn note_busy(&mut self, member: ValidatorIndex) {
        self.busy.insert(member);
    }

    /// Only so many busy validators count as leave no quorum, so a faulty one cannot slow the client.
    pub fn review(&mut self, running: usize, committee: &Committee, now: Timestamp) {
        if now < self.period_ends {
            return;
        }
        let is_overloaded = committee.blocks_quorum(std::mem::take(&mut self.busy));
        let size = if is_overloaded { running.min(self.size) * 3 / 4 } else { self.size + self.size / 16 };
        self.size = size.clamp(LEAST, MOST);
        self.period_ends = now + PERIOD;
    }

    /// When to review it even if nothing happens.
    pub fn next_review(&self) -> Option<Timestamp> {
        (self.size < MOST).then_some(self.period_ends)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use cuttlefish_crypto::{ChainId, Epoch, Roster, Scheme, Stake, ValidatorKeys};

    #[test]
    fn it_closes_only_when_no_quorum_has_room_and_opens_again() {
        let member = |seed| ValidatorKeys::from_seed([seed; 32]).member(format!("host-{seed}:1"), Stake(1));
        let roster = Roster::new((0..4).map(member).collect()).unwrap();
        let committee = Committee::new(ChainId([0; 32]), Epoch(0), Scheme::Ed25519, roster);
        let (mut window, mut now) = (Window::new(), Timestamp(0));
        let mut after_a_period = |busy: u8| {
            (0..busy).for_each(|member| window.note_busy(ValidatorIndex(member)));
            now = now + PERIOD;
            window.review(4000, &committee, now);
            window.room(0)
        };

        assert_eq!([1, 2, 2].map(&mut after_a_period), [MOST, 3000, 2250]);
        assert_eq!([4; 20].map(&mut after_a_period)[19], LEAST);
        assert_eq!([0; 100].map(&mut after_a_period)[99], MOST);
    }
}
