use cuttlefish_config::ConfigError;
use cuttlefish_cores::{Fault, store::StoreError};
use std::{io, net::SocketAddr, path::PathBuf};

/// Why a validator cannot start or go on. Each message is complete, with its cause.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum NodeError {
    #[error("cannot {action} {}: {cause}", path.display())]
    File { action: &'static str, path: PathBuf, cause: io::Error },
    #[error(transparent)]
    Config(#[from] ConfigError),
    #[error("cannot use the store in {}: {cause}", path.display())]
    WrongStore { path: PathBuf, cause: StoreError },
    #[error(
        "the store in {} is damaged: {finding}; when the validator next starts, it sets the files aside and rejoins",
        path.display()
    )]
    StoreDamaged { path: PathBuf, finding: String },
    #[error("{} holds other files and no store; name an empty folder", .0.display())]
    NotAStore(PathBuf),
    #[error("{} already holds a store, which may have signed; it is left as it is", .0.display())]
    StoreExists(PathBuf),
    #[error("the store in {} is in use; stop the validator that has it open", .0.display())]
    StoreInUse(PathBuf),
    #[error("the disk is full, so the store in {} cannot be written; free some space and start again ({cause})", path.display())]
    DiskFull { path: PathBuf, cause: String },
    #[error("cannot {action} the store in {}: {cause}", path.display())]
    Storage { action: &'static str, path: PathBuf, cause: String },
    #[error("cannot serve metrics on TCP {address}: {cause}")]
    Http { address: SocketAddr, cause: io::Error },
    #[error("{0}")]
    System(io::Error),
    #[error("this validator cannot go on safely: {0}")]
    Fault(Fault),
}
