//! Who leads which round: a function of the committed anchors alone.

use crate::messages::{Header, Slot};
use cuttlefish_crypto::{Committee, Signers, ValidatorIndex};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

/// How many rounds a leader sits out after its anchor was skipped.
const BENCH_ROUNDS: u64 = 300;

/// The anchors of the current instance.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Schedule {
    /// The last committed anchor.
    previous: Slot,
    /// In good standing: in time to be parents of that anchor, and not benched.
    preferred: Signers,
    benched_until: BTreeMap<ValidatorIndex, u64>,
}

impl Schedule {
    /// The first anchor is in round 2, since a commit's time comes from the anchor's parents.
    pub fn new(committee: &Committee) -> Self {
        let previous = Slot { round: 1, author: committee.indices().last().unwrap_or(ValidatorIndex(0)) };
        Self { previous, preferred: committee.indices().collect(), benched_until: BTreeMap::new() }
    }

    pub fn first_round(&self) -> u64 {
        self.previous.round + 1
    }

    /// How many anchors of this instance come before `round`.
    pub fn anchors_before(&self, round: u64) -> u64 {
        round.saturating_sub(self.first_round()).div_ceil(2)
    }

    /// An instance has an anchor in its first round, and in every second round after that.
    pub fn anchor(&self, committee: &Committee, round: u64) -> Option<Slot> {
        if round < self.first_round() || !(round - self.first_round()).is_multiple_of(2) {
            return None;
        }
        Some(Slot { round, author: self.leader(committee, self.anchors_before(round))? })
    }

    pub fn anchors_up_to(&self, committee: &Committee, last_round: u64) -> impl Iterator<Item = Slot> {
        (self.first_round()..=last_round).filter_map(move |round| self.anchor(committee, round))
    }

    /// Preferred validators take turns, starting after the previous leader. If all of them fail, everyone takes turns,
    /// so an honest leader always comes.
    fn leader(&self, committee: &Committee, turn: u64) -> Option<ValidatorIndex> {
        let preferred_turns = self.preferred.len() as u64;
        if turn >= preferred_turns {
            return committee.indices().nth(((turn - preferred_turns) % committee.size() as u64) as usize);
        }
        let after_previous = self.preferred.iter().filter(|author| *author > self.previous.author);
        let up_to_previous = self.preferred.iter().filter(|author| *author <= self.previous.author);
        after_previous.chain(up_to_previous).nth(turn as usize)
    }

    /// Starts the instance that follows `anchor`.
    pub fn advance(&mut self, committee: &Committee, anchor: &Header) {
        let Slot { round, author: leader } = anchor.slot;
        let skipped: Vec<Slot> = self.anchors_up_to(committee, round - 1).collect();
        for slot in skipped {
            self.benched_until.insert(slot.author, round + BENCH_ROUNDS);
        }
        self.benched_until.remove(&leader);
        self.benched_until.retain(|_, until| *until > round);

        let timely = anchor.parents.iter().chain([leader]);
        self.preferred = timely.filter(|author| !self.benched_until.contains_key(author)).collect();
        self.previous = anchor.slot;
    }
}
