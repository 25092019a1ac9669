use super::Hex;
use cuttlefish_client::Finality;
use cuttlefish_crypto::Signers;
use cuttlefish_protocol::Inclusion;
use serde::Serialize;
use utoipa::ToSchema;

/// Why effects or a receipt can never be undone. `signers` are positions in the committee of `epoch`.
#[derive(Debug, Serialize, ToSchema)]
#[serde(tag = "type", rename_all = "snake_case")]
pub enum Proof {
    /// A quorum signed it. `bcs` is a `Quorum`.
    Quorum { epoch: u64, signers: Vec<u32>, bcs: Hex },
    /// A certified checkpoint holds it. `bcs` is an `Inclusion`.
    Checkpoint { epoch: u64, signers: Vec<u32>, checkpoint: u64, timestamp_ms: u64, bcs: Hex },
}

pub fn indices(signers: Signers) -> Vec<u32> {
    signers.iter().map(|index| index.0.into()).collect()
}

impl From<&Inclusion> for Proof {
    fn from(inclusion: &Inclusion) -> Self {
        let certified = &inclusion.checkpoint;
        Self::Checkpoint {
            epoch: certified.checkpoint.epoch.0,
            signers: indices(certified.signature.signers()),
            checkpoint: certified.checkpoint.sequence,
            timestamp_ms: certified.checkpoint.timestamp.0,
            bcs: Hex::bcs(inclusion),
        }
    }
}

impl From<&Finality> for Proof {
    fn from(finality: &Finality) -> Self {
        match finality {
            Finality::Quorum { epoch, votes } => {
                Self::Quorum { epoch: epoch.0, signers: indices(votes.signers()), bcs: Hex::bcs(votes) }
            }
            Finality::Checkpoint(inclusion) => inclusion.as_ref().into(),
        }
    }
}
