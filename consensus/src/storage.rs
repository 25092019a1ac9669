//! The key space, and how commits are read back from it.

use crate::messages::{Batch, Slot};
use bytes::Bytes;
use cuttlefish_crypto::{
    Digest, Timestamp, ValidatorIndex,
    encoding::{decode, encode},
};
use serde::{Deserialize, Serialize, de::DeserializeOwned};

/// One epoch's private key space. Reflects all [`Writes`] handed out before the last `written()`.
pub trait Storage {
    fn get(&self, key: &[u8]) -> Option<Vec<u8>>;

    /// The first `limit` entries with `from <= key < to`, ascending.
    fn scan(&self, from: &[u8], to: &[u8], limit: usize) -> Vec<(Vec<u8>, Vec<u8>)>;
}

/// To be applied atomically and in order. A sync must also cover all earlier writes.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Writes {
    /// `None` deletes the key.
    pub entries: Vec<(Vec<u8>, Option<Vec<u8>>)>,
    pub sync: bool,
}

impl Writes {
    pub(crate) fn put(&mut self, key: Key, value: &impl Serialize) {
        self.entries.push((key.bytes(), Some(encode(value))));
    }

    pub(crate) fn delete(&mut self, key: Key) {
        self.entries.push((key.bytes(), None));
    }
}

/// One step of the total order. Holds at most 4 MiB of items, or a single batch.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Commit {
    pub index: u64,
    /// The anchor's. An anchor with a large history spans several commits.
    pub round: u64,
    /// The anchor's author.
    pub leader: ValidatorIndex,
    /// Never decreases, and is never ahead of every honest clock.
    pub timestamp: Timestamp,
    /// The anchor's clock is far past that time, as after an idle spell. The next commit brings a fresher one.
    pub is_stale: bool,
    pub batches: Vec<OrderedBatch>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct OrderedBatch {
    /// The validator that the items were submitted to. Nobody else can order items in its name.
    pub author: ValidatorIndex,
    pub items: Vec<Bytes>,
}

/// `None` if the commit is not, or no longer wholly, in storage.
///
/// # Panics
/// If the storage is corrupt.
pub fn read_commit(storage: &impl Storage, index: u64) -> Option<Commit> {
    let record: CommitRecord = read(storage, Key::Commit(index))?;
    let load = |&(slot, digest): &(Slot, Digest)| {
        read(storage, Key::Batch(slot, digest)).map(|Batch { author, items, .. }| OrderedBatch { author, items })
    };
    let batches = record.batches.iter().map(load).collect::<Option<_>>()?;
    Some(Commit {
        index,
        round: record.anchor.round,
        leader: record.anchor.author,
        timestamp: Timestamp(record.timestamp.0 & !STALE),
        is_stale: record.timestamp.0 & STALE != 0,
        batches,
    })
}

/// Set in the time of a stale commit's record, which so keeps its format. No honest clock reaches it.
pub(crate) const STALE: u64 = 1 << 63;

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct CommitRecord {
    pub anchor: Slot,
    pub timestamp: Timestamp,
    /// Those whose last batch, if any, is in this commit.
    pub vertices: Vec<Slot>,
    pub batches: Vec<(Slot, Digest)>,
}

#[derive(Debug, Clone, Copy)]
pub(crate) enum Key {
    /// The committer's state.
    Progress,
    /// The part of it that only fair leaders have.
    Turns,
    /// The header that we proposed or voted for, until its round is collected.
    Ballot(Slot),
    /// A certificate whose batches and history are stored too.
    Vertex(Slot),
    /// Keyed by the slot that names it, so that the batches of a failed header can go with it.
    Batch(Slot, Digest),
    Commit(u64),
}

impl Key {
    pub fn bytes(self) -> Vec<u8> {
        let at =
            |tag: u8, slot: Slot, rest: &[u8]| [&[tag][..], &slot.round.to_be_bytes(), &[slot.author.0], rest].concat();
        match self {
            Self::Progress => vec![b'p'],
            Self::Turns => vec![b't'],
            Self::Ballot(slot) => at(b'h', slot, &[]),
            Self::Vertex(slot) => at(b'v', slot, &[]),
            Self::Batch(slot, digest) => at(b'b', slot, &digest.0),
            Self::Commit(index) => [&b"c"[..], &index.to_be_bytes()].concat(),
        }
    }
}

pub(crate) fn read<T: DeserializeOwned>(storage: &impl Storage, key: Key) -> Option<T> {
    storage.get(&key.bytes()).map(|value| parse(&value))
}

/// Up to `limit` values of one kind, from the first slot of `round` on.
pub(crate) fn read_from<T: DeserializeOwned>(
    storage: &impl Storage,
    kind: fn(Slot) -> Key,
    round: u64,
    limit: usize,
) -> Vec<T> {
    let (from, to) = (kind(Slot::first_of(round)), kind(Slot::first_of(u64::MAX)));
    storage.scan(&from.bytes(), &to.bytes(), limit).iter().map(|(_, value)| parse(value)).collect()
}

fn parse<T: DeserializeOwned>(value: &[u8]) -> T {
    // Carrying on without a record could mean voting twice.
    decode(value).unwrap_or_else(|error| panic!("the consensus store is corrupt: {error}"))
}
