use serde::{Deserialize, Serialize};
use std::fmt;

/// The kind of a failure, as the command line and the gateway report it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ErrorCode {
    /// The command or request is malformed.
    Usage,
    /// An object is locked by another transaction.
    Locked,
    /// Too few validators answered.
    NoQuorum,
    /// The time ran out, though validators answered. What was sent may still take effect.
    Timeout,
    /// Validators refused the request, and would again.
    Refused,
    /// The transaction is final, but its commands failed.
    Aborted,
    InsufficientFunds,
    NotFound,
    /// A file is unreadable, malformed or in an unknown format.
    BadFile,
    /// Something did not verify, or validators disagree.
    Inconsistent,
    /// Any other failure.
    Failed,
}

impl ErrorCode {
    pub const ALL: [Self; 11] = [
        Self::Usage,
        Self::Locked,
        Self::NoQuorum,
        Self::Timeout,
        Self::Refused,
        Self::Aborted,
        Self::InsufficientFunds,
        Self::NotFound,
        Self::BadFile,
        Self::Inconsistent,
        Self::Failed,
    ];

    pub fn exit_status(self) -> u8 {
        match self {
            Self::Usage => 2,
            Self::Locked => 3,
            Self::NoQuorum => 4,
            _ => 1,
        }
    }
}

impl fmt::Display for ErrorCode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}
