//! The options that every command takes, and what they lead to.

use crate::{error::failure, output, values};
use anyhow::Result;
use cuttlefish_client::{
    Client, ErrorCode, NetworkConfig,
    wallet::{self, Wallet},
};
use cuttlefish_crypto::Timestamp;
use cuttlefish_protocol::Genesis;
use cuttlefish_testnet::internal::require_usable;
pub use cuttlefish_testnet::internal::{quoted, shown};
use futures_util::future::join_all;
use std::{
    collections::BTreeMap,
    fmt::Display,
    path::PathBuf,
    sync::{Arc, mpsc},
    time::Duration,
};
use tokio::sync::Mutex;

const DEFAULT_DIR: &str = "./.cuttlefish";
const GENESIS_FILE: &str = NetworkConfig::GENESIS_FILE;
const WALLET_FOLDER: &str = "wallet";

#[derive(Debug, Clone, clap::Args)]
#[command(next_help_heading = "Global options", about = None, long_about = None)]
pub struct Context {
    /// The folder that holds a network's genesis, its wallet and, for a testnet, its validators
    #[arg(long, global = true, env = "CUTTLEFISH_DIR", hide_env_values = true, default_value = DEFAULT_DIR)]
    pub dir: PathBuf,
    /// The wallet's folder, for a party with keys of its own [default: DIR/wallet]
    #[arg(long, global = true, env = "CUTTLEFISH_WALLET", hide_env_values = true, value_name = "FOLDER")]
    wallet: Option<PathBuf>,
    /// Print one JSON object on stdout, also for errors
    #[arg(long, global = true)]
    pub json: bool,
    /// How long to wait for validators
    #[arg(long, global = true, env = "CUTTLEFISH_TIMEOUT", hide_env_values = true, default_value = "30s")]
    #[arg(value_parser = values::duration, value_name = "DURATION")]
    pub timeout: Duration,
    /// Where this client is, on a testnet with --latency [default: where the testnet puts clients]
    #[arg(long, global = true, env = "CUTTLEFISH_REGION", hide_env_values = true)]
    region: Option<String>,
    #[arg(skip)]
    clients: Arc<Mutex<Vec<Client>>>,
    /// Gets the lines of `progress` and `narrate` instead of the terminal.
    #[arg(skip)]
    listener: Option<mpsc::Sender<String>>,
}

impl Context {
    /// The same options, for the network in another folder.
    pub fn with_dir(&self, dir: impl Into<PathBuf>) -> Self {
        Self { dir: dir.into(), wallet: None, region: None, ..self.with_own_clients() }
    }

    pub fn in_region(&self, region: Option<String>) -> Self {
        Self { region, ..self.clone() }
    }

    pub fn with_wallet(&self, folder: PathBuf) -> Self {
        Self { wallet: Some(folder), ..self.clone() }
    }

    pub fn with_own_clients(&self) -> Self {
        Self { clients: Arc::default(), ..self.clone() }
    }

    /// The same options, with what is said along the way kept for the caller.
    pub fn overheard(&self) -> (Self, mpsc::Receiver<String>) {
        let (listener, lines) = mpsc::channel();
        (Self { listener: Some(listener), ..self.clone() }, lines)
    }

    pub fn wallet_folder(&self) -> PathBuf {
        self.wallet.clone().unwrap_or_else(|| self.dir.join(WALLET_FOLDER))
    }

    pub fn genesis(&self) -> Result<Genesis> {
        Ok(self.stored_network()?.genesis)
    }

    /// The time on the network's clock, which a testnet can move. Without a network, the system's.
    pub fn now(&self) -> Timestamp {
        self.stored_network().map_or_else(|_| wallet::now(), |network| network.now())
    }

    pub fn wallet(&self) -> Result<Wallet> {
        Ok(Wallet::open_or_create(self.wallet_folder())?)
    }

    pub async fn client(&self) -> Result<Client> {
        self.client_of(self.network()?).await
    }

    pub async fn client_of(&self, network: NetworkConfig) -> Result<Client> {
        let client = Client::connect(network)?.with_timeout(self.timeout);
        self.clients.lock().await.push(client.clone());
        Ok(client)
    }

    /// Lets what the clients have queued leave, frees their places at the validators, and names any that lied.
    pub async fn close_clients(&self) {
        let clients = std::mem::take(&mut *self.clients.lock().await);
        join_all(clients.iter().map(Client::close)).await;
        let lies: BTreeMap<_, _> = clients.iter().flat_map(Client::lies).map(|lie| (lie.validator.key, lie)).collect();
        for lie in lies.values() {
            self.progress(format_args!("warning: {lie}; its answer was not used"));
        }
    }

    /// Fails if what is sent would reach another folder's testnet, or one in the middle of a revert.
    pub fn network(&self) -> Result<NetworkConfig> {
        let network = self.stored_network()?;
        require_usable(&self.dir, &self.command(""))?;
        match self.region.as_deref().filter(|region| !region.is_empty()) {
            Some(region) => Ok(network.in_region(region)?),
            None => Ok(network),
        }
    }

    fn stored_network(&self) -> Result<NetworkConfig> {
        self.require_network()?;
        Ok(NetworkConfig::load(&self.dir)?)
    }

    /// For the library that runs testnets.
    pub fn testnet_options(&self) -> cuttlefish_testnet::Options {
        let context = self.clone();
        cuttlefish_testnet::Options {
            program: Some(own_program()),
            wallet: self.wallet.clone(),
            timeout: self.timeout,
            progress: Some(Arc::new(move |line| context.progress(line))),
            command_prefix: Some(self.command("")),
        }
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

    /// What to type to run `arguments` on the same network.
    pub fn command(&self, arguments: impl Display) -> String {
        let implied = std::env::var_os("CUTTLEFISH_DIR").map_or_else(|| DEFAULT_DIR.into(), PathBuf::from);
        let dir = if self.dir == implied { String::new() } else { format!("--dir {} ", quoted(&self.dir)) };
        let wallet = self.wallet.as_ref().map(|wallet| format!("--wallet {} ", quoted(wallet))).unwrap_or_default();
        format!("cuttlefish {dir}{wallet}{arguments}")
    }

    /// A line about work under way, on stderr.
    pub fn progress(&self, line: impl Display) {
        match &self.listener {
            Some(listener) => drop(listener.send(line.to_string())),
            None => output::to_stderr(&line.to_string()),
        }
    }

    /// A line of a story: output for people, and progress under `--json`.
    pub fn narrate(&self, line: impl Display) {
        if self.json || self.listener.is_some() { self.progress(line) } else { output::to_stdout(&line.to_string()) }
    }
}

/// An upgrade or a rebuild may have replaced the file that this process was started from.
fn own_program() -> PathBuf {
    std::env::current_exe().ok().filter(|path| path.exists()).unwrap_or_else(|| "/proc/self/exe".into())
}
