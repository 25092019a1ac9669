//! How much longer than usual to wait for large answers. If every peer seems slow, our link is.

use cuttlefish_crypto::{Committee, PublicKey, Signers, Timestamp};
use cuttlefish_protocol::wire::RequestId;
use std::{collections::BTreeMap, time::Duration};

/// The slowest download that is waited for, at the least patience.
pub(super) const MIN_BYTES_PER_MS: u64 = 2000;
const MAX_PATIENCE: u32 = 32;
/// The time of a smaller answer is mostly delay.
const LARGE_ANSWER: usize = 256 << 10;
/// A slow answer comes many visits after it was asked for.
const REQUESTS_REMEMBERED: usize = 256;
/// One stall must not let a faulty peer be slow for ever.
const SLOWNESS_REMEMBERED: Duration = Duration::from_secs(60);

#[derive(Default)]
pub(super) struct Patience {
    /// Large answers that have timed out since one last arrived.
    timeouts: usize,
    /// When the latest unanswered requests left.
    sent: BTreeMap<(RequestId, PublicKey), Timestamp>,
    /// The patience that each peer's last large answer needed, whether or not it came in time, and when it came.
    needed: BTreeMap<PublicKey, (u32, Timestamp)>,
}

impl Patience {
    pub fn note_timeout(&mut self) {
        self.timeouts += 1;
    }

    pub fn note_success(&mut self) {
        self.timeouts = 0;
    }

    /// Called in every step.
    pub fn note_sent(&mut self, requests: impl IntoIterator<Item = (RequestId, PublicKey)>, now: Timestamp) {
        self.sent.extend(requests.into_iter().map(|request| (request, now)));
        while self.sent.len() > REQUESTS_REMEMBERED {
            self.sent.pop_first();
        }
        self.needed.retain(|_, (_, came)| now.since(*came) < SLOWNESS_REMEMBERED);
    }

    /// Says whether it is the first answer to something that this peer was asked, lately or not.
    pub fn note_answer(&mut self, peer: PublicKey, id: RequestId, bytes: usize, now: Timestamp) -> bool {
        let Some(sent) = self.sent.remove(&(id, peer)) else { return false };
        if bytes >= LARGE_ANSWER {
            // It may have queued behind the one before.
            let began = self.needed.get(&peer).map_or(sent, |(_, came)| sent.max(*came));
            let needed = (now.since(began).as_millis() * u128::from(MIN_BYTES_PER_MS)).div_ceil(bytes as u128);
            self.needed.insert(peer, (needed.min(MAX_PATIENCE.into()) as u32, now));
        }
        true
    }

    /// It doubles whenever all peers have timed out in turn, and covers what an honest one is known to have needed.
    pub fn factor(&self, peers: usize, tip: &Committee) -> u32 {
        let rounds = u32::try_from(self.timeouts / peers.max(1)).unwrap_or(u32::MAX);
        let doubled = 2u32.saturating_pow(rounds).min(MAX_PATIENCE);
        let needing = |factor: u32| -> Signers {
            self.needed
                .iter()
                .filter(|(_, (needed, _))| *needed >= factor)
                .filter_map(|(peer, _)| tip.index_of(peer))
                .collect()
        };
        self.needed
            .values()
            .map(|(needed, _)| *needed)
            .filter(|factor| tip.blocks_quorum(needing(*factor)))
            .fold(doubled, u32::max)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use cuttlefish_crypto::{ChainId, Epoch, Roster, Scheme, Stake, ValidatorKeys};

    #[test]
    fn slow_answers_count_only_from_more_peers_than_can_be_faulty() {
        let member = |seed| ValidatorKeys::from_seed([seed; 32]).member(format!("host-{seed}:1"), Stake(1));
        let roster = Roster::new((0..4).map(member).collect()).unwrap();
        let tip = Committee::new(ChainId([0; 32]), Epoch(0), Scheme::Ed25519, roster);
        let mut patience = Patience::default();
        let mut after_a_megabyte = |(peer, asked, came): (usize, u64, u64)| {
            let peer = tip.roster().members()[peer].key;
            patience.note_sent([(7, peer)], Timestamp(asked));
            assert!(patience.note_answer(peer, 7, 1_000_000, Timestamp(came)));
            assert!(!patience.note_answer(peer, 7, 1_000_000, Timestamp(came)));
            patience.factor(3, &tip)
        };

        assert_eq!([(1, 0, 15_000), (2, 10_000, 15_000), (3, 15_000, 15_100)].map(&mut after_a_megabyte), [1, 10, 10]);
        assert_eq!(after_a_megabyte((2, 10_000, 17_000)), 4, "its time behind the one before does not count");
        assert_eq!(after_a_megabyte((1, 80_000, 95_000)), 1, "the honest peer's slowness is forgotten");
    }
}
