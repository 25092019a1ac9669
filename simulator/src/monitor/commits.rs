//! Compares the consensus order itself, so that a fork shows even where it happens not to change the ledger.

use crate::violation::{Violation, require};
use cuttlefish_consensus::{Commit, read_commit};
use cuttlefish_cores::store::{EpochStorage, Store};
use cuttlefish_crypto::Epoch;
use std::{collections::BTreeMap, sync::Arc};

#[derive(Default)]
pub struct Commits {
    /// As the first validator to reach each had it.
    order: BTreeMap<(Epoch, u64), (usize, Commit)>,
    /// How many of each node's have been compared since it started.
    compared: BTreeMap<(usize, Epoch), u64>,
}

impl Commits {
    /// Gives the commits that are new at this node.
    pub fn observe(
        &mut self,
        node: usize,
        store: Arc<dyn Store>,
        epoch: Epoch,
        count: u64,
    ) -> Result<Vec<Commit>, Violation> {
        let storage = EpochStorage::new(store, epoch);
        let from = self.compared.insert((node, epoch), count).unwrap_or(0);
        let commits: Vec<_> = (from..count).filter_map(|index| read_commit(&storage, index)).collect();
        for commit in &commits {
            let (index, round) = (commit.index, commit.round);
            let (first, theirs) = self.order.entry((epoch, index)).or_insert_with(|| (node, commit.clone()));
            require!(
                theirs == commit,
                Agreement,
                "commit {index} of epoch {epoch} differs: round {} at v{first}, round {round} at v{node}",
                theirs.round
            );
        }
        Ok(commits)
    }

    pub fn reached(&self, node: usize, epoch: Epoch) -> u64 {
        self.compared.get(&(node, epoch)).copied().unwrap_or(0)
    }

    /// What a restarted node derives again is compared again.
    pub fn forget(&mut self, node: usize) {
        self.compared.retain(|(other, _), _| *other != node);
    }
}
