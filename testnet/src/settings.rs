//! What `genesis` and `testnet up` let people choose.

use crate::Latency;
use cuttlefish_config::{Behaviour, Config};
use cuttlefish_crypto::{Scheme, Stake};
use cuttlefish_protocol::Amount;
use std::{num::NonZeroU64, path::PathBuf, time::Duration};

pub const DEFAULT_VALIDATORS: usize = 4;
pub const DEFAULT_STAKE: Stake = Stake(100);
pub const DEFAULT_EPOCH: Duration = Duration::from_secs(3600);
pub const DEFAULT_AUTO_UNLOCK: Duration = Duration::from_secs(10);

/// The flags of `cuttlefish testnet up`. One that is left out keeps its value, or gets the default. Fields may be added,
/// so end with `..Settings::default()`.
#[derive(Debug, Clone, Default)]
pub struct Settings {
    /// How many validators the first committee has. The default is 4.
    pub validators: Option<usize>,
    /// The stake of each validator, in order. The default is 100 each.
    pub stakes: Vec<Stake>,
    pub signatures: Option<Scheme>,
    /// How long an epoch lasts. The default is an hour.
    pub epoch: Option<Duration>,
    /// How long after first seeing a transaction validators let anyone unlock its inputs. The default is 10 s.
    pub auto_unlock_after: Option<Duration>,
    /// Coins besides those of the test accounts.
    pub fund: Vec<Funding>,
    /// The account, address or policy that may change the committee. The default is 2 of three keys in the wallet.
    pub governance: Option<String>,
    /// The folders or genesis files of other networks whose events policies may name.
    pub foreign: Vec<PathBuf>,
    /// One way, on every link, clients' too.
    pub delay: Option<Duration>,
    /// The round trips between regions. They add to `delay`.
    pub latency: Option<Latency>,
    /// The regions that validators take in turn. The default is all, in the matrix's order.
    pub regions: Vec<String>,
    /// The region of a client that names none. The default is validator 0's.
    pub client_region: Option<String>,
    /// Prunes history that is older than this many epochs.
    pub retain_epochs: Option<NonZeroU64>,
    /// Never prunes history.
    pub archive: bool,
    pub byzantine: Vec<Misbehaviour>,
    /// Keeps consensus from running, so that only the fast path works.
    pub hold_consensus: Option<bool>,
    /// Gives the funded accounts the same keys each time. Whoever knows it has those keys, so use it only for tests.
    pub seed: Option<String>,
    /// The gateway's port on loopback. With 0, a free one is chosen again.
    pub gateway_port: Option<u16>,
    /// The sites, such as `http://localhost:3000`, whose pages may call the gateway. They replace the earlier ones.
    pub allow_origins: Option<Vec<String>>,
}

impl Settings {
    /// Applies those that belong to one validator rather than to the chain, and so may change later.
    pub(crate) fn configure(&self, index: usize, config: &mut Config) {
        config.delay = self.delay.unwrap_or(config.delay);
        if let Some(epochs) = self.retain_epochs {
            (config.retain_epochs, config.archive) = (epochs, false);
        }
        config.archive |= self.archive;
        config.testing.hold_consensus = self.hold_consensus.unwrap_or(config.testing.hold_consensus);
        if let Some(chosen) = self.byzantine.iter().rfind(|chosen| chosen.index == index) {
            config.testing.byzantine = chosen.behaviour;
        }
    }
}

#[derive(Debug, Clone)]
pub struct Funding {
    /// An address, or a name that gets a key in the wallet.
    pub account: String,
    pub coins: u32,
    /// In each coin.
    pub amount: Amount,
}

#[derive(Debug, Clone)]
pub struct Misbehaviour {
    pub index: usize,
    /// `None` makes it honest again.
    pub behaviour: Option<Behaviour>,
}
