use cuttlefish_crypto::{ChainId, Epoch, PublicKey};
use cuttlefish_protocol::rules::Rules;
use serde::{Deserialize, Serialize};

/// The body of `/health`.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Health {
    pub chain: ChainId,
    pub key: PublicKey,
    /// With status 200: `open`, `closing`, `starting` or `following`. With 503: `opening`, `stalled` or `stopped`.
    pub phase: String,
    pub epoch: Epoch,
    /// The number of that epoch's rules.
    #[serde(default = "first_rules")]
    pub rules: u32,
    /// The newest rules that its program knows.
    #[serde(default = "first_rules")]
    pub newest_rules: u32,
    pub round: u64,
    /// The newest certified one.
    pub checkpoint: u64,
    /// The other validators that it keeps links to.
    pub peers: u64,
    pub peers_connected: u64,
}

/// Release 0.1.0 does not say.
fn first_rules() -> u32 {
    Rules::FIRST.number
}

/// An item of the body of `/links`: the probes that a validator has just sent to one peer.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct LinkProbe {
    pub peer: PublicKey,
    pub sent: usize,
    /// Of those that came back, shortest first.
    pub round_trips_ms: Vec<f64>,
}
