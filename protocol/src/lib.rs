//! The types and rules of the Cuttlefish ledger. Nothing here does I/O, reads a clock or draws randomness.

mod amount;
mod certificate;
mod checkpoint;
mod command;
#[doc(hidden)]
pub mod dialable;
#[doc(hidden)]
pub mod document;
mod effects;
mod event;
pub mod execution;
mod genesis;
mod ids;
pub mod limits;
mod object;
#[doc(hidden)]
pub mod planted;
pub mod policy;
mod receipt;
mod refusal;
#[doc(hidden)]
pub mod rules;
mod signature_table;
mod state;
#[doc(hidden)]
pub mod timeline;
mod transaction;
mod unlock;
mod vote;
pub mod wire;
mod witness;

pub use amount::Amount;
pub use certificate::{Certificate, Verified};
pub use checkpoint::{CertifiedCheckpoint, Checkpoint, Entry, EntryId, Fact, Inclusion};
pub use command::{Argument, Command};
#[doc(inline)]
pub use document::DocumentError;
pub use effects::{Abort, Effects, Status};
pub use event::{Event, EventProof};
pub use genesis::{Allocation, ForeignChain, Genesis, GenesisError};
pub use ids::{
    Address, CheckpointDigest, EffectsDigest, EventKey, ObjectDigest, ObjectId, ObjectRef, ReceiptDigest, TxDigest,
    UnlockDigest, Version,
};
pub use object::{Contents, Currency, Object, ObjectData, Owner, RegulatedCoin, Typed};
pub use receipt::{NoOp, Receipt, Spend, UnlockOutcome};
pub use refusal::{Invalid, Refusal};
pub use state::StateSummary;
pub use transaction::{Input, Transaction, TransactionData};
pub use unlock::{CarriedVote, SignedUnlock, UnlockCertificate, UnlockRequest, UnlockRequestData, UnlockVote};
pub use vote::{Quorum, Statement, Vote};
pub use witness::{SignedTransaction, VerifiedTransaction, Witness, WitnessChecker};

// Public only for Cuttlefish's other crates.
#[doc(hidden)]
pub use {
    signature_table::{Sharing, decode_sharing, decode_sharing_signatures, encode_sharing, encode_sharing_signatures},
    state::StateAccumulator,
    unlock::VerifiedUnlock,
    vote::SignedTree,
};
