//! What clients and validators say to each other. Every request gets exactly one response, in any order.
//!
//! Internal to Cuttlefish: any release may change this module, and with it the SDK's calls that take or give its types.

mod frame;
mod query;
mod read;
mod versions;

pub use frame::{Frame, MAX_BATCH_FRAME_BYTES, MAX_FRAME_BYTES, MAX_FRAME_MESSAGES, RequestId};
pub use query::{
    ACTIVITY_EPOCHS, Activity, ActivityItem, Answer, Hold, MAX_NAMES, Named, ObjectReport, Phase, Place, Query, Record,
    RulesReport, SnapshotChunk, SnapshotCursor, SnapshotPoint, ValidatorStatus, Vertex,
};
pub use read::Read;
pub use versions::WIRE_FORMAT;

use crate::{
    Certificate, Effects, Inclusion, Quorum, Receipt, Refusal, SignedTransaction, SignedUnlock, TxDigest,
    UnlockCertificate, UnlockDigest, UnlockVote, Vote,
};
use cuttlefish_crypto::{Epoch, MAX_VALIDATORS, PublicKey, encoding::at_most};
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, strum::IntoStaticStr, strum::VariantNames)]
#[strum(serialize_all = "snake_case")]
pub enum Request {
    /// Answered with a `Vote`, or as `Outcome` is if the validator has already run it.
    Transaction(SignedTransaction),
    /// Answered with `Effects` once it has run, or `Spent` once it is dead. That can take consensus.
    Certificate(Certificate),
    /// Answered with an `UnlockVote`, or as `Receipt` is if it has already settled.
    Unlock(Box<SignedUnlock>),
    /// Answered with a `Receipt` once it has settled.
    UnlockCertificate(UnlockCertificate),
    /// Answered at once: `Effects`, `Pending` or `Unknown`.
    Outcome(TxDigest),
    /// Answered at once: `Receipt`, `Pending` or `Unknown`.
    Receipt(UnlockDigest),
    Query(Query),
    /// Accepted only on a connection that is authenticated with the validator's own key.
    Operator(Order),
    /// Answered as [`Read::without_epoch`] is, but only by a validator that is in this epoch and has all that it signed
    /// in it. Any other refuses, unless it has an outcome to give.
    Read {
        epoch: Epoch,
        read: Read,
    },
    /// As `Transaction`, but the validator sends its vote to its peers, and makes a certificate of theirs. Answered
    /// with `Certified` once that has run. A refusal comes at once, and a `Vote` if no quorum comes.
    RelayedTransaction(SignedTransaction),
    /// The same for an unlock, answered with a `Receipt`.
    RelayedUnlock(Box<SignedUnlock>),
}

impl Request {
    /// The same request for the path on which the client carries the votes.
    pub fn without_relay(&self) -> Self {
        match self {
            Self::RelayedTransaction(signed) => Self::Transaction(signed.clone()),
            Self::RelayedUnlock(signed) => Self::Unlock(signed.clone()),
            other => other.clone(),
        }
    }

    pub fn is_relayed(&self) -> bool {
        matches!(self, Self::RelayedTransaction(_) | Self::RelayedUnlock(_))
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub enum Order {
    /// Start closing this epoch, if it is the current one.
    EndEpoch(Epoch),
    /// Exchange nothing with these validators until the next such order or a restart. For trying out partitions.
    CutOff(#[serde(deserialize_with = "at_most::<_, _, MAX_VALIDATORS>")] Vec<PublicKey>),
    /// Run the clock at least this far ahead of the system's. Only a validator with a testnet's timeline obeys.
    MoveClock { offset_ms: i64 },
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub enum Response {
    Vote {
        epoch: Epoch,
        vote: Vote,
    },
    UnlockVote(UnlockVote),
    Effects {
        effects: Effects,
        proof: Proof,
        /// Whether the validator ran it in consensus order rather than on the fast path. Not signed.
        ordered: bool,
    },
    Receipt {
        receipt: Receipt,
        proof: Proof,
        /// Those of the receipt's spends, as far as they fit. Check them against its digests.
        effects: Vec<Effects>,
    },
    Answer(Answer),
    /// An operator's order was taken.
    Done,
    Refused(Refusal),
    /// `Effects`, with the votes of the transaction's certificate.
    Certified {
        effects: Effects,
        proof: Proof,
        ordered: bool,
        votes: Quorum,
    },
}

/// Outcomes are signed only in their own epoch; afterwards a checkpoint vouches for them.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub enum Proof {
    /// A quorum of these, in one epoch, makes it final.
    Vote { epoch: Epoch, vote: Vote },
    /// Final on its own.
    Checkpoint(Box<Inclusion>),
}

impl From<Refusal> for Response {
    fn from(refusal: Refusal) -> Self {
        Self::Refused(refusal)
    }
}
