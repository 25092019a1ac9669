//! Every record that a validator stores. A change here needs an unreleased [`STORE_FORMAT`](super::STORE_FORMAT), and
//! a step of the [`Migration`](super::Migration) if older stores need converting.
//!
//! Large values are keyed by position, not by digest: keys that ascend are cheap to insert and never rewritten.

use super::{Lookup, Table, typed::Typed};
use cuttlefish_crypto::{
    ChainId, Committee, CommitteeSignature, Epoch, PublicKey, Roster, Signers, Timestamp, ValidatorIndex,
};
use cuttlefish_protocol::{
    Address, Certificate, CertifiedCheckpoint, Checkpoint, CheckpointDigest, Entry, EntryId, EventKey, Fact, Object,
    ObjectDigest, ObjectId, ObjectRef, SignedTransaction, StateAccumulator, Transaction, TxDigest, UnlockCertificate,
    Version,
    wire::{SnapshotChunk, SnapshotCursor},
};
use serde::{Deserialize, Serialize};
use std::{cmp::Reverse, collections::BTreeMap, sync::Arc};

pub const FORMAT: Typed<(), u32> = Typed::meta("format");
/// Present while the store is being migrated: the position of the current step, and the next key that it converts.
pub const MIGRATION: Typed<(), (usize, Vec<u8>)> = Typed::meta("migration");
pub const IDENTITY: Typed<(), (ChainId, PublicKey)> = Typed::meta("identity");
/// Absent in a store that replaced a lost one, until its peers have said where the chain is.
pub const SIGNS_FROM: Typed<(), Epoch> = Typed::meta("signs-from");

// The executor's.
pub const PROGRESS: Typed<(), Progress> = Typed::meta("progress");
/// The checkpoint of the last snapshot installed. There is no history up to it.
pub const SNAPSHOT_BASE: Typed<(), u64> = Typed::meta("snapshot-base");
pub const OBJECTS: Typed<ObjectId, Stored> = Typed::new(Table::Objects);
pub const ORIGINS: Typed<(Epoch, ObjectId), Object> = Typed::new(Table::Origins);
pub const HOLDINGS: Typed<(Address, ObjectId), ()> = Typed::new(Table::Holdings);
pub const EVENTS: Typed<EventKey, Emission> = Typed::new(Table::Events);
pub const ENTRIES: Typed<Place, Settled> = Typed::new(Table::Entries);
pub const PLACES: Typed<EntryId, Place> = Typed::new(Table::Places);
pub const SPENDS: Typed<(ObjectId, Reverse<Version>), (Version, TxDigest)> = Typed::new(Table::Spends);
pub const PARKED: Typed<u64, (u64, Ordered)> = Typed::new(Table::Parked);
/// Present while the last commit that [`Progress`] counts is only partly settled.
pub const UNFINISHED_COMMIT: Typed<(), CommitCursor> = Typed::meta("unfinished-commit");
/// An epoch that has ended, but whose origins and census are kept until that end is certified.
pub const KEPT_START: Typed<(), Epoch> = Typed::meta("kept-start");
pub const CENSUS: Typed<SnapshotCursor, ()> = Typed::new(Table::Census);
/// Whether the object or event exists after the epoch's last change to it.
pub const TURNOVER: Typed<(Epoch, SnapshotCursor), bool> = Typed::new(Table::Turnover);
pub const FACTS: Typed<u64, Vec<Fact>> = Typed::new(Table::Facts);
/// The executor writes each, and the checkpointer adds its signature.
pub const CHECKPOINTS: Typed<u64, (Checkpoint, Option<CommitteeSignature>)> = Typed::new(Table::Checkpoints);

// The lock manager's. Keys start with the epoch, so its end voids them all in the write that installs the next.
pub const EPOCH_CLOCK: Typed<(), EpochClock> = Typed::meta("epoch-clock");
pub const HOLDS: Typed<(Epoch, ObjectDigest), Promises> = Typed::new(Table::Holds);
pub const SIGNED: Typed<(Epoch, TxDigest), SignedTransaction> = Typed::new(Table::Signed);

