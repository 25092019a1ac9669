//! `node.toml`.

use crate::{ConfigError, files};
use cuttlefish_cores::{Peer, Settings, byzantine::Behaviour};
use cuttlefish_crypto::is_host_and_port;
use cuttlefish_protocol::document::printable;
use serde::{Deserialize, Serialize};
use std::{
    net::SocketAddr,
    num::NonZeroU64,
    ops::RangeInclusive,
    path::{Path, PathBuf},
    time::Duration,
};

const DEFAULT_RETAINED_EPOCHS: NonZeroU64 = NonZeroU64::new(24).expect("24 is not zero");

/// One validator's settings. Only `testing.gc_depth` has to match other validators'.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Config {
    pub format: u32,
    /// The UDP address for clients and peers.
    pub listen: SocketAddr,
    /// The TCP address of `/metrics` and `/health`.
    pub metrics: SocketAddr,
    pub genesis: PathBuf,
    pub key: PathBuf,
    pub store: PathBuf,
    /// Holds everything that this validator sends, to imitate distance.
    #[serde(default, with = "humantime_serde", skip_serializing_if = "Duration::is_zero")]
    pub delay: Duration,
    /// How many finished epochs of history to keep, unless `archive` is set.
    #[serde(default = "default_retained_epochs")]
    pub retain_epochs: NonZeroU64,
    /// Prunes nothing.
    #[serde(default)]
    pub archive: bool,
    /// After a fault, how long `/metrics` stays up so that a monitor sees why the validator stopped.
    #[serde(default, with = "humantime_serde", skip_serializing_if = "Duration::is_zero")]
    pub report_fault_for: Duration,
    /// Validators to ask besides the committee that the store knows.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub seeds: Vec<Peer>,
    /// Where to dial these validators, whatever the committee says.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub addresses: Vec<Peer>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub limits: Limits,
    #[serde(default, skip_serializing_if = "is_default")]
    pub testing: Testing,
}

/// How much a validator takes on. The defaults keep it under 512 MiB.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Limits {
    pub max_clients: usize,
    /// With this many certificates and unlocks unsettled, new transactions get "busy".
    pub max_unsettled: usize,
    /// For unanswered transactions.
    pub transactions_mib: usize,
    /// For unanswered certificates and unlocks.
    pub certificates_mib: usize,
    pub block_cache_mib: usize,
    pub write_buffers_mib: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            max_clients: 400,
            max_unsettled: Settings::default().max_unsettled,
            transactions_mib: 16,
            certificates_mib: 48,
            block_cache_mib: 64,
            write_buffers_mib: 96,
        }
    }
}

/// Ways to make a validator misbehave on purpose.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Testing {
    /// Takes no part in consensus.
    pub hold_consensus: bool,
    pub byzantine: Option<Behaviour>,
    /// The share of outgoing datagrams to drop, from 0 to 1.
    pub loss: f64,
    /// How many rounds back consensus still orders. Validators that differ in this fork.
    pub gc_depth: Option<u64>,
    /// A testnet's `timeline.toml`, which need not exist yet. Only with it can the operator move the clock.
    pub timeline: Option<PathBuf>,
    /// A geography file, which need not exist yet. The validator imitates the paths in it, and follows its changes.
    pub links: Option<PathBuf>,
}

impl Config {
    pub const FORMAT: u32 = 1;

    /// The defaults, with `genesis.toml`, `key.toml` and `store` beside the file.
    pub fn new(listen: SocketAddr, metrics: SocketAddr) -> Self {
        Self {
            format: Self::FORMAT,
            listen,
            metrics,
            genesis: "genesis.toml".into(),
            key: "key.toml".into(),
            store: "store".into(),
            delay: Duration::ZERO,
            retain_epochs: DEFAULT_RETAINED_EPOCHS,
            archive: false,
            report_fault_for: Duration::ZERO,
            seeds: Vec::new(),
            addresses: Vec::new(),
            limits: Limits::default(),
            testing: Testing::default(),
        }
    }

    /// The file as it is written, to edit and save again.
    pub fn read(path: impl AsRef<Path>) -> Result<Self, ConfigError> {
        let path = path.as_ref();
        let config: Self = files::read_toml(path, "validator config", Self::FORMAT)?;
        config.check().map_err(|cause| ConfigError::Contents { path: path.into(), cause })?;
        Ok(config)
    }

    /// The file with its relative paths taken from its own folder, ready to run.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, ConfigError> {
        let mut config = Self::read(&path)?;
        let folder = path.as_ref().parent().unwrap_or(Path::new(""));
        let optional = [&mut config.testing.timeline, &mut config.testing.links].into_iter().flatten();
        for relative in [&mut config.genesis, &mut config.key, &mut config.store].into_iter().chain(optional) {
            *relative = folder.join(&*relative);
        }
        Ok(config)
    }

    pub fn to_toml(&self) -> Result<String, ConfigError> {
        self.check().map_err(ConfigError::Settings)?;
        toml::to_string(self).map_err(|error| ConfigError::Settings(error.to_string()))
    }

    pub fn check(&self) -> Result<(), String> {
        let limits = &self.limits;
        within("limits.max_clients", limits.max_clients, 1..=10_000)?;
        within("limits.max_unsettled", limits.max_unsettled, 1..=1 << 20)?;
        // Below these, the largest valid request would be refused as "busy" for ever.
        within("limits.transactions_mib", limits.transactions_mib, 8..=4096)?;
        within("limits.certificates_mib", limits.certificates_mib, 40..=4096)?;
        within("limits.block_cache_mib", limits.block_cache_mib, 8..=1 << 20)?;
        within("limits.write_buffers_mib", limits.write_buffers_mib, 16..=1 << 16)?;
        within("testing.loss", self.testing.loss, 0.0..=1.0)?;
        within("delay", self.delay, Duration::ZERO..=Duration::from_secs(60))?;
        within("report_fault_for", self.report_fault_for, Duration::ZERO..=Duration::from_secs(3600))?;
        // No more than release 0.1.0 asked. One that cannot be dialled costs only that link.
        match self.seeds.iter().chain(&self.addresses).find(|peer| !is_host_and_port(&peer.address)) {
            Some(peer) => Err(format!("the address \"{}\" is not of the form host:port", printable(&peer.address))),
            None => Ok(()),
        }
    }

    pub fn settings(&self) -> Settings {
        let mut consensus = Settings::default().consensus;
        consensus.gc_depth = self.testing.gc_depth.unwrap_or(consensus.gc_depth);
        Settings {
            consensus,
            retain_epochs: (!self.archive).then_some(self.retain_epochs),
            max_unsettled: self.limits.max_unsettled,
            seeds: self.seeds.clone(),
            hold_consensus: self.testing.hold_consensus,
            keeps_history: self.archive,
            ..Settings::default()
        }
    }
}

fn within<T: PartialOrd + std::fmt::Debug>(name: &str, value: T, range: RangeInclusive<T>) -> Result<(), String> {
    if range.contains(&value) {
        return Ok(());
    }
    Err(format!("`{name}` is {value:?}, but must be from {:?} to {:?}", range.start(), range.end()))
}

fn default_retained_epochs() -> NonZeroU64 {
    DEFAULT_RETAINED_EPOCHS
}

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}
