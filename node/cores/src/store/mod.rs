//! The small interface through which cores read storage, and the batches in which they write it.

pub(crate) mod activity;
mod backfill;
mod census;
mod consensus;
mod journal;
mod memory;
mod migration;
pub(crate) mod schema;
mod setup;
mod staged;
mod typed;

pub use consensus::EpochStorage;
pub use memory::MemoryStore;
pub use migration::Migration;
pub use schema::{Locked, Promises, Settled, Slot, Stored};
pub use setup::{STORE_FORMAT, StoreError, check_owner, create, is_created};

pub(crate) use journal::{Journal, Page};
pub(crate) use setup::check;
pub(crate) use staged::Staged;
pub(crate) use typed::Key;

use std::sync::Arc;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, strum::EnumIter, strum::IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub enum Table {
    /// A few records, some rewritten at every step.
    Meta,
    /// Object id to [`Stored`]. Read at random on every request.
    Objects,
    /// What objects changed in this epoch were when it began.
    Origins,
    /// Holder and object id. Scanned by holder.
    Holdings,
    Events,
    /// Settled transactions and receipts, in their order.
    Entries,
    /// A digest to its place among the entries.
    Places,
    /// Object id and version to the transaction that spent it.
    Spends,
    Parked,
    /// A journal of the transactions that were voted for lately, as [`Locked`].
    Votes,
    /// Flags, timers, and the locks that have outlasted that journal. Read on every request, and mostly absent.
    Holds,
    /// The transactions that hold those locks.
    Signed,
    /// A journal of certificates and unlocks, each with whether it is admitted. It has all that have not settled.
    Queue,
    /// The epoch's DAG and commits. Large values.
    Consensus,
    Checkpoints,
    /// The leaves of each checkpoint's Merkle tree.
    Facts,
    EpochEnds,
    /// A snapshot that is being fetched.
    Incoming,
    /// The id of every object and the key of every event that there was when the epoch began.
    Census,
    /// The ids and keys that each epoch added or removed, until they are in the census.
    Turnover,
    /// Epoch, account and place of each transaction that the account had a part in.
    Activity,
}

/// Reads cannot fail: a store that cannot read stops the process.
pub trait Lookup {
    fn get(&self, table: Table, key: &[u8]) -> Option<Vec<u8>>;
}

/// Takes a key and its value, and says whether to go on.
pub type Visitor<'a> = &'a mut dyn FnMut(&[u8], &[u8]) -> bool;

pub trait Store: Lookup + Send + Sync {
    /// Visits `from <= key < to` in ascending order. `from` may be at or past `to`.
    fn scan(&self, table: Table, from: &[u8], to: &[u8], visit: Visitor);

    /// The store as it is now, unmoved by later writes. A snapshot of a snapshot is the same one.
    fn snapshot(self: Arc<Self>) -> Arc<dyn Store>;
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Write {
    Put {
        table: Table,
        key: Vec<u8>,
        value: Vec<u8>,
    },
    Delete {
        table: Table,
        key: Vec<u8>,
    },
    /// Deletes `from <= key < to`.
    DeleteRange {
        table: Table,
        from: Vec<u8>,
        to: Vec<u8>,
    },
}

impl Write {
    /// A put, or for `None` a delete.
    pub fn setting(table: Table, key: Vec<u8>, value: Option<Vec<u8>>) -> Self {
        match value {
            Some(value) => Self::Put { table, key, value },
            None => Self::Delete { table, key },
        }
    }
}

/// Applied whole or not at all, in order. A crash loses only a tail of the batches of all cores together.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct WriteBatch {
    pub writes: Vec<Write>,
    /// This batch and every earlier one must be on disk before the step ends, even if this one is empty.
    pub sync: bool,
}
