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

    /// Preferred validators take turns. If all of them fail, everyone does, so an honest leader always comes.
    pub fn anchor(&self, committee: &Committee, round: u64) -> Option<Slot> {
        if !round.checked_sub(self.first_round())?.is_multiple_of(2) {
            return None;
        }
        let last = self.previous.author;
        let (later, earlier) =
            (self.preferred.iter().filter(|v| *v > last), self.preferred.iter().filter(|v| *v <= last));
        let turn = self.anchors_before(round);
        let author = match turn.checked_sub(self.preferred.len() as u64) {
            None => later.chain(earlier).nth(turn as usize),
            Some(turn) => committee.indices().nth((turn % committee.size() as u64) as usize),
        };
        Some(Slot { round, author: author? })
    }

    /// Starts the instance that follows `anchor`.
    pub fn advance(&mut self, committee: &Committee, anchor: &Header) {
        let round = anchor.slot.round;
        let skipped: Vec<_> = (self.first_round()..round).filter_map(|round| self.anchor(committee, round)).collect();
        self.benched_until.extend(skipped.iter().map(|slot| (slot.author, round + BENCH_ROUNDS)));
        self.benched_until.retain(|author, until| *until > round && *author != anchor.slot.author);
        let timely = anchor.parents.iter().chain([anchor.slot.author]);
        self.preferred = timely.filter(|author| !self.benched_until.contains_key(author)).collect();
        self.previous = anchor.slot;
    }
}
