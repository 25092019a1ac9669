//! Frees the space of deleted ranges. RocksDB alone would wait for later writes to push a compaction over them.

use super::BLOB_BYTES;
use cuttlefish_cores::store::Table;
use parking_lot::{Condvar, Mutex, MutexGuard};
use rocksdb::{CompactOptions, DB, Range};
use std::{
    collections::BTreeMap,
    io,
    sync::Arc,
    thread::{self, JoinHandle},
    time::Duration,
};

/// Lets deletions gather, and the snapshots that still see their data go.
const PAUSE: Duration = Duration::from_secs(5);
const WORTH_COMPACTING_BYTES: u64 = 4 << 20;

#[derive(Default)]
struct State {
    /// For each table, the span of all deletions since it was last compacted.
    spans: BTreeMap<Table, (Vec<u8>, Vec<u8>)>,
    changed: bool,
    closing: bool,
}

pub(super) struct Reclaimer {
    db: Arc<DB>,
    shared: Arc<(Mutex<State>, Condvar)>,
    thread: Option<JoinHandle<()>>,
}

impl Reclaimer {
    pub fn start(db: Arc<DB>) -> io::Result<Self> {
        let shared = Arc::<(Mutex<State>, Condvar)>::default();
        let (its_db, its_shared) = (db.clone(), shared.clone());
        let thread = thread::Builder::new().name("reclaimer".into());
        let thread = thread.spawn(move || reclaim(&its_db, its_shared.0.lock(), &its_shared.1))?;
        Ok(Self { db, shared, thread: Some(thread) })
    }

    pub fn deleted(&self, table: Table, from: &[u8], to: &[u8]) {
        let mut state = self.shared.0.lock();
        let (lowest, highest) = state.spans.entry(table).or_insert_with(|| (from.to_vec(), to.to_vec()));
        (*lowest, *highest) = (from.min(lowest).to_vec(), to.max(highest).to_vec());
        state.changed = true;
        self.shared.1.notify_one();
    }
}

impl Drop for Reclaimer {
    fn drop(&mut self) {
        self.shared.0.lock().closing = true;
        self.shared.1.notify_one();
        self.db.cancel_all_background_work(false);
        if let Some(thread) = self.thread.take() {
            let _ = thread.join();
        }
    }
}

fn reclaim(db: &DB, mut state: MutexGuard<State>, bell: &Condvar) {
    let mut options = CompactOptions::default();
    options.set_exclusive_manual_compaction(false);
    loop {
        bell.wait_while(&mut state, |state| !state.changed && !state.closing);
        bell.wait_while_for(&mut state, |state| !state.closing, PAUSE);
        if state.closing {
            return;
        }
        state.changed = false;
        let is_large = |table: &Table, (from, to): &mut (Vec<u8>, Vec<u8>)| {
            let family = super::family(db, *table);
            let blobs = db.property_int_value_cf(family, BLOB_BYTES).ok().flatten();
            let sizes = db.get_approximate_sizes_cf(family, &[Range::new(from, to)]);
            sizes.into_iter().chain(blobs).sum::<u64>() >= WORTH_COMPACTING_BYTES
        };
        let large: Vec<_> = state.spans.extract_if(.., is_large).collect();
        MutexGuard::unlocked(&mut state, || {
            for (table, (from, to)) in large {
                db.compact_range_cf_opt(super::family(db, table), Some(from), Some(to), &options);
            }
        });
    }
}
