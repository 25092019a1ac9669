use crate::Relay;
use bytes::Bytes;
use cuttlefish_crypto::{
    CommitteeSignature, Epoch, PublicKey,
    encoding::{DecodeError, at_most, decode, encode},
};
use cuttlefish_protocol::Checkpoint;
use serde::{Deserialize, Serialize};

pub(crate) const MAX_SIGNED_AGAIN: usize = 3;

/// What validators send each other unasked. It may be lost, repeated or reordered.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum PeerMessage {
    Consensus {
        epoch: Epoch,
        message: cuttlefish_consensus::Message,
    },
    CheckpointSignature {
        sequence: u64,
        signature: CommitteeSignature,
    },
    /// Asks for a `CheckpointSignature` on each of the last checkpoints before an epoch's certified end, oldest first.
    SignAgain {
        #[serde(deserialize_with = "at_most::<_, _, MAX_SIGNED_AGAIN>")]
        chain: Vec<Checkpoint>,
    },
    Relay(Relay),
}

impl PeerMessage {
    /// The wire version that brought it.
    pub fn since(&self) -> u32 {
        match self {
            Self::Consensus { message, .. } if message.is_about_pages() => 2,
            Self::Consensus { .. } | Self::CheckpointSignature { .. } => 1,
            Self::SignAgain { .. } | Self::Relay(_) => 2,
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
