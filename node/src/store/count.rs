//! Numbers a store's batches, so that a lost one shows.
//!
//! Each batch puts its number in RocksDB's default column family, and deletes the number before. A store that has lost
//! its last batches holds too low a number, and one that has lost others holds a number that was never deleted.
//! That speaks for every table only because all are flushed together.

use rocksdb::{DB, Error, WriteBatch};

/// Put by a store's first batch, and never deleted.
const START: u64 = 0;
/// What numbering adds to a batch, at most.
pub(super) const BYTES_IN_BATCH: usize = 24;

#[derive(Clone, Copy, Default)]
pub(super) struct Count {
    /// The number of the last batch.
    pub last: u64,
    pub has_started: bool,
}

impl Count {
    /// For an empty store, whose numbers go on from those of the store that it replaces.
    pub fn after(last: u64) -> Self {
        Self { last, has_started: false }
    }

    /// `None` if batches before the last are missing.
    pub fn read(db: &DB) -> Result<Option<Self>, Error> {
        let mut numbers = Vec::new();
        for row in db.iterator(rocksdb::IteratorMode::Start).take(3) {
            let (key, _) = row?;
            numbers.push(key[..].try_into().ok().map(u64::from_be_bytes));
        }
        Ok(match numbers[..] {
            [] => Some(Self::default()),
            [Some(START), Some(last)] => Some(Self { last, has_started: true }),
            _ => None,
        })
    }

    /// Makes `batch` the next, and gives the count once it is written.
    pub fn number(self, batch: &mut WriteBatch) -> Self {
        if self.has_started {
            // Unlike a plain deletion, this vanishes with its key when they are flushed.
            batch.single_delete(self.last.to_be_bytes());
        } else {
            batch.put(START.to_be_bytes(), []);
        }
        let last = self.last + 1;
        batch.put(last.to_be_bytes(), []);
        Self { last, has_started: true }
    }
}
