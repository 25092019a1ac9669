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
    /// It was sent, and there is no proof either way. The journal keeps it, and the same order takes it up again.
    #[error("{cause}; transaction {transaction} was sent, and it is not known whether it will run, or has")]
    Undecided { transaction: TxDigest, cause: Box<Error> },
    #[error("transaction {transaction} can never run: transaction {by} spent object {object}")]
    Dead { transaction: TxDigest, object: ObjectId, by: TxDigest },
    #[error("account {} has {available} to spend, but {needed} is needed", .purse.holder)]
    InsufficientFunds { purse: Purse, needed: Amount, available: Amount, blocked: Amount },
    /// Merging these first makes room. Only a transaction that is planned for others to send can meet this.
    #[error("the money is in too many small coins for one transaction; merge them first")]
    Scattered(Vec<ObjectId>),
    /// A fee comes from one coin, and so does the fee for merging coins. Another account has to pay.
    #[error(
        "the fee is {fee}, but the largest coin of account {holder} holds {largest}, and merging cannot make a larger"
    )]
    CoinsTooSmall { holder: Address, largest: Amount, fee: Amount },
    #[error("there are no two coins to merge")]
    NothingToMerge,
    #[error("the idempotency key has been used for another order")]
    KeyReused,
    /// An earlier use sent the same intent, with no key, and never reported it. Validators have pruned it since.
    #[error("the earlier transaction {0}, which does exactly this, ran long ago and was never reported")]
    RanLongAgo(TxDigest),
    /// See [`PaymentList::amends`](super::PaymentList::amends).
    #[error("{rows} of its payments were sent already, for another list that was never finished")]
    UnfinishedList { rows: usize },
    /// No earlier list fits, or several do.
    #[error("it is to amend one earlier list, but {candidates} fit")]
    NothingToAmend { candidates: usize },
    #[error("transaction {0} aborted: {1}")]
    Aborted(TxDigest, Abort),
    #[error("another process kept the wallet's idempotency keys busy until the time ran out")]
    KeysBusy,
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
    /// The transaction that no retry is likely to settle, and that holds up its order until it is
    /// [forgotten](super::Spender::forget).
    pub fn in_doubt(&self) -> Option<TxDigest> {
        match self {
            Self::Undecided { transaction, cause } if super::recovery::is_doubt(cause) => Some(*transaction),
            Self::RanLongAgo(transaction) => Some(*transaction),
            _ => None,
        }
    }

    pub fn code(&self) -> ErrorCode {
        match self {
            Self::Store(error) => error.code(),
            Self::Network(cause) => cause.code(),
            Self::Undecided { cause, .. } => cause.code(),
            Self::InsufficientFunds { .. } | Self::Scattered(_) | Self::CoinsTooSmall { .. } => {
                ErrorCode::InsufficientFunds
            }
            Self::Aborted(..) => ErrorCode::Aborted,
            Self::NoObject(_) => ErrorCode::NotFound,
            Self::Busy(_) | Self::KeysBusy => ErrorCode::Timeout,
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
            Self::BadName(_) | Self::UnfitKey { .. } => ErrorCode::Usage,
            Self::FileExists(_) | Self::NameTaken(_) => ErrorCode::Failed,
        }
    }
}
