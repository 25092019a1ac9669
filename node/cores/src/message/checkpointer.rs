use cuttlefish_crypto::{CommitteeSignature, PublicKey};
use cuttlefish_protocol::{CertifiedCheckpoint, Checkpoint};

#[derive(Debug)]
pub enum Input {
    /// Our own checkpoints up to this one are on disk.
    Built(u64),
    Signature {
        from: PublicKey,
        sequence: u64,
        signature: CommitteeSignature,
    },
    /// Verified, and already built here.
    Certified(Vec<CertifiedCheckpoint>),
    SignAgain {
        from: PublicKey,
        chain: Vec<Checkpoint>,
    },
}
