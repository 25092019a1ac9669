//! A certified checkpoint vouches for all before it, since each names the digest of the one before.

use cuttlefish_crypto::CommitteeSignature;
use cuttlefish_protocol::{CertifiedCheckpoint, Checkpoint, CheckpointDigest};

/// Whether `chain`, oldest first, is the checkpoint of this digest and its nearest ancestors.
pub(crate) fn leads_to(chain: &[Checkpoint], last: CheckpointDigest) -> bool {
    chain.last().is_some_and(|newest| newest.digest() == last)
        && chain.windows(2).all(|pair| pair[0].digest() == pair[1].previous)
}

/// A checkpoint that a quorum has signed, or an ancestor of one.
#[derive(Debug)]
pub struct Proven {
    pub(crate) checkpoint: Checkpoint,
    /// `None` if only a later checkpoint proves it.
    pub(crate) signature: Option<CommitteeSignature>,
}

impl From<CertifiedCheckpoint> for Proven {
    fn from(CertifiedCheckpoint { checkpoint, signature }: CertifiedCheckpoint) -> Self {
        Self { checkpoint, signature: Some(signature) }
    }
}
