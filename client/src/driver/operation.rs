use super::tasks::{Ask, Execute, FindOutcome, Follow, ListOwned, ReadObject, Task, Unlock};
use crate::{Error, Finalized, Unlocked, Validator};
use cuttlefish_crypto::{Committee, PublicKey};
use cuttlefish_protocol::{
    Address, Certificate, Object, ObjectId, SignedTransaction, SignedUnlock, TxDigest, UnlockDigest,
    wire::{Request, Response},
};

/// Names an operation from its start to its end.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct OperationId(pub(super) u64);

/// A job for the [`Driver`](super::Driver). Each ends in the [`Output`] that it names, or in an [`Error`].
#[derive(Debug, Clone)]
pub enum Operation {
    /// Collects votes, sends the certificate and collects effects: [`Output::Finalized`].
    Execute(SignedTransaction),
    /// The same from the certificate on: [`Output::Finalized`].
    Finish(Certificate),
    /// Collects votes, sends the unlock certificate and collects receipts: [`Output::Unlocked`].
    Unlock(Box<SignedUnlock>),
    /// Waits for a transaction that validators already hold: [`Output::Finalized`], or [`Error::Unknown`].
    Outcome(TxDigest),
    /// Waits for an unlock that validators already hold: [`Output::Unlocked`], or [`Error::Unknown`].
    Receipt(UnlockDigest),
    /// Reads a version that is no older than any final one: [`Output::Object`].
    Object(ObjectId),
    /// Reads an account's objects after an id, in the same way: [`Output::Page`].
    Owned { holder: Address, after: Option<ObjectId> },
    /// Catches up with the epoch that a quorum is in: [`Output::Committee`].
    Follow,
    /// Sends a request to one member, or to all, and verifies nothing: [`Output::Responses`].
    Ask { validator: Option<PublicKey>, request: Request },
    /// The same to all, until a quorum has responded: [`Output::Responses`].
    AskQuorum(Request),
}

#[derive(Debug, Clone)]
pub enum Output {
    Finalized(Box<Finalized>),
    Unlocked(Box<Unlocked>),
    Object(Option<Object>),
    Page(Page),
    Committee(Committee),
    /// One for each validator asked, in committee order.
    Responses(Vec<(Validator, Result<Response, Error>)>),
}

/// Some of an account's objects, in id order.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Page {
    pub objects: Vec<Object>,
    /// Where the next page starts after, if there may be one.
    pub next: Option<ObjectId>,
}

impl Operation {
    pub(super) fn into_task(self) -> Box<dyn Task> {
        match self {
            Self::Execute(signed) => Box::new(Execute::transaction(signed)),
            Self::Finish(certificate) => Box::new(Execute::certificate(certificate)),
            Self::Unlock(signed) => Box::new(Unlock::request(signed)),
            Self::Outcome(digest) => Box::new(FindOutcome::new(digest)),
            Self::Receipt(digest) => Box::new(Unlock::receipt(digest)),
            Self::Object(id) => Box::new(ReadObject::new(id)),
            Self::Owned { holder, after } => Box::new(ListOwned::new(holder, after)),
            Self::Follow => Box::new(Follow::default()),
            Self::Ask { validator, request } => Box::new(Ask::new(validator, request)),
            Self::AskQuorum(request) => Box::new(Ask::a_quorum(request)),
        }
    }
}