// The checkpointer's and sync's.
pub const WATERMARKS: Typed<(), Watermarks> = Typed::meta("watermarks");
pub const GAPS: Typed<(), Vec<Gap>> = Typed::meta("gaps");
pub const EPOCH_ENDS: Typed<Epoch, CertifiedCheckpoint> = Typed::new(Table::EpochEnds);
pub const INCOMING: Typed<u64, SnapshotChunk> = Typed::new(Table::Incoming);

/// A checkpoint, and a position among its entries.
pub type Place = (u64, u64);

/// An object as the settled state has it.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Stored {
    pub slot: Slot,
    /// `None` if it came from genesis or a snapshot.
    pub changed_in: Option<Epoch>,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub enum Slot {
    Live(Object),
    /// Kept at least until its epoch ends, so that the object's refs are spent rather than future.
    Deleted,
}

impl Stored {
    pub(crate) fn live(self) -> Option<Object> {
        match self.slot {
            Slot::Live(object) => Some(object),
            Slot::Deleted => None,
        }
    }
}

/// The first transaction to emit an event; `None` if it came from a snapshot.
pub type Emission = Option<(Epoch, TxDigest)>;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Settled {
    pub entry: Entry,
    pub epoch: Epoch,
    pub checkpoint: u64,
}

/// Something that settles in consensus order.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum Ordered {
    Certificate(Arc<Certificate>),
    Unlock(Arc<UnlockCertificate>),
}

impl Ordered {
    pub fn id(&self) -> EntryId {
        match self {
            Self::Certificate(certificate) => EntryId::Transaction(certificate.digest()),
            Self::Unlock(unlock) => EntryId::Unlock(unlock.request.digest()),
        }
    }

    /// All that could run when it settles.
    pub fn transactions(&self) -> impl Iterator<Item = &Transaction> {
        let (certificates, replacement) = match self {
            Self::Certificate(certificate) => (std::slice::from_ref(&**certificate), None),
            Self::Unlock(unlock) => (&unlock.carried[..], unlock.request.replacement.as_ref()),
        };
        certificates.iter().map(|certificate| &certificate.transaction).chain(replacement)
    }
}

/// What has settled since the last checkpoint.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub struct Uncut {
    pub entries: u64,
    pub bytes: u64,
    /// Counts towards a cut when commit times stand still.
    pub age: u64,
}

/// Where the settled state stands. Written with every change to it.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Progress {
    pub epoch: Epoch,
    pub roster: Roster,
    pub next_commit: u64,
    /// The latest commit time.
    pub time: Timestamp,
    /// Whose end-of-epoch has been ordered.
    pub ended: Signers,
    /// Who has had an invalid item ordered.
    pub offenders: Signers,
    pub state: StateAccumulator,
    pub transactions: u64,
    pub last: LastCut,
    pub uncut: Uncut,
    /// A verified snapshot is still being copied in from `INCOMING`.
    pub installing: bool,
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct LastCut {
    pub sequence: u64,
    pub digest: CheckpointDigest,
    pub timestamp: Timestamp,
}

impl From<&Checkpoint> for LastCut {
    fn from(checkpoint: &Checkpoint) -> Self {
        Self { sequence: checkpoint.sequence, digest: checkpoint.digest(), timestamp: checkpoint.timestamp }
    }
}

impl Progress {
    pub fn at_epoch_start(
        epoch: Epoch,
        roster: Roster,
        state: StateAccumulator,
        transactions: u64,
        last: LastCut,
    ) -> Self {
        let (ended, offenders, uncut) = Default::default();
        Self {
            epoch,
            roster,
            next_commit: 0,
            time: last.timestamp,
            ended,
            offenders,
            state,
            transactions,
            last,
            uncut,
            installing: false,
        }
    }

    pub fn read(store: &(impl Lookup + ?Sized)) -> Self {
        PROGRESS.get(store, &()).expect("the store is corrupt: it has no progress record")
    }
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct EpochClock {
    pub epoch: Epoch,
    pub started: Timestamp,
    pub closing: bool,
}

/// What this validator has promised about one ref.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Promises {
    pub lock: Option<TxDigest>,
    pub flagged: bool,
    /// When it first saw an authorised transaction on the ref. Auto-unlock counts from here.
    pub first_seen: Option<Timestamp>,
}

