//! Compares the consensus order itself, so that a fork shows even where it happens not to change the ledger.

use crate::violation::{Verdict, require};
use cuttlefish_consensus::{Commit, Storage, read_commit};
use cuttlefish_cores::store::{Store, Table};
use cuttlefish_crypto::Epoch;
use std::collections::BTreeMap;

#[derive(Default)]
pub struct Commits {
    /// As the first validator to reach each had it.
    order: BTreeMap<(Epoch, u64), (usize, Commit)>,
    /// How many of each node's have been compared since it started.
    compared: BTreeMap<(usize, Epoch), u64>,
}

impl Commits {
    pub fn observe(&mut self, node: usize, store: &dyn Store, epoch: Epoch, count: u64) -> Verdict {
        let from = self.compared.insert((node, epoch), count).unwrap_or(0);
        for commit in (from..count).filter_map(|index| read_commit(&EpochRows { store, epoch }, index)) {
            let (index, round) = (commit.index, commit.round);
            let (first, theirs) = self.order.entry((epoch, index)).or_insert_with(|| (node, commit.clone()));
            require!(
                *theirs == commit,
                Agreement,
                "commit {index} of epoch {epoch} differs: round {} at v{first}, round {round} at v{node}",
                theirs.round
            );
        }
        Ok(())
    }

    /// What a restarted node derives again is compared again.
    pub fn forget(&mut self, node: usize) {
        self.compared.retain(|(other, _), _| *other != node);
    }
}

struct EpochRows<'a> {
    store: &'a dyn Store,
    epoch: Epoch,
}

impl EpochRows<'_> {
    fn key(&self, key: &[u8]) -> Vec<u8> {
        [&self.epoch.0.to_be_bytes(), key].concat()
    }
}

impl Storage for EpochRows<'_> {
    fn get(&self, key: &[u8]) -> Option<Vec<u8>> {
        self.store.get(Table::Consensus, &self.key(key))
    }

    fn scan(&self, from: &[u8], to: &[u8], limit: usize) -> Vec<(Vec<u8>, Vec<u8>)> {
        let mut rows = Vec::new();
        self.store.scan(Table::Consensus, &self.key(from), &self.key(to), &mut |key, value| {
            rows.push((key[size_of::<u64>()..].to_vec(), value.to_vec()));
            rows.len() < limit
        });
        rows.truncate(limit);
        rows
    }
}
