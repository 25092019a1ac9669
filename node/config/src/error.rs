use std::{io, path::PathBuf};

/// Why a validator's settings, key file or genesis cannot be used. Each message is complete, with its cause.
#[derive(Debug, thiserror::Error)]
pub enum ConfigError {
    #[error("cannot {action} {}: {cause}", path.display())]
    File { action: &'static str, path: PathBuf, cause: io::Error },
    #[error("cannot use {}: {cause}", path.display())]
    Contents { path: PathBuf, cause: String },
    #[error("bad settings: {0}")]
    Settings(String),
}
