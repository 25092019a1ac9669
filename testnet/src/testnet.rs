//! A network on this machine, with each validator in a process of its own.

use crate::{
    Misbehaviour, attendance,
    context::{Context, GENESIS_FILE, Options, WALLET_FOLDER},
    error::{Error, Result, failed, failure, usage},
    files::{self, shown},
    genesis::layout::{UNFINISHED_MARKER, validator_folder},
    manifest::{MANIFEST_FILE, Manifest, Role},
    process::Process,
    snapshots::UNFINISHED_REVERT,
    validator::{Validator, await_health},
};
use cuttlefish_client::{
    Client, ErrorCode, NetworkConfig,
    wallet::{Spender, Wallet},
};
use cuttlefish_protocol::Address;
use nix::sys::signal::Signal;
use std::{
    fs::File,
    path::{Path, PathBuf},
};

/// The testnet in a folder. Its state is in its files and processes, so any number of these, and the command line, may
/// handle it at once. Validators go by their index, from 0 in the order of their creation.
#[derive(Clone)]
pub struct Testnet {
    pub(crate) context: Context,
    /// Absolute, since other processes are given paths under it.
    pub(crate) dir: PathBuf,
}

impl Testnet {
    /// Creates and starts nothing: [`up`](Self::up) does. Fails if there is no `cuttlefish` program.
    pub fn at(dir: impl Into<PathBuf>, options: Options) -> Result<Self> {
        let context = Context::new(dir.into(), options)?;
        Ok(Self { dir: std::path::absolute(&context.dir)?.components().collect(), context })
    }

    /// What `cuttlefish --dir` takes.
    pub fn dir(&self) -> &Path {
        &self.dir
    }

    pub fn network(&self) -> Result<NetworkConfig> {
        self.context.own_network()
    }

    /// Holds the keys of the funded accounts: `alice`, `bob`, `carol`, `dave` and those of [`Settings::fund`].
    ///
    /// [`Settings::fund`]: crate::Settings::fund
    pub fn wallet(&self) -> Result<Wallet> {
        Ok(Wallet::open(&self.context.wallet_folder)?)
    }

    pub fn address(&self, account: &str) -> Result<Address> {
        Ok(self.wallet()?.address(account)?)
    }

    /// A new client. Call it inside a Tokio runtime.
    pub fn client(&self) -> Result<Client> {
        self.context.client()
    }

    /// Spends for an account of the wallet, with a new client. Call it inside a Tokio runtime.
    pub fn spender(&self, account: &str) -> Result<Spender> {
        let wallet = self.wallet()?;
        Ok(Spender::new(self.client()?, wallet.keyring(&[wallet.address(account)?])?).with_journal(wallet))
    }

    pub(crate) fn require_testnet(&self) -> Result<()> {
        if self.exists() {
            return Ok(());
        }
        self.context.require_network()?;
        Err(self.not_a_testnet())
    }

    /// Neither a testnet, however unfinished, nor any other network.
    fn is_vacant(&self) -> bool {
        !self.exists() && !self.dir.join(GENESIS_FILE).exists()
    }

    fn exists(&self) -> bool {
        self.dir.join(MANIFEST_FILE).exists()
    }

    fn not_a_testnet(&self) -> Error {
        let dir = shown(&self.context.dir);
        failure(
            ErrorCode::NotFound,
            format!("{dir} holds a network that `testnet up` did not make; choose another --dir"),
        )
    }

    /// Held while files change and processes start or stop, and never while waiting for the network.
    pub(crate) fn lock(&self) -> Result<File> {
        self.require_testnet()?;
        self.lock_folder()
    }

    /// The same, where there may be no testnet yet.
    pub(crate) fn lock_folder(&self) -> Result<File> {
        let lock = files::lock_folder(&self.dir)?;
        attendance::is_attended(&self.dir)?;
        Ok(lock)
    }

    pub(crate) fn manifest(&self) -> Result<Manifest> {
        self.require_testnet()?;
        Manifest::read(&self.dir)
    }

