//! Whether the validators at a testnet's addresses are those of its folder, and fit to be used.

use crate::{
    context::{Context, GENESIS_FILE},
    error::{Result, failed},
    files::shown,
    http,
    manifest::{MANIFEST_FILE, Manifest},
    snapshots::UNFINISHED_REVERT,
    validator::Validator,
};
use cuttlefish_client::NetworkConfig;
use cuttlefish_config::{Config, Health, read_genesis};
use cuttlefish_geography::Geography;
use cuttlefish_protocol::timeline::Timeline;
use std::{path::Path, time::Duration};

const PATIENCE: Duration = Duration::from_secs(2);

impl Context {
    /// The network, for whatever will send to it.
    pub fn own_network(&self) -> Result<NetworkConfig> {
        let network = self.network()?;
        require_usable(&self.dir, &self.command(""))?;
        Ok(network)
    }
}

/// Passes any folder that holds no testnet. `command` is how a command on this folder begins.
pub fn require_usable(dir: &Path, command: &str) -> Result<()> {
    require_no_revert(dir, command)?;
    require_no_twin(dir)
}

fn require_no_revert(dir: &Path, command: &str) -> Result<()> {
    if dir.join(UNFINISHED_REVERT).exists() {
        let advice = format!("`{command}testnet up --detach` finishes it");
        return Err(failed(format!("a revert of the testnet is under way or was interrupted; {advice}")));
    }
    Ok(())
}

/// A copy of a folder has the keys and the ports of the original, so what is sent for one reaches whichever is running.
pub fn require_no_twin(dir: &Path) -> Result<()> {
    let Ok(manifest) = Manifest::read(dir) else { return Ok(()) };
    let validators = manifest.active().filter_map(|index| Validator::open(dir, index).ok());
    let (own, absent): (Vec<_>, Vec<_>) = validators.partition(Validator::runs_here);
    for validator in &absent {
        let is_twin = match http::agent(PATIENCE).get(validator.url("health")).call() {
            Ok(mut answer) => {
                let body = answer.body_mut().read_to_vec().unwrap_or_default();
                let health = serde_json::from_slice::<Health>(&body).ok().filter(|health| health.phase != "opening");
                health.is_some_and(|health| validator.key().is_ok_and(|key| key == health.key))
            }
            // It may be a paused twin. With nothing of this folder running, nothing is lost by assuming so.
            Err(ureq::Error::Timeout(_)) => own.is_empty(),
            Err(_) => false,
        };
        if is_twin && !validator.runs_here() {
            return Err(failed(format!(
                "validator {} is not running from {}, yet its address {} is in use: this folder and another are copies \
                 of one testnet; use the one that is running, or run `testnet down` there first",
                validator.index,
                shown(dir),
                validator.config.listen
            )));
        }
    }
    Ok(())
}

/// Ties a validator whose configuration is in a testnet's folder to that testnet's timeline, whoever starts it.
pub fn join_timeline(config_file: &Path, config: &mut Config) {
    let dir = config_file.with_file_name("..");
    if dir.join(MANIFEST_FILE).exists() && belongs_to(&dir, config) {
        config.testing.timeline.get_or_insert_with(|| dir.join(Timeline::FILE));
    }
}

/// The same for the geography of a testnet, or of any network whose folder has one.
pub fn join_geography(config_file: &Path, config: &mut Config) {
    let dir = config_file.with_file_name("..");
    let file = dir.join(Geography::FILE);
    if (dir.join(MANIFEST_FILE).exists() || file.exists()) && belongs_to(&dir, config) {
        config.testing.links.get_or_insert(file);
    }
}

/// A validator of another chain may merely lie in a network's folder.
fn belongs_to(dir: &Path, config: &Config) -> bool {
    read_genesis(dir.join(GENESIS_FILE)).ok() == read_genesis(&config.genesis).ok()
}

/// In the middle of a revert, some stores have gone back and others have not.
pub fn require_startable(config_file: &Path) -> Result<()> {
    require_no_revert(&config_file.with_file_name(".."), "cuttlefish ")
}
