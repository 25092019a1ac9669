use super::RocksStore;
use cuttlefish_cores::store::{Lookup, Store, Table, Visitor};
use rocksdb::{DB, ReadOptions, SnapshotWithThreadMode};
use std::sync::Arc;

type Borrowed<'a> = SnapshotWithThreadMode<'a, DB>;

self_cell::self_cell!(
    struct Pinned {
        owner: Arc<RocksStore>,
        #[covariant]
        dependent: Borrowed,
    }
);

/// The store at one moment. It keeps the store open.
pub(super) struct Snapshot {
    /// Kept for point reads, which are too many to make options for each.
    options: ReadOptions,
    pinned: Pinned,
}

impl Snapshot {
    pub fn of(store: Arc<RocksStore>) -> Self {
        let pinned = Pinned::new(store, |store| store.db.snapshot());
        Self { options: options_for(&pinned), pinned }
    }
}

fn options_for(pinned: &Pinned) -> ReadOptions {
    let mut options = ReadOptions::default();
    options.set_snapshot(pinned.borrow_dependent());
    options
}

impl Lookup for Snapshot {
    fn get(&self, table: Table, key: &[u8]) -> Option<Vec<u8>> {
        self.pinned.borrow_owner().get_with(&self.options, table, key)
    }
}

impl Store for Snapshot {
    fn scan(&self, table: Table, from: &[u8], to: &[u8], visit: Visitor) {
        self.pinned.borrow_owner().scan_with(options_for(&self.pinned), table, from, to, visit);
    }

    fn snapshot(self: Arc<Self>) -> Arc<dyn Store> {
        self
    }
}
