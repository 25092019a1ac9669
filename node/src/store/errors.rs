//! What RocksDB's errors mean.

use crate::NodeError;
use rocksdb::{Error, ErrorKind};
use std::path::{Path, PathBuf};

/// Whether the files are not as they were written. Other failures may pass, and must not cost a validator its store.
pub(super) fn shows_damage(error: &Error) -> bool {
    matches!(error.kind(), ErrorKind::Corruption | ErrorKind::NotFound) || error.as_ref().contains("No such file")
}

pub(super) fn explain(action: &'static str, path: &Path, error: &Error) -> NodeError {
    let (path, cause) = (PathBuf::from(path), error.to_string());
    if ["No space left", "Disk quota exceeded"].iter().any(|sign| cause.contains(sign)) {
        NodeError::DiskFull { path, cause }
    } else if ["While lock file", "lock hold by current process"].iter().any(|sign| cause.contains(sign)) {
        NodeError::StoreInUse(path)
    } else {
        NodeError::Storage { action, path, cause }
    }
}
