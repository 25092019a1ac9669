//! One validator of a testnet: its files, its process and what it says of itself.

use crate::{
    error::{Explain, Result, failed},
    files,
    genesis::layout::{CONFIG_FILE, validator_folder},
    http, ports,
    process::Process,
};
use cuttlefish_client::{NetworkConfig, ValidatorLink};
use cuttlefish_config::{Config, Health};
use cuttlefish_crypto::{PublicKey, ValidatorKeys};
use cuttlefish_protocol::wire::{Order, Phase};
use nix::{
    fcntl::{FcntlArg, fcntl},
    libc,
};
use std::{
    ffi::OsStr,
    fs::File,
    path::{Path, PathBuf},
    time::Duration,
};

pub const POLL: Duration = Duration::from_millis(20);
/// For one answer from `/health`.
pub const PATIENCE: Duration = Duration::from_secs(5);

#[derive(Debug, Clone)]
pub struct Validator {
    /// Counts the testnet's validators in the order of their creation, whatever their place in a committee.
    pub index: usize,
    pub process: Process,
    /// As written, with paths relative to the folder.
    pub config: Config,
}

impl Validator {
    pub fn open(dir: &Path, index: usize) -> Result<Self> {
        let folder = validator_folder(dir, index);
        let config = Config::read(folder.join(CONFIG_FILE))?;
        Ok(Self { index, process: Process::at(folder), config })
    }

    pub fn config_file(&self) -> PathBuf {
        self.process.folder().join(CONFIG_FILE)
    }

    pub fn data_dir(&self) -> PathBuf {
        self.process.folder().join(&self.config.store)
    }

    pub fn keys(&self) -> Result<ValidatorKeys> {
        Ok(cuttlefish_config::read_key_file(self.process.folder().join(&self.config.key))?)
    }

    pub fn key(&self) -> Result<PublicKey> {
        Ok(self.keys()?.identity().public())
    }

    pub fn url(&self, page: &str) -> String {
        format!("http://{}/{page}", self.config.metrics)
    }

    /// Says whether anything changed. A running process keeps what it has read.
    pub fn reconfigure(&mut self, change: impl FnOnce(&mut Config)) -> Result<bool> {
        let before = self.config.to_toml()?;
        change(&mut self.config);
        let after = self.config.to_toml()?;
        if after != before {
            files::write(&self.config_file(), &after)?;
        }
        Ok(after != before)
    }

    /// The caller holds the testnet's lock.
    pub fn ensure_started(&self, program: &Path) -> Result<()> {
        if self.process.is_running() {
            return self.process.signal(nix::sys::signal::Signal::SIGCONT);
        }
        let (index, Config { listen, metrics, .. }) = (self.index, &self.config);
        if !ports::await_release(*listen, *metrics) {
            return Err(failed(format!(
                "validator {index} needs UDP {listen} and TCP {metrics}; stop the other program that is using one"
            )));
        }
        // Release 0.1.0 wrote none.
        files::keep_out_of_git(self.process.folder())?;
        ports::claim(listen.port(), self.process.folder());
        let config = validator_folder(Path::new(""), index).join(CONFIG_FILE);
        // Only people need `--dir`, to tell testnets apart in a list of processes.
        let dir = self.process.folder().parent().unwrap_or(Path::new("."));
        let [node, run, config_flag, dir_flag] = ["node", "run", "--config", "--dir"].map(OsStr::new);
        self.process.spawn(program, &[node, run, config_flag, config.as_os_str(), dir_flag, dir.as_os_str()])
    }

    /// Whether a process has this folder's store open, also one that was started by hand.
    pub fn runs_here(&self) -> bool {
        self.process.is_running() || is_write_locked(&self.data_dir().join("LOCK"))
    }

    /// A link that may give orders. It waits for a validator that is starting.
    pub fn link(&self, network: &NetworkConfig) -> Result<ValidatorLink> {
        Ok(ValidatorLink::as_operator(network, &self.config.listen.to_string(), self.keys()?.identity())?)
    }

    pub async fn order(&self, network: &NetworkConfig, order: Order) -> Result<()> {
        self.link(network)?.order(order).await.explain(format!("validator {} did not take the order", self.index))
    }

    /// `None` unless it is running and serves requests.
    pub async fn health(&self, patience: Duration) -> Option<Health> {
        if !self.process.is_running() || self.process.is_paused() {
            return None;
        }
        let (url, key) = (self.url("health"), self.key().ok()?);
        let ask = move || {
            let mut response =
                http::agent(patience).get(url).call().ok().filter(|response| response.status().is_success())?;
            serde_json::from_slice::<Health>(&response.body_mut().read_to_vec().ok()?).ok()
        };
        // The answer could be from another testnet's validator that has taken the port.
        tokio::task::spawn_blocking(ask).await.ok()?.filter(|health| health.key == key)
    }
}

/// RocksDB holds a POSIX lock, which `flock` does not see.
fn is_write_locked(path: &Path) -> bool {
    let (write, whole) = (libc::F_WRLCK as _, libc::SEEK_SET as _);
    let mut lock = libc::flock { l_type: write, l_whence: whole, l_start: 0, l_len: 0, l_pid: 0 };
    File::open(path).is_ok_and(|file| fcntl(file, FcntlArg::F_GETLK(&mut lock)).is_ok()) && lock.l_type == write
}

/// Fails as soon as the process exits.
pub async fn await_health(validator: &Validator, wanted: impl Fn(&Health) -> bool) -> Result<Health> {
    loop {
        if let Some(health) = validator.health(PATIENCE).await.filter(&wanted) {
            return Ok(health);
        }
        if !validator.process.is_running() {
            return Err(failed(validator.process.obituary()));
        }
        tokio::time::sleep(POLL).await;
    }
}

/// Those that answer, with their answers.
pub async fn survey(validators: &[Validator]) -> Vec<(&Validator, Health)> {
    let ask = async |validator| Some((validator, Validator::health(validator, PATIENCE).await?));
    futures_util::future::join_all(validators.iter().map(ask)).await.into_iter().flatten().collect()
}

pub fn is_open(health: &Health) -> bool {
    health.phase == Phase::Open.to_string()
}

pub fn is_following(health: &Health) -> bool {
    health.phase == Phase::Following.to_string()
}