    /// All but the removed.
    pub(crate) fn validators(&self) -> Result<Vec<Validator>> {
        self.manifest()?.active().map(|index| Validator::open(&self.dir, index)).collect()
    }

    pub(crate) fn validator(&self, index: usize) -> Result<Validator> {
        let manifest = self.manifest()?;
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
            return Err(failed(format!("validator {index} is not running; start it with `{start}`")));
        }
        Ok(validator)
    }

    /// SIGKILL. Returns when the process is gone.
    pub fn kill(&self, index: usize) -> Result<()> {
        let _lock = self.lock()?;
        self.validator(index)?.process.kill()
    }

    /// Starts a validator that is down. Returns when it serves requests, which can be before it has caught up.
    pub async fn start(&self, index: usize) -> Result<()> {
        let validator = self.validator(index)?;
        self.lock().and_then(|_lock| {
            self.context.own_network()?;
            validator.ensure_started(&self.context.program)
        })?;
        let awaited = format!("validator {index} to start");
        self.context.bounded(awaited, await_health(&validator, |_| true)).await.map(drop)
    }

    /// Restarts one validator with another behaviour, and leaves the others as they are.
    #[doc(hidden)]
    pub async fn restart_as(&self, chosen: &Misbehaviour) -> Result<()> {
        self.lock().and_then(|_lock| {
            let mut validator = self.validator(chosen.index)?;
            validator.process.kill()?;
            validator.reconfigure(|config| config.testing.byzantine = chosen.behaviour)
        })?;
        self.start(chosen.index).await
    }

    /// SIGSTOP.
    pub fn pause(&self, index: usize) -> Result<()> {
        self.running_validator(index)?.process.pause()
    }

    /// SIGCONT.
    pub fn resume(&self, index: usize) -> Result<()> {
        self.running_validator(index)?.process.signal(Signal::SIGCONT)
    }

    /// Every process that has a log, or that of one validator.
    #[doc(hidden)]
    pub fn processes(&self, index: Option<usize>) -> Result<Vec<Process>> {
        self.require_testnet()?;
        let mut processes = attendance::services(&self.dir);
        if let Some(index) = index {
            processes.retain(|process| process.folder() == validator_folder(&self.dir, index));
            if processes.is_empty() {
                self.validator(index)?;
            }
        }
        Ok(processes)
    }

    /// Stops every process, and keeps the data. Says whether there was a testnet: cleaning up what is not there succeeds.
    pub fn down(&self) -> Result<bool> {
        if self.is_vacant() {
            return Ok(false);
        }
        let _lock = self.lock()?;
        attendance::stop_everything(&self.dir, false)?;
        Ok(true)
    }

    /// Stops every process, and deletes what the testnet wrote and nothing else. Says whether there was a testnet.
    pub fn reset(&self, keep_wallet: bool) -> Result<bool> {
        if self.is_vacant() {
            return Ok(false);
        }
        let _lock = self.lock()?;
        attendance::stop_everything(&self.dir, false)?;
        self.delete_gateway()?;
        self.delete_snapshots()?;
        self.delete_prometheus_config()?;
        self.delete_geography()?;
        let names = NetworkConfig::FILES.iter().chain([&UNFINISHED_MARKER, &UNFINISHED_REVERT]);
        let mut doomed: Vec<_> = names.map(|name| self.dir.join(name)).collect();
        let entries = std::fs::read_dir(&self.dir)?.flatten().map(|entry| entry.path());
        doomed
            .extend(entries.filter(|path| is_process_folder(&path.file_name().unwrap_or_default().to_string_lossy())));
        doomed.extend((!keep_wallet).then(|| self.dir.join(WALLET_FOLDER)));
        // Last, so that an interrupted reset can be repeated.
        doomed.push(self.dir.join(MANIFEST_FILE));
        doomed.iter().try_for_each(|path| files::remove(path))?;
        Ok(true)
    }
}

fn is_process_folder(name: &str) -> bool {
    name == attendance::WATCHDOG || name.strip_prefix("validator-").is_some_and(|index| index.parse::<usize>().is_ok())
}
