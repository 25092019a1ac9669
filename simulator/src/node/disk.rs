//! A disk that loses writes which it had synced.
//!
//! The real store finds that out from RocksDB's files, and is tested on them. Here it is given, so that the search covers
//! what follows: a validator that has just signed comes back with nothing, at any moment and more than once.

use super::{Node, new_store};
use crate::{coverage::Mark, environment::Environment};
use cuttlefish_cores::store::MemoryStore;
use cuttlefish_protocol::planted;
use std::{collections::VecDeque, sync::Arc};

/// How many syncs back a store can fall.
const DEPTH: usize = 16;

#[derive(Default)]
pub struct Disk {
    /// The next crash damages the store.
    pub is_failing: bool,
    /// The store before each of its last syncs, oldest first.
    earlier: VecDeque<Arc<MemoryStore>>,
}

impl Node {
    pub(super) fn before_sync(&mut self) {
        if !self.plan.is_wipeable {
            return;
        }
        if self.disk.earlier.len() == DEPTH {
            self.disk.earlier.pop_front();
        }
        self.disk.earlier.push_back(Arc::new(self.store.after_crash(0)));
    }

    pub(super) fn damage_if_failing(&mut self, env: &mut Environment) {
        let Disk { is_failing, earlier } = std::mem::take(&mut self.disk);
        if !is_failing || earlier.is_empty() {
            return;
        }
        let lost = env.dice.range(1..=earlier.len());
        env.coverage.mark(Mark::DamagedStores);
        env.note(format_args!("{} loses its last {lost} syncs", self.party()));
        if planted!(TrustDamagedStore) {
            self.store = earlier[earlier.len() - lost].clone();
            return;
        }
        self.store = new_store(&env.scenario, self.key(), false);
        self.was_wiped = true;
    }
}
