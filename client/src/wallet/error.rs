use super::{Purse, StoreError};
use crate::{Error, ErrorCode};
use cuttlefish_crypto::Digest;
use cuttlefish_protocol::{Abort, Address, Amount, Invalid, Object, ObjectId, TxDigest};

/// Why a wallet did not do as asked.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum WalletError {
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error(transparent)]
    Network(#[from] Error),
    #[error(transparent)]
    Invalid(#[from] Invalid),
    /// It was sent, and there is no proof either way. A wallet with a folder takes it up again on its next use.
    #[error("{cause}; transaction {transaction} was sent, and it is not known whether it will run")]
    Undecided { transaction: TxDigest, cause: Box<Error> },
    #[error("transaction {transaction} can never run: transaction {by} spent object {object}")]
    Dead { transaction: TxDigest, object: ObjectId, by: TxDigest },
    #[error("account {} has {available} to spend, but {needed} is needed", .purse.holder)]
    InsufficientFunds { purse: Purse, needed: Amount, available: Amount, blocked: Amount },
    /// Merging these first makes room.
    #[error("the money is in too many small coins for one transaction")]
    Scattered(Vec<ObjectId>),
    #[error("there is no object {0}: it never existed, or has been deleted")]
    NoObject(ObjectId),
    #[error("object {} is {}, so it has no owner and no lock", .0.id, .0.owner)]
    NotOwned(Object),
    #[error("the signatures at hand do not satisfy {}, the owner of object {}", .0.owner, .0.id)]
    Unauthorized(Object),
    #[error("nothing was sent, because the transaction would abort: {0}")]
    WouldAbort(Abort),
    #[error("object {0} is somebody else's, and no validator holds a lock on it")]
    NotLocked(ObjectId),
    #[error("another process kept account {0} busy until the time ran out")]
    Busy(Address),
    #[error("no owner of its objects is known to name this key")]
    NothingToSign,
    #[error("they are not copies of one proposal: one is {0} and the other {1}")]
    DifferentProposals(Digest, Digest),
}

impl WalletError {
    pub fn code(&self) -> ErrorCode {
        match self {
            Self::Store(error) => error.code(),
            Self::Network(cause) => cause.code(),
            Self::Undecided { cause, .. } => cause.code(),
            Self::InsufficientFunds { .. } | Self::Scattered(_) => ErrorCode::InsufficientFunds,
            Self::NoObject(_) => ErrorCode::NotFound,
            Self::Busy(_) => ErrorCode::Timeout,
            Self::DifferentProposals(..) => ErrorCode::BadFile,
            _ => ErrorCode::Refused,
        }
    }
}

impl StoreError {
    pub fn code(&self) -> ErrorCode {
        match self {
            Self::NoWallet(_) | Self::UnknownAccount(_) | Self::NoSecretKey(_) => ErrorCode::NotFound,
            Self::Io { .. } | Self::Document { .. } => ErrorCode::BadFile,
            Self::BadName(_) => ErrorCode::Usage,
            Self::FileExists(_) | Self::NameTaken(_) => ErrorCode::Failed,
        }
    }
}
