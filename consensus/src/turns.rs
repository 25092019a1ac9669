//! Shares out leaders' turns in proportion to stake (stride scheduling).

use cuttlefish_crypto::{Committee, Signers, ValidatorIndex};
use serde::{Deserialize, Serialize};

/// Far above any stake, so that dividing it by one loses little.
const SCALE: u64 = 1 << 62;

/// Each validator and how long it has still to wait, starting with the one that led longest ago.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Turns(Vec<(ValidatorIndex, u64)>);

impl Turns {
    pub fn new(committee: &Committee) -> Self {
        Self(committee.indices().map(|index| (index, wait_between_turns(committee, index))).collect())
    }

    /// Gives the next turn to one of `eligible`. A validator that is passed over keeps its place, so nobody can be kept
    /// from leading by well-timed exclusions. It saves up no more than that one turn.
    pub fn take(&mut self, committee: &Committee, eligible: Signers) -> Option<ValidatorIndex> {
        let candidates = self.0.iter().enumerate().filter(|(_, (index, _))| eligible.contains(*index));
        let (place, _) = candidates.min_by_key(|(_, (_, wait))| *wait)?;
        let (leader, elapsed) = self.0.remove(place);
        for (_, wait) in &mut self.0 {
            *wait = wait.saturating_sub(elapsed);
        }
        self.0.push((leader, wait_between_turns(committee, leader)));
        Some(leader)
    }
}

fn wait_between_turns(committee: &Committee, index: ValidatorIndex) -> u64 {
    SCALE / committee.stake_of(Signers::only(index)).0
}
