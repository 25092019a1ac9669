use serde::{Deserialize, Serialize};
use std::fmt;

/// The kind of a failure, as the command line and the gateway report it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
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
    /// A gateway is over one of its limits. It did nothing, and the same request may work in a moment.
    Busy,
    /// Any other failure. A code of a later release also reads as this.
    #[serde(other)]
    Failed,
}

impl ErrorCode {
    pub const ALL: &'static [Self] = &[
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
        Self::Busy,
        Self::Failed,
    ];
}

impl fmt::Display for ErrorCode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_code_reads_by_its_name_and_an_unknown_one_as_failed() {
        let read = |name: &str| serde_json::from_value::<ErrorCode>(name.into()).unwrap();
        ErrorCode::ALL.iter().for_each(|code| assert_eq!(read(&code.to_string()), *code));
        assert_eq!(read("of_a_later_release"), ErrorCode::Failed);
    }
}
