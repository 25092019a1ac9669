use cuttlefish_crypto::{ChainId, Epoch, PublicKey};
use serde::{Deserialize, Serialize};

/// The body of `/health`.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Health {
    pub chain: ChainId,
    pub key: PublicKey,
    /// With status 200: `open`, `closing`, `starting` or `following`. With 503: `opening`, `stalled` or `stopped`.
    pub phase: String,
    pub epoch: Epoch,
    pub round: u64,
    /// The newest certified one.
    pub checkpoint: u64,
    /// The other validators that it keeps links to.
    pub peers: u64,
    pub peers_connected: u64,
}
