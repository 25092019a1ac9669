use cuttlefish_client::{
    Error, ErrorCode,
    wallet::{StoreError, WalletError},
};
use cuttlefish_protocol::{Abort, Invalid};
use std::{path::PathBuf, sync::Arc};

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum BenchError {
    #[error(transparent)]
    Network(#[from] Error),
    #[error("cannot fund the benchmark: {0}")]
    Funding(Box<WalletError>),
    #[error("{0}")]
    Payment(Arc<WalletError>),
    #[error("a transaction of the benchmark aborted: {0}")]
    Aborted(Abort),
    #[error("a transaction of the benchmark lost every race for its objects")]
    Starved,
    #[error("timed out waiting for the epoch to end")]
    EpochNeverEnded,
    #[error("{0}")]
    Settings(String),
    /// A report cannot be read, merged or drawn.
    #[error("{0}")]
    Report(String),
    #[error("stopped before anything was measured")]
    Stopped,
    #[error("interrupted")]
    Interrupted,
    #[error("cannot use the benchmark's keys in {}: {cause}", .path.display())]
    Keys { path: PathBuf, cause: String },
    #[error(transparent)]
    Wallet(#[from] StoreError),
    #[error("a payment to the benchmark is still in the funder's journal")]
    StillFunding,
}

impl BenchError {
    /// What a failed operation is counted under.
    pub(crate) const CAUSES: [ErrorCode; 6] = [
        ErrorCode::Locked,
        ErrorCode::NoQuorum,
        ErrorCode::Timeout,
        ErrorCode::Refused,
        ErrorCode::Aborted,
        ErrorCode::Failed,
    ];

    pub fn code(&self) -> ErrorCode {
        match self {
            Self::Network(error) => error.code(),
            Self::Funding(error) => error.code(),
            Self::Payment(error) => error.code(),
            Self::Aborted(_) => ErrorCode::Aborted,
            Self::Starved => ErrorCode::Locked,
            Self::EpochNeverEnded => ErrorCode::Timeout,
            Self::Settings(_) => ErrorCode::Usage,
            Self::Report(_) | Self::Keys { .. } => ErrorCode::BadFile,
            Self::Wallet(error) => error.code(),
            Self::Stopped | Self::Interrupted | Self::StillFunding => ErrorCode::Failed,
        }
    }
}

impl From<Invalid> for BenchError {
    fn from(invalid: Invalid) -> Self {
        Self::Network(invalid.into())
    }
}
