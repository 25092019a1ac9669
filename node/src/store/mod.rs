//! RocksDB behind the cores' [`Store`]: a column family for each table, and one write-ahead log for all.

mod options;
mod reclaim;
mod snapshot;

use crate::{Limits, NodeError, halt::fatal};
use cuttlefish_cores::store::{self, Lookup, Migration, STORE_FORMAT, Store, Table, Visitor, Write, WriteBatch};
use cuttlefish_crypto::PublicKey;
use cuttlefish_protocol::Genesis;
use parking_lot::Mutex;
use reclaim::Reclaimer;
use rocksdb::{Cache, ColumnFamily, ColumnFamilyDescriptor, DB, Options, ReadOptions};
use std::{
    fs,
    path::{Path, PathBuf},
    sync::Arc,
};
use strum::IntoEnumIterator;

pub(crate) const BLOB_BYTES: &str = "rocksdb.total-blob-file-size";

/// A validator's store. Only one process at a time can open it.
pub struct RocksStore {
    reclaimer: Reclaimer,
    db: Arc<DB>,
    cache: Cache,
    log: Mutex<Log>,
}

#[derive(Default)]
struct Log {
    /// The sequence number up to which it is on disk.
    synced: Option<u64>,
    /// After one failed sync the kernel may drop the pages, and report the next sync as a success.
    failure: Option<rocksdb::Error>,
}

/// Makes the store of a validator whose key has never signed on this chain. Any other store must first sit out two
/// epochs, since it cannot know what the key has promised.
pub fn create_signing_store(path: impl AsRef<Path>, genesis: &Genesis, key: PublicKey) -> Result<(), NodeError> {
    let store = RocksStore::open(&path)?;
    if store::is_created(&store) {
        return Err(NodeError::StoreExists(path.as_ref().into()));
    }
    store.create(genesis, key, true)
}

impl RocksStore {
    /// Opens the store in a folder, or makes an empty one.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, NodeError> {
        Self::open_within(path.as_ref(), &Limits::default())
    }

    pub(crate) fn open_within(path: &Path, limits: &Limits) -> Result<Self, NodeError> {
        require_store_or_nothing(path)?;
        let cache = Cache::new_lru_cache(limits.block_cache_mib << 20);
        let open = || {
            let options = options::database(limits)?;
            let mut families = Vec::new();
            for table in Table::iter() {
                families.push(ColumnFamilyDescriptor::new(name(table), options::table(table, limits, &cache)?));
            }
            // A later format may have more tables. They are opened so that its version can be read and refused by name.
            let present = DB::list_cf(&options, path).unwrap_or_default();
            let unknown = present.into_iter().filter(|found| Table::iter().all(|table| name(table) != found));
            families.extend(unknown.map(|found| ColumnFamilyDescriptor::new(found, Options::default())));
            DB::open_cf_descriptors(&options, path, families)
        };
        let db = Arc::new(open().map_err(|error| explain("open", path, &error))?);
        let reclaimer = Reclaimer::start(db.clone()).map_err(NodeError::System)?;
        Ok(Self { reclaimer, db, cache, log: Mutex::default() })
    }

    pub(crate) fn create(&self, genesis: &Genesis, key: PublicKey, may_sign: bool) -> Result<(), NodeError> {
        store::create(genesis, key, may_sign).try_for_each(|batch| self.write(&batch))?;
        self.sync()
    }

    /// Brings a store of an earlier format up to date.
    pub(crate) fn migrate(self: &Arc<Self>, genesis: &Genesis, key: PublicKey) -> Result<(), NodeError> {
        let path = self.db.path();
        let migration = Migration::of(self.clone(), genesis, key)
            .map_err(|cause| NodeError::WrongStore { path: path.into(), cause })?;
        if migration.is_done() {
            return Ok(());
        }
        tracing::info!("migrating {} to store format {STORE_FORMAT}, which earlier releases refuse", path.display());
        while let Some(batch) = migration.next_batch() {
            self.write(&batch)?;
        }
        tracing::info!("migrated {}", path.display());
        Ok(())
    }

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
        let mut batch = rocksdb::WriteBatch::with_capacity_bytes(writes.iter().map(size_in_batch).sum());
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
        self.db.write(batch).map_err(|error| explain("write to", self.db.path(), &error))?;
        Ok(bytes)
    }

    /// Puts every write so far on disk. Writers are not held up meanwhile, and callers who wait together share a sync.
    pub(crate) fn sync(&self) -> Result<(), NodeError> {
        let needed = self.db.latest_sequence_number();
        let mut log = self.log.lock();
        if log.failure.is_none() && log.synced < Some(needed) {
            log.synced = Some(self.db.latest_sequence_number());
            log.failure = self.db.flush_wal(true).err();
        }
        log.failure.as_ref().map_or(Ok(()), |error| Err(explain("sync", self.db.path(), error)))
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
        found.unwrap_or_else(|error| fatal(explain("read", self.db.path(), &error)))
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
            fatal(explain("read", self.db.path(), &error));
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

/// RocksDB would start afresh among strangers' files, or delete those of a store that has lost its `CURRENT`.
fn require_store_or_nothing(path: &Path) -> Result<(), NodeError> {
    let unreadable = |cause| NodeError::File { action: "open", path: path.into(), cause };
    fs::create_dir_all(path).map_err(unreadable)?;
    if path.join("CURRENT").exists() {
        return Ok(());
    }
    for file in fs::read_dir(path).map_err(unreadable)? {
        let name = file.map_err(unreadable)?.file_name();
        let name = name.to_string_lossy();
        let left_by_a_first_open = ["LOG", "LOCK", "IDENTITY", "MANIFEST-000001"].contains(&&*name)
            || name.starts_with("LOG.old.")
            || name.ends_with(".dbtmp");
        if !left_by_a_first_open && name != "lost+found" {
            return Err(NodeError::NotAStore(path.into()));
        }
    }
    Ok(())
}

fn explain(action: &'static str, path: &Path, error: &rocksdb::Error) -> NodeError {
    let (path, cause) = (PathBuf::from(path), error.to_string());
    if ["No space left", "Disk quota exceeded"].iter().any(|sign| cause.contains(sign)) {
        NodeError::DiskFull { path, cause }
    } else if ["While lock file", "lock hold by current process"].iter().any(|sign| cause.contains(sign)) {
        NodeError::StoreInUse(path)
    } else {
        NodeError::Storage { action, path, cause }
    }
}
