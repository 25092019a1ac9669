//! What a testnet looks like now.

use crate::{
    Behaviour, LinkRule, Result, Testnet,
    validator::{PATIENCE, Validator},
};
use cuttlefish_crypto::{ChainId, Epoch, PublicKey, Scheme, Timestamp};
use futures_util::future::join_all;
use std::{net::SocketAddr, path::PathBuf, time::Duration};

#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Status {
    pub chain: ChainId,
    pub signatures: Scheme,
    /// The furthest that any validator is in. `None` if none answers.
    pub epoch: Option<Epoch>,
    /// The number of that epoch's rules.
    pub rules: Option<u32>,
    /// On the testnet's clock.
    pub time: Timestamp,
    /// How far that clock is ahead of the system's. After a revert it can be behind.
    pub clock_offset_ms: i64,
    /// All but the removed.
    pub validators: Vec<ValidatorStatus>,
    /// Where a client is that names no region. `None` if the testnet has no regions.
    pub client_region: Option<String>,
    /// Oldest first.
    pub link_rules: Vec<LinkRule>,
    pub gateway_url: Option<String>,
    /// `None` while it is down.
    pub gateway_pid: Option<i32>,
}

/// `epoch`, `rules`, `newest_rules`, `round` and `checkpoint` are `None` unless it is `up`.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct ValidatorStatus {
    pub index: usize,
    pub pid: Option<i32>,
    pub address: SocketAddr,
    /// `None` if its key file cannot be read.
    pub key: Option<PublicKey>,
    pub metrics_url: String,
    /// Its store alone, not its keys.
    pub data_dir: PathBuf,
    pub log: PathBuf,
    /// `None` if the testnet has no regions.
    pub region: Option<String>,
    pub byzantine: Option<Behaviour>,
    pub holds_consensus: bool,
    /// Whether it serves requests.
    pub up: bool,
    /// `open`, `closing`, `starting` or `following` if it is up, and otherwise `down`, `paused` or `unresponsive`.
    pub state: String,
    pub epoch: Option<Epoch>,
    pub rules: Option<u32>,
    /// The newest rules that its program knows.
    pub newest_rules: Option<u32>,
    pub round: Option<u64>,
    /// The newest certified one.
    pub checkpoint: Option<u64>,
}

impl Testnet {
    pub async fn status(&self) -> Result<Status> {
        let (validators, network) = (self.validators()?, self.context.network()?);
        let patience = self.context.timeout.min(PATIENCE);
        let geography = network.geography()?;
        let region = |site| geography.region(site).map(String::from);
        let status =
            async |one: &Validator| ValidatorStatus::of(one, region(geography.validator(one.index)), patience).await;
        let validators = join_all(validators.iter().map(status)).await;
        Ok(Status {
            chain: network.genesis.chain(),
            signatures: network.genesis.signatures,
            epoch: validators.iter().filter_map(|validator| validator.epoch).max(),
            rules: validators.iter().filter_map(|validator| validator.rules).max(),
            time: network.now(),
            clock_offset_ms: network.timeline().clock_offset_ms,
            validators,
            client_region: region(geography.client()),
            link_rules: geography.rules().to_vec(),
            gateway_url: network.gateway_url,
            gateway_pid: self.gateway().pid().map(|pid| pid.as_raw()),
        })
    }
}

impl ValidatorStatus {
    async fn of(validator: &Validator, region: Option<String>, patience: Duration) -> Self {
        let health = validator.health(patience).await;
        let health = health.as_ref();
        let pid = validator.process.pid().map(|pid| pid.as_raw());
        let state = match (health, pid) {
            (Some(health), _) => health.phase.clone(),
            (None, None) => "down".into(),
            (None, Some(_)) if validator.process.is_paused() => "paused".into(),
            (None, Some(_)) => "unresponsive".into(),
        };
        Self {
            index: validator.index,
            pid,
            address: validator.config.listen,
            key: validator.key().ok(),
            metrics_url: validator.url("metrics"),
            data_dir: validator.data_dir(),
            log: validator.process.log_file(),
            region,
            byzantine: validator.config.testing.byzantine,
            holds_consensus: validator.config.testing.hold_consensus,
            up: health.is_some(),
            state,
            epoch: health.map(|health| health.epoch),
            rules: health.map(|health| health.rules),
            newest_rules: health.map(|health| health.newest_rules),
            round: health.map(|health| health.round),
            checkpoint: health.map(|health| health.checkpoint),
        }
    }
}
