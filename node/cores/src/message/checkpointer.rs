use cuttlefish_crypto::{CommitteeSignature, PublicKey};
use cuttlefish_protocol::CertifiedCheckpoint;

#[derive(Debug)]
pub enum Input {
    /// Our own checkpoints up to this one are on disk.
    Built(u64),
    Signature {
        from: PublicKey,
        sequence: u64,
        signature: CommitteeSignature,
    },
    /// Verified, in sequence, and already built here.
    Certified(Vec<CertifiedCheckpoint>),
    /// Peers have pruned the next checkpoint, so its signature is not to be had.
    Unobtainable,
}
