use bytes::Bytes;
use cuttlefish_crypto::{
    CommitteeSignature, Epoch, PublicKey,
    encoding::{DecodeError, decode, encode},
};
use serde::{Deserialize, Serialize};

/// What validators send each other unasked. It may be lost, repeated or reordered.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum PeerMessage {
    Consensus { epoch: Epoch, message: cuttlefish_consensus::Message },
    CheckpointSignature { sequence: u64, signature: CommitteeSignature },
}

impl PeerMessage {
    /// The wire version that brought it.
    pub fn since(&self) -> u32 {
        match self {
            Self::Consensus { .. } | Self::CheckpointSignature { .. } => 1,
        }
    }

    pub fn encode(&self) -> Bytes {
        encode(self).into()
    }

    pub fn decode(bytes: &[u8]) -> Result<Self, DecodeError> {
        decode(bytes)
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Peer {
    pub key: PublicKey,
    /// `host:port`.
    pub address: String,
}
