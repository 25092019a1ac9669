//! RocksDB behind the cores' [`Store`]: a column family for each table, and one write-ahead log for all.

mod copy;
mod count;
mod errors;
mod folder;
mod inspection;
mod mark;
mod opening;
mod options;
mod reclaim;
mod snapshot;

pub use copy::{copy_store, restore_store};
pub use opening::create_signing_store;

use crate::{NodeError, halt::fatal};
use count::Count;
use cuttlefish_cores::store::{Lookup, Store, Table, Visitor, Write, WriteBatch};
use folder::Folder;
use mark::Marker;
use parking_lot::Mutex;
use reclaim::Reclaimer;
use rocksdb::{Cache, ColumnFamily, DB, ReadOptions};
use std::{fs, sync::Arc};

pub(crate) const BLOB_BYTES: &str = "rocksdb.total-blob-file-size";

/// A validator's store. Only one process at a time can open it.
pub struct RocksStore {
    reclaimer: Reclaimer,
    db: Arc<DB>,
    cache: Cache,
    /// Held across each write, so that batches reach the log in the order of their numbers.
    count: Mutex<Count>,
    log: Mutex<Log>,
    marker: Mutex<Marker>,
    /// Last, so that its lock outlives the database.
    folder: Folder,
}

struct Log {
    /// The number of the last batch that is on disk.
    synced: u64,
    /// After one failed sync the kernel may drop the pages, and report the next sync as a success.
    failure: Option<rocksdb::Error>,
}

impl RocksStore {
    /// Applies a batch, and syncs if it asks for that.
    pub fn write(&self, batch: &WriteBatch) -> Result<(), NodeError> {
        self.apply(&batch.writes)?;
        if batch.sync { self.sync() } else { Ok(()) }
    }

    /// Gives the number of bytes written.
    pub(crate) fn apply(&self, writes: &[Write]) -> Result<usize, NodeError> {
        if writes.is_empty() {
            return Ok(0);
        }
        let capacity = writes.iter().map(size_in_batch).sum::<usize>() + count::BYTES_IN_BATCH;
        let mut batch = rocksdb::WriteBatch::with_capacity_bytes(capacity);
        for write in writes {
            match write {
                Write::Put { table, key, value } => batch.put_cf(family(&self.db, *table), key, value),
                Write::Delete { table, key } => batch.delete_cf(family(&self.db, *table), key),
                Write::DeleteRange { table, from, to } if from < to => {
                    batch.delete_range_cf(family(&self.db, *table), from, to);
                    self.reclaimer.deleted(*table, from, to);
                }
                Write::DeleteRange { .. } => {}
            }
        }
        let bytes = batch.size_in_bytes();
        let mut count = self.count.lock();
        let next = count.number(&mut batch);
        self.db.write(batch).map_err(|error| self.failure("write to", &error))?;
        *count = next;
        Ok(bytes)
    }

    /// Puts every write so far on disk, and then the mark that says so. Writers are not held up meanwhile, and callers
    /// who wait together share a sync.
    pub(crate) fn sync(&self) -> Result<(), NodeError> {
        let synced = self.sync_log()?;
        self.marker.lock().raise(synced).map_err(self.folder.failed("sync the store in"))
    }

    fn sync_log(&self) -> Result<u64, NodeError> {
        let needed = self.count.lock().last;
        let mut log = self.log.lock();
        if log.failure.is_none() && log.synced < needed {
            log.synced = self.count.lock().last;
            log.failure = self.db.flush_wal(true).err();
        }
        match &log.failure {
            None => Ok(log.synced),
            Some(error) => Err(self.failure("sync", error)),
        }
    }

    /// Notes damage for the next start, which might not come across it by itself.
    fn failure(&self, action: &'static str, error: &rocksdb::Error) -> NodeError {
        if errors::shows_damage(error) && self.folder.note_damage(error.as_ref()).is_ok() {
            return NodeError::StoreDamaged { path: self.folder.path.clone(), finding: error.to_string() };
        }
        errors::explain(action, &self.folder.path, error)
    }

    /// One of RocksDB's numeric properties, such as `rocksdb.total-sst-files-size`.
    pub(crate) fn property(&self, table: Table, property: &str) -> u64 {
        self.db.property_int_value_cf(family(&self.db, table), property).ok().flatten().unwrap_or(0)
    }

    pub(crate) fn cache_bytes(&self) -> usize {
        self.cache.get_usage()
    }

    pub(crate) fn log_bytes(&self) -> u64 {
        let files = fs::read_dir(self.db.path()).into_iter().flatten().flatten();
        let logs = files.filter(|file| file.path().extension().is_some_and(|extension| extension == "log"));
        logs.filter_map(|file| file.metadata().ok()).map(|metadata| metadata.len()).sum()
    }

    fn get_with(&self, options: &ReadOptions, table: Table, key: &[u8]) -> Option<Vec<u8>> {
        let found = self.db.get_cf_opt(family(&self.db, table), key, options);
        found.unwrap_or_else(|error| fatal(self.failure("read", &error)))
    }

    fn scan_with(&self, mut options: ReadOptions, table: Table, from: &[u8], to: &[u8], visit: Visitor) {
        if from >= to {
            return;
        }
        options.set_iterate_range(from..to);
        let mut cursor = self.db.raw_iterator_cf_opt(family(&self.db, table), options);
        cursor.seek(from);
        while cursor.item().is_some_and(|(key, value)| visit(key, value)) {
            cursor.next();
        }
        // A failed read looks like the end of the range.
        if let Err(error) = cursor.status() {
            fatal(self.failure("read", &error));
        }
    }
}

impl Lookup for RocksStore {
    fn get(&self, table: Table, key: &[u8]) -> Option<Vec<u8>> {
        self.get_with(&ReadOptions::default(), table, key)
    }
}

impl Store for RocksStore {
    fn scan(&self, table: Table, from: &[u8], to: &[u8], visit: Visitor) {
        self.scan_with(ReadOptions::default(), table, from, to, visit);
    }

    fn snapshot(self: Arc<Self>) -> Arc<dyn Store> {
        Arc::new(snapshot::Snapshot::of(self))
    }
}

fn size_in_batch(write: &Write) -> usize {
    const FRAMING: usize = 24;
    match write {
        Write::Put { key, value, .. } => FRAMING + key.len() + value.len(),
        Write::Delete { key, .. } => FRAMING + key.len(),
        Write::DeleteRange { from, to, .. } => FRAMING + from.len() + to.len(),
    }
}

fn name(table: Table) -> &'static str {
    table.into()
}

fn family(db: &DB, table: Table) -> &ColumnFamily {
    db.cf_handle(name(table)).expect("every table was opened")
}
