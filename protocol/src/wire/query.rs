use crate::{
    Address, Certificate, CertifiedCheckpoint, Checkpoint, Effects, Entry, EntryId, EventKey, Inclusion, Object,
    ObjectId, ObjectRef, SignedTransaction, StateAccumulator, TxDigest, Version, execution::Action,
};
use cuttlefish_crypto::{Epoch, Signers, Timestamp, ValidatorIndex, encoding::at_most};
use serde::{Deserialize, Serialize};

/// In one [`Query::Names`].
pub const MAX_NAMES: usize = 256;

/// One answer to [`Query::Activity`] searches no more epochs than this.
pub const ACTIVITY_EPOCHS: usize = 64;

/// A read. Each is answered with the [`Answer`] of the same name, or refused as `Unknown` or `Pending`.
/// Lists come a page at a time; an empty page is the end.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub enum Query {
    Status,
    /// The newest version, fast executions included, and what the validator holds on the object.
    Object(ObjectId),
    /// The newest versions of an account's objects, in id order.
    Owned {
        holder: Address,
        after: Option<ObjectId>,
    },
    /// The settled transactions that spent versions of an object below `before`, newest first.
    History {
        id: ObjectId,
        before: Option<Version>,
    },
    /// A certificate that is waiting for consensus.
    Certificate(TxDigest),
    /// A settled entry.
    Record(EntryId),
    /// Proof that an event settled.
    Event(EventKey),
    /// Certified checkpoints in sequence, starting at exactly `from`.
    Checkpoints {
        from: u64,
    },
    /// The entries of a certified checkpoint.
    Contents {
        sequence: u64,
    },
    /// The last checkpoint of each epoch, starting at `from`. These are never pruned.
    EpochEnds {
        from: Epoch,
    },
    /// Keeps the state at a checkpoint readable for a while.
    Snapshot(SnapshotPoint),
    /// A page of a kept snapshot.
    Chunk {
        sequence: u64,
        after: SnapshotCursor,
    },
    /// The last few rounds of the consensus DAG.
    Dag,
    /// The rules that the validator runs, and those that it could.
    Rules,
    /// The entries of consecutive certified checkpoints from `first` on, as far as a page goes.
    Run {
        first: u64,
        last: u64,
    },
    /// Certified checkpoints without their signatures, which the validator may lack: `last` and as many before it as
    /// fit in a page, down to `from`. Refused unless it keeps all from `from` on.
    Ancestors {
        from: u64,
        last: u64,
    },
    /// What else each of these would-be addresses names, fast executions included.
    Names(#[serde(deserialize_with = "at_most::<_, _, MAX_NAMES>")] Vec<Address>),
    /// At most `limit` transactions that used or wrote an account's objects, newest first, from below a place in a
    /// certified checkpoint.
    Activity {
        account: Address,
        before: Place,
        limit: u16,
    },
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub enum Answer {
    Status(ValidatorStatus),
    Object(ObjectReport),
    /// `more` says that another page may follow after that id.
    Owned {
        objects: Vec<Object>,
        more: Option<ObjectId>,
    },
    History(Vec<(Version, TxDigest)>),
    Certificate(Certificate),
    Record(Box<Record>),
    Event(Box<Inclusion>),
    Checkpoints(Vec<CertifiedCheckpoint>),
    Contents(Vec<Entry>),
    EpochEnds(Vec<CertifiedCheckpoint>),
    /// The sequence of the checkpoint whose state is kept; 0 for genesis. It may not be certified yet.
    Snapshot(u64),
    Chunk(SnapshotChunk),
    Dag(Vec<Vertex>),
    Rules(RulesReport),
    Run(Vec<Vec<Entry>>),
    /// Oldest first.
    Ancestors(Vec<Checkpoint>),
    Names(Vec<Option<Named>>),
    Activity(Activity),
}

/// A checkpoint's sequence, and a position among its entries.
pub type Place = (u64, u64);

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Activity {
    pub items: Vec<ActivityItem>,
    /// It lists everything from here up to the query's `before`.
    pub floor: Place,
    /// Whether the validator keeps any history below `floor`.
    pub keeps_older: bool,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct ActivityItem {
    pub place: Place,
    /// That of its checkpoint.
    pub timestamp: Timestamp,
    pub action: Action,
    pub effects: Effects,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Named {
    /// Live or deleted.
    Object,
    Transaction,
    Unlock,
    Event,
    /// Taken as a public key, its account holds something. Anybody can bring that about, so it is only a hint.
    Key,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, strum::Display)]
#[strum(serialize_all = "snake_case")]
pub enum Phase {
    /// Votes and executes.
    Open,
    /// Votes no more, and waits for the epoch to end.
    Closing,
    /// Waits for the last epoch's last checkpoint to be certified.
    Starting,
    /// Signs nothing, and follows certified checkpoints.
    Following,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct ValidatorStatus {
    pub epoch: Epoch,
    pub phase: Phase,
    pub round: u64,
    /// The newest checkpoint that it has built.
    pub built: u64,
    /// The newest certified checkpoint that it has.
    pub certified: u64,
    /// The oldest checkpoint that it has not pruned.
    pub earliest: u64,
    /// Transactions settled since genesis, checkpointed or not.
    pub transactions: u64,
    /// Certificates and unlocks that it holds and that have not settled.
    pub unsettled: u64,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct RulesReport {
    pub epoch: Epoch,
    /// The number of that epoch's rules.
    pub current: u32,
    /// The newest rules that the validator's program knows.
    pub newest: u32,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct ObjectReport {
    /// `None` if it never existed here, or is deleted.
    pub object: Option<Object>,
    /// Whether that version, or the deletion, has settled.
    pub settled: bool,
    /// On its settled version and its newest.
    pub holds: Vec<Hold>,
}

/// What a validator has promised about one ref.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Hold {
    pub key: ObjectRef,
    /// The transaction that it signed, unless that is dead.
    pub lock: Option<SignedTransaction>,
    /// Whether it has voted to unlock.
    pub flagged: bool,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Record {
    pub entry: Entry,
    pub epoch: Epoch,
    /// Of its first fact, once its checkpoint is certified.
    pub inclusion: Option<Inclusion>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum SnapshotPoint {
    Newest,
    /// The end of the epoch before the validator's current one; genesis in epoch 0.
    EpochEnd,
}

/// A snapshot lists objects in id order, then event keys in order.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum SnapshotCursor {
    Start,
    Object(ObjectId),
    Event(EventKey),
}

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct SnapshotChunk {
    pub objects: Vec<Object>,
    pub events: Vec<EventKey>,
}

impl SnapshotChunk {
    /// Adds this chunk to `sum` and gives the cursor for the next. `None` if it repeats or overruns the snapshot.
    ///
    /// The snapshot is whole when `sum.summary()` equals the checkpoint's state; until then trust none of it.
    pub fn add_to(
        &self,
        sum: &mut StateAccumulator,
        mut cursor: SnapshotCursor,
        checkpoint: &Checkpoint,
    ) -> Option<SnapshotCursor> {
        let objects = self.objects.iter().map(|object| SnapshotCursor::Object(object.id));
        for next in objects.chain(self.events.iter().copied().map(SnapshotCursor::Event)) {
            cursor = Some(next).filter(|next| *next > cursor)?;
        }
        self.objects.iter().for_each(|object| sum.add_object(object));
        self.events.iter().for_each(|event| sum.add_event(event));
        let (seen, stated) = (sum.summary(), &checkpoint.state);
        (seen.objects <= stated.objects && seen.object_bytes <= stated.object_bytes && seen.events <= stated.events)
            .then_some(cursor)
    }

    pub fn is_empty(&self) -> bool {
        self.objects.is_empty() && self.events.is_empty()
    }
}

/// A certified header of the consensus DAG.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Vertex {
    pub round: u64,
    pub author: ValidatorIndex,
    /// The authors of its parents in the round before.
    pub parents: Signers,
    pub batches: u32,
    /// Whether it was committed as an anchor.
    pub anchor: bool,
    /// The commit that ordered it.
    pub commit: Option<u64>,
}
