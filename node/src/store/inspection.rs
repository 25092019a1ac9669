//! Decides whether a store still has all that was synced to it.
//!
//! It only reads. Opening a damaged store for writing would delete the logs and tables that RocksDB no longer finds a
//! use for, and they are what a person would want to look at.

use super::{
    BLOB_BYTES,
    count::Count,
    errors::{explain, shows_damage},
    folder::{Folder, kind_of},
    mark::{self, Found, Manifest, Mark},
    name, options,
};
use crate::{Limits, NodeError};
use cuttlefish_cores::store::{MemoryStore, Store, StoreError, Table, Write, WriteBatch};
use rocksdb::{Cache, ColumnFamily, DB, DBRecoveryMode, IteratorMode, ReadOptions};
use std::{fs, io};

/// Bounds the time to start. Damage in larger tables shows when it is read, before anything can rest on it.
const SCRUBBED_BYTES: u64 = 64 << 20;

pub(super) enum Condition {
    Empty,
    Whole(Count),
    /// With what was found.
    Damaged(String),
}

/// Sees a store's `Meta` table, and refuses one that is not ours to judge.
pub(super) type Claim<'a> = &'a dyn Fn(&dyn Store) -> Result<(), StoreError>;

/// Why an inspection ends early.
enum Stop {
    Damaged(String),
    Foreign(StoreError),
    Rocks(rocksdb::Error),
    Files(io::Error),
}

impl From<rocksdb::Error> for Stop {
    fn from(error: rocksdb::Error) -> Self {
        Self::Rocks(error)
    }
}

impl From<io::Error> for Stop {
    fn from(error: io::Error) -> Self {
        Self::Files(error)
    }
}

pub(super) fn inspect(folder: &Folder, limits: &Limits, claim: Claim) -> Result<Condition, NodeError> {
    let unreadable = folder.failed("read");
    if let Some(finding) = folder.noted_damage().map_err(&unreadable)? {
        return Ok(Condition::Damaged(finding));
    }
    if !folder.path.join("CURRENT").try_exists().map_err(&unreadable)? {
        if folder.has_strangers().map_err(&unreadable)? {
            return Err(NodeError::NotAStore(folder.path.clone()));
        }
        let has_data = folder.has_data().map_err(&unreadable)?;
        return Ok(if has_data { Condition::Damaged("its file CURRENT is missing".into()) } else { Condition::Empty });
    }
    match look_through(folder, limits, claim) {
        Ok(count) => Ok(Condition::Whole(count)),
        Err(Stop::Damaged(finding)) => Ok(Condition::Damaged(finding)),
        Err(Stop::Rocks(error)) if shows_damage(&error) => Ok(Condition::Damaged(error.into_string())),
        Err(Stop::Rocks(error)) => Err(explain("open", &folder.path, &error)),
        Err(Stop::Foreign(cause)) => Err(NodeError::WrongStore { path: folder.path.clone(), cause }),
        Err(Stop::Files(cause)) => Err(unreadable(cause)),
    }
}

fn look_through(folder: &Folder, limits: &Limits, claim: Claim) -> Result<Count, Stop> {
    let found = Mark::read(&folder.path.join(mark::FILE), None)?;
    let mut options = options::database(limits)?;
    match found {
        Found::LaterFormat(format) => return Err(Stop::Foreign(StoreError::UnknownFormat(format))),
        // Release 0.1.0 kept no mark, so only a last record that is cut short passes for a torn write.
        Found::Nothing => options.set_wal_recovery_mode(DBRecoveryMode::TolerateCorruptedTailRecords),
        Found::Garbled | Found::Mark(_) => {}
    }
    let present = DB::list_cf(&options, &folder.path)?;
    let families = options::families(&present, limits, &Cache::new_lru_cache(limits.block_cache_mib << 20))?;
    let db = DB::open_cf_descriptors_read_only(&options, &folder.path, families, false)?;
    claim(&meta_of(&db)?).map_err(Stop::Foreign)?;

    let count = Count::read(&db)?.ok_or_else(|| Stop::Damaged("some of its earlier writes are missing".into()))?;
    match found {
        Found::Mark(mark) => check_against(mark, count, folder)?,
        Found::Nothing if !count.has_started => check_has_a_log(folder)?,
        _ => return Err(Stop::Damaged(format!("its file {} is missing or garbled", mark::FILE))),
    }
    check_sizes(&db, folder)?;
    scrub(&db, &present)?;
    Ok(count)
}

fn meta_of(db: &DB) -> Result<MemoryStore, Stop> {
    let mut writes = Vec::new();
    if let Some(family) = db.cf_handle(name(Table::Meta)) {
        for row in db.iterator_cf(family, IteratorMode::Start) {
            let (key, value) = row?;
            writes.push(Write::Put { table: Table::Meta, key: key.into(), value: value.into() });
        }
    }
    let meta = MemoryStore::default();
    meta.write(WriteBatch { writes, sync: true });
    Ok(meta)
}

fn check_against(mark: Mark, count: Count, folder: &Folder) -> Result<(), Stop> {
    if count.last < mark.batch {
        return Err(Stop::Damaged(format!("it ends at write {}, but write {} was synced", count.last, mark.batch)));
    }
    if Manifest::current(&folder.path)? < mark.manifest {
        return Err(Stop::Damaged("its MANIFEST was cut short, or is an older one".into()));
    }
    Ok(())
}

fn check_has_a_log(folder: &Folder) -> Result<(), Stop> {
    if folder.files()?.iter().any(|name| kind_of(name) == Some("log")) {
        return Ok(());
    }
    Err(Stop::Damaged("its write-ahead log is missing".into()))
}

/// RocksDB opens only a few of a large store's files at first.
fn check_sizes(db: &DB, folder: &Folder) -> Result<(), Stop> {
    for file in db.live_files()? {
        let name = file.name.trim_start_matches('/');
        match fs::metadata(folder.path.join(name)) {
            Ok(found) if found.len() == file.size as u64 => {}
            Err(error) if error.kind() != io::ErrorKind::NotFound => return Err(error.into()),
            _ => return Err(Stop::Damaged(format!("its file {name} is missing, or not of the size that was written"))),
        }
    }
    Ok(())
}

/// Reads the smaller tables through, which makes RocksDB verify their checksums.
fn scrub(db: &DB, present: &[String]) -> Result<(), Stop> {
    let size = |family: &ColumnFamily| -> u64 {
        let properties = ["rocksdb.total-sst-files-size", BLOB_BYTES].into_iter();
        properties.filter_map(|property| db.property_int_value_cf(family, property).ok()?).sum()
    };
    let mut families: Vec<_> = present.iter().filter_map(|name| db.cf_handle(name)).collect();
    families.sort_by_cached_key(|family| size(family));
    let mut bytes = 0;
    for family in families {
        bytes += size(family);
        if bytes > SCRUBBED_BYTES {
            break;
        }
        let mut options = ReadOptions::default();
        options.fill_cache(false);
        let mut cursor = db.raw_iterator_cf_opt(family, options);
        cursor.seek_to_first();
        while cursor.valid() {
            cursor.next();
        }
        cursor.status()?;
    }
    Ok(())
}