/// A transaction that took the locks on all its owned inputs.
#[derive(Debug, Serialize, Deserialize)]
pub struct Locked {
    pub holder: SignedTransaction,
    pub since: Timestamp,
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Watermarks {
    /// Every checkpoint up to this one is certified: by its own signature or, in a [`Gap`], by its epoch's end.
    pub certified: u64,
    /// The oldest whose entries are kept.
    pub earliest: u64,
}

impl Watermarks {
    pub fn read(store: &(impl Lookup + ?Sized)) -> Self {
        let Self { certified, earliest } = WATERMARKS.get(store, &()).unwrap_or(Self { certified: 0, earliest: 1 });
        let base = SNAPSHOT_BASE.get(store, &()).unwrap_or(0);
        Self { certified: certified.max(base), earliest: earliest.max(base + 1) }
    }
}

/// The checkpoints from `first` to just before their epoch's end. The first lacks a signature, and the others may.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Gap {
    pub epoch: Epoch,
    pub first: u64,
    pub last: u64,
    /// When the watermark passed it.
    pub since: Timestamp,
}

impl Gap {
    /// Oldest first.
    pub fn read_all(store: &(impl Lookup + ?Sized)) -> Vec<Self> {
        GAPS.get(store, &()).unwrap_or_default()
    }

    pub fn len(&self) -> u64 {
        self.last + 1 - self.first
    }
}

/// How much of a commit has been settled.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct CommitCursor {
    /// Counted through all its batches.
    pub items: usize,
    /// Of the next item, if it is a bundle.
    pub certificates: usize,
    pub waste: BTreeMap<ValidatorIndex, u64>,
}

/// The object or event with which a key of the census or the turnover ends.
pub fn element_of(key: &[u8]) -> SnapshotCursor {
    match key.split_last_chunk() {
        Some(([.., 1], id)) => SnapshotCursor::Object(ObjectId(*id)),
        Some(([.., 2], event)) => SnapshotCursor::Event(EventKey(*event)),
        _ => panic!("the store is corrupt: a key of the census cannot be read"),
    }
}

/// The first epoch that is not known to have ended before this checkpoint.
pub fn epoch_of(store: &(impl Lookup + ?Sized), sequence: u64) -> Epoch {
    let ends_before =
        |epoch: Epoch| EPOCH_ENDS.get(store, &epoch).is_some_and(|end| end.checkpoint.sequence < sequence);
    let mut epoch = Progress::read(store).epoch;
    while let Some(previous) = epoch.previous()
        && !ends_before(previous)
    {
        epoch = previous;
    }
    while ends_before(epoch) {
        epoch = epoch.next();
    }
    epoch
}

pub fn certified_checkpoint(store: &(impl Lookup + ?Sized), sequence: u64) -> Option<CertifiedCheckpoint> {
    let (checkpoint, signature) = CHECKPOINTS.get(store, &sequence)?;
    Some(CertifiedCheckpoint { checkpoint, signature: signature? })
}

pub fn settled(store: &(impl Lookup + ?Sized), id: &EntryId) -> Option<Settled> {
    ENTRIES.get(store, &PLACES.get(store, id)?)
}

/// Those of a checkpoint, or those so far of the one that is being filled.
pub fn entries_of(store: &(impl Lookup + ?Sized), checkpoint: u64) -> impl Iterator<Item = Entry> {
    (0..).map_while(move |position| Some(ENTRIES.get(store, &(checkpoint, position))?.entry))
}

pub fn spender(store: &(impl Lookup + ?Sized), key: &ObjectRef) -> Option<TxDigest> {
    SPENDS.get(store, &(key.id, Reverse(key.version))).map(|(_, transaction)| transaction)
}

/// The committee of `epoch`, if the end of the one before is certified.
pub fn committee_of(store: &(impl Lookup + ?Sized), first: &Committee, epoch: Epoch) -> Option<Committee> {
    let Some(previous) = epoch.previous() else {
        return Some(first.clone());
    };
    let roster = EPOCH_ENDS.get(store, &previous)?.checkpoint.next_committee?;
    Some(Committee::new(first.chain(), epoch, first.scheme(), roster))
}
