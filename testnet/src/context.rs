//! A network's folder, and the options with which it is handled.

use crate::{
    error::{Result, failure},
    files::{quoted, shown},
    program,
};
use cuttlefish_client::{Client, ErrorCode, NetworkConfig, wallet::Wallet};
use cuttlefish_protocol::Genesis;
use std::{fmt::Display, path::PathBuf, sync::Arc, time::Duration};

pub const GENESIS_FILE: &str = NetworkConfig::GENESIS_FILE;
pub const WALLET_FOLDER: &str = "wallet";

type Listener = Arc<dyn Fn(&str) + Send + Sync>;

/// How to handle a testnet. Fields may be added, so end with `..Options::default()`.
#[derive(Clone)]
pub struct Options {
    /// The `cuttlefish` program. Without it, the variable `CUTTLEFISH` names it, or else it is looked for on PATH.
    pub program: Option<PathBuf>,
    /// The wallet's folder, if it is not `wallet` in the testnet's.
    pub wallet: Option<PathBuf>,
    /// How long to wait for validators. The default is 30 s.
    pub timeout: Duration,
    /// Gets lines about work under way.
    pub progress: Option<Listener>,
    /// How a command that an error advises begins.
    #[doc(hidden)]
    pub command_prefix: Option<String>,
}

impl Default for Options {
    fn default() -> Self {
        Self { program: None, wallet: None, timeout: Duration::from_secs(30), progress: None, command_prefix: None }
    }
}

#[derive(Clone)]
pub struct Context {
    /// As it was given.
    pub dir: PathBuf,
    pub program: PathBuf,
    pub wallet_folder: PathBuf,
    pub timeout: Duration,
    listener: Option<Listener>,
    command_prefix: String,
}

impl Context {
    pub fn new(dir: PathBuf, options: Options) -> Result<Self> {
        Ok(Self {
            program: program::find(options.program)?,
            wallet_folder: options.wallet.unwrap_or_else(|| dir.join(WALLET_FOLDER)),
            timeout: options.timeout,
            listener: options.progress,
            command_prefix: options.command_prefix.unwrap_or_else(|| format!("cuttlefish --dir {} ", quoted(&dir))),
            dir,
        })
    }

    pub fn genesis(&self) -> Result<Genesis> {
        Ok(self.network()?.genesis)
    }

    pub fn wallet(&self) -> Result<Wallet> {
        Ok(Wallet::open_or_create(&self.wallet_folder)?)
    }

    pub fn client(&self) -> Result<Client> {
        Ok(Client::connect(self.own_network()?)?.with_timeout(self.timeout))
    }

    /// Closes the client afterwards, which frees its places at the validators.
    pub async fn with_client<T>(&self, work: impl AsyncFnOnce(&Client) -> Result<T>) -> Result<T> {
        let client = self.client()?;
        let outcome = work(&client).await;
        client.close().await;
        outcome
    }

    pub fn network(&self) -> Result<NetworkConfig> {
        self.require_network()?;
        Ok(NetworkConfig::load(&self.dir)?)
    }

    /// The caller holds the folder's lock.
    pub fn edit_network(&self, edit: impl FnOnce(&mut NetworkConfig)) -> Result<()> {
        let mut network = self.network()?;
        edit(&mut network);
        Ok(network.save(&self.dir)?)
    }

    pub fn require_network(&self) -> Result<()> {
        if self.dir.join(GENESIS_FILE).exists() {
            return Ok(());
        }
        let start = self.command("testnet up --detach");
        Err(failure(
            ErrorCode::NotFound,
            format!("there is no network in {}; start one with `{start}`", shown(&self.dir)),
        ))
    }

    /// Gives `work` up after `--timeout`. `awaited` completes "waiting for".
    pub async fn bounded<T>(&self, awaited: impl Display, work: impl Future<Output = Result<T>>) -> Result<T> {
        tokio::time::timeout(self.timeout, work).await.unwrap_or_else(|_| {
            let (waited, status) = (humantime::format_duration(self.timeout), self.command("testnet status"));
            let message = format!("gave up after {waited} waiting for {awaited}; see `{status}`, or raise --timeout");
            Err(failure(ErrorCode::Timeout, message))
        })
    }

    /// What to type to run `arguments` on the same network.
    pub fn command(&self, arguments: impl Display) -> String {
        format!("{}{arguments}", self.command_prefix)
    }

    pub fn progress(&self, line: impl Display) {
        if let Some(listener) = &self.listener {
            listener(&line.to_string());
        }
    }
}
