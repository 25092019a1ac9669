//! The file that carries an event's proof to another network.

use super::{
    StoreError, WALLET_FORMAT,
    files::{self, encoded},
};
use cuttlefish_protocol::EventProof;
use serde::{Deserialize, Serialize};
use std::path::Path;

const KIND: &str = "event proof";

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct ProofFile {
    format: u32,
    #[serde(with = "encoded")]
    proof: EventProof,
}

/// Replaces an earlier proof, but no other kind of file.
pub fn write_proof(path: &Path, proof: EventProof) -> Result<(), StoreError> {
    files::replace_alike(path, KIND, &ProofFile { format: WALLET_FORMAT, proof })
}

pub fn read_proof(path: &Path) -> Result<EventProof, StoreError> {
    Ok(files::read::<ProofFile>(path, KIND)?.proof)
}
