use super::{Query, Request};
use crate::{Address, ObjectId, TxDigest, UnlockDigest};
use serde::{Deserialize, Serialize};

/// A question whose answer, or lack of one, a client believes on the word of a quorum. See [`Request::Read`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Read {
    Object(ObjectId),
    Owned { holder: Address, after: Option<ObjectId> },
    Outcome(TxDigest),
    Receipt(UnlockDigest),
}

impl Read {
    /// The request that gets the same answer in whatever epoch the validator is.
    pub fn without_epoch(self) -> Request {
        match self {
            Self::Object(id) => Request::Query(Query::Object(id)),
            Self::Owned { holder, after } => Request::Query(Query::Owned { holder, after }),
            Self::Outcome(digest) => Request::Outcome(digest),
            Self::Receipt(digest) => Request::Receipt(digest),
        }
    }
}
