//! A network on this machine, with each validator in a process of its own.

mod attendance;
#[path = "../../cli/src/testnet/command.rs"]
mod command;
mod committee;
mod epochs;
mod gateway;
#[path = "../../cli/src/testnet/logs.rs"]
mod logs;
mod manifest;
mod partition;
mod ports;
mod process;
mod status;
mod throwaway;
mod up;
mod validator;

pub use crate::genesis::settings::Settings;
pub use command::Command;
pub use process::record_own_pid;
pub use throwaway::Throwaway;

use crate::{
    context::{Context, WALLET_FOLDER, shown},
    error::{failure, usage},
    files,
    genesis::layout::UNFINISHED_MARKER,
};
use anyhow::{Result, bail};
use cuttlefish_client::ErrorCode;
use cuttlefish_node::Health;
use manifest::{MANIFEST_FILE, Manifest, Role};
use process::Process;
use std::{fs::File, path::PathBuf, time::Duration};
use validator::Validator;

const POLL: Duration = Duration::from_millis(20);
/// For one answer from `/health`.
const PATIENCE: Duration = Duration::from_secs(5);

pub struct Testnet {
    context: Context,
    /// Absolute, since other processes are given paths under it.
    dir: PathBuf,
}

impl Testnet {
    fn at(context: &Context) -> Result<Self> {
        Ok(Self { context: context.clone(), dir: std::path::absolute(&context.dir)?.components().collect() })
    }

    pub fn open(context: &Context) -> Result<Self> {
        let testnet = Self::at(context)?;
        if !testnet.exists() {
            context.require_network()?;
            return Err(testnet.not_a_testnet());
        }
        Ok(testnet)
    }

    fn exists(&self) -> bool {
        self.dir.join(MANIFEST_FILE).exists()
    }

    fn not_a_testnet(&self) -> anyhow::Error {
        let dir = shown(&self.context.dir);
        failure(
            ErrorCode::NotFound,
            format!("{dir} holds a network that `testnet up` did not make; choose another --dir"),
        )
    }

    /// Held while files change and processes start or stop, and never while waiting for the network.
    fn lock(&self) -> Result<File> {
        let lock = files::lock_folder(&self.dir)?;
        attendance::is_attended(&self.dir)?;
        Ok(lock)
    }

    /// All but the removed.
    fn validators(&self) -> Result<Vec<Validator>> {
        Manifest::read(&self.dir)?.active().map(|index| Validator::open(&self.dir, index)).collect()
    }

    fn validator(&self, index: usize) -> Result<Validator> {
        let manifest = Manifest::read(&self.dir)?;
        let active = manifest.active().map(|index| index.to_string()).collect::<Vec<_>>().join(", ");
        match manifest.validators.get(index) {
            Some(Role::Member | Role::Joining) => Validator::open(&self.dir, index),
            Some(Role::Removed) => Err(usage(format!("validator {index} was removed; this testnet has {active}"))),
            None => Err(usage(format!("there is no validator {index}; this testnet has {active}"))),
        }
    }

    fn running_validator(&self, index: usize) -> Result<Validator> {
        let validator = self.validator(index)?;
        if !validator.process.is_running() {
            let start = self.context.command(format_args!("testnet start {index}"));
            bail!("validator {index} is not running; start it with `{start}`");
        }
        Ok(validator)
    }

    /// SIGKILL. Returns when the process is gone.
    fn kill(&self, index: usize) -> Result<()> {
        let _lock = self.lock()?;
        self.validator(index)?.process.kill()
    }

    /// Returns when it serves requests, which can be before it has caught up.
    async fn start(&self, index: usize) -> Result<()> {
        let validator = self.validator(index)?;
        self.lock().and_then(|_lock| validator.ensure_started())?;
        let awaited = format!("validator {index} to start");
        self.context.bounded(awaited, await_health(&validator, |_| true)).await.map(drop)
    }

    fn down(&self) -> Result<()> {
        let _lock = self.lock()?;
        attendance::stop_everything(&self.dir, false)
    }

    /// Deletes only what a testnet writes, and the manifest last, so that an interrupted reset can be repeated.
    fn reset(&self, keep_wallet: bool) -> Result<()> {
        let _lock = self.lock()?;
        attendance::stop_everything(&self.dir, false)?;
        self.delete_gateway()?;
        let names = cuttlefish_client::NetworkConfig::FILES.iter().chain([&UNFINISHED_MARKER]);
        let mut doomed: Vec<_> = names.map(|name| self.dir.join(name)).collect();
        let entries = std::fs::read_dir(&self.dir)?.flatten().map(|entry| entry.path());
        doomed
            .extend(entries.filter(|path| is_process_folder(&path.file_name().unwrap_or_default().to_string_lossy())));
        doomed.extend((!keep_wallet).then(|| self.dir.join(WALLET_FOLDER)));
        doomed.push(self.dir.join(MANIFEST_FILE));
        doomed.iter().try_for_each(|path| files::remove(path))
    }
}

fn is_process_folder(name: &str) -> bool {
    name == attendance::WATCHDOG || name.strip_prefix("validator-").is_some_and(|index| index.parse::<usize>().is_ok())
}

/// Fails as soon as the process exits.
async fn await_health(validator: &Validator, wanted: impl Fn(&Health) -> bool) -> Result<Health> {
    loop {
        if let Some(health) = validator.health(PATIENCE).await.filter(&wanted) {
            return Ok(health);
        }
        if !validator.process.is_running() {
            bail!(validator.process.obituary());
        }
        tokio::time::sleep(POLL).await;
    }
}

/// Those that answer, with their answers.
async fn survey(validators: &[Validator]) -> Vec<(&Validator, Health)> {
    let ask = async |validator| Some((validator, Validator::health(validator, PATIENCE).await?));
    futures_util::future::join_all(validators.iter().map(ask)).await.into_iter().flatten().collect()
}

fn is_open(health: &Health) -> bool {
    health.phase == cuttlefish_protocol::wire::Phase::Open.to_string()
}

fn is_following(health: &Health) -> bool {
    health.phase == cuttlefish_protocol::wire::Phase::Following.to_string()
}
