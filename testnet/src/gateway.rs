//! A testnet's gateway: a process beside the validators, whose address `network.toml` keeps.

use crate::{
    Testnet,
    error::{Result, failed},
    files,
    http::chain_at,
    ports,
    process::Process,
    validator::{PATIENCE, POLL},
};
use nix::sys::signal::Signal;
use std::{ffi::OsStr, net::SocketAddr};

impl Testnet {
    /// The URL of the HTTP API, the faucet and the explorer. Starts the gateway if it is not running, as in a throw-away
    /// testnet.
    pub async fn gateway_url(&self) -> Result<String> {
        self.lock().and_then(|_lock| self.ensure_gateway())?;
        self.await_gateway().await
    }

    pub(crate) fn gateway(&self) -> Process {
        Process::at(self.dir.join("gateway"))
    }

    /// The caller holds the lock. Nothing but `network.toml` names its port, so it moves if that is taken.
    pub(crate) fn ensure_gateway(&self) -> Result<()> {
        let process = self.gateway();
        if process.is_running() {
            return process.signal(Signal::SIGCONT);
        }
        let url = self.context.network()?.gateway_url.filter(|_| process.log_file().exists());
        let kept = url.and_then(|url| url.strip_prefix("http://")?.parse::<SocketAddr>().ok());
        let address = match kept.filter(|address| ports::await_release(*address, *address)) {
            Some(address) => address,
            None => {
                let address = ports::reserve(process.folder())?;
                self.context.edit_network(|network| network.gateway_url = Some(format!("http://{address}")))?;
                address
            }
        };
        let (address, wallet) = (address.to_string(), std::path::absolute(&self.context.wallet_folder)?);
        let timeout = humantime::format_duration(self.context.timeout).to_string();
        let mut arguments = ["gateway", "--listen", &address, "--timeout", &timeout, "--dir"].map(OsStr::new).to_vec();
        arguments.extend([self.dir.as_os_str(), "--wallet".as_ref(), wallet.as_os_str()]);
        // A wallet that has lost the faucet's key must not keep the testnet from starting.
        arguments.extend(self.context.wallet()?.secret_key("faucet").is_ok().then_some(OsStr::new("--staging")));
        process.spawn(&self.context.program, &arguments)
    }

    pub(crate) async fn await_gateway(&self) -> Result<String> {
        let network = self.context.network()?;
        let (chain, url) = (network.genesis.chain(), network.gateway_url.unwrap_or_default());
        let serving = async {
            loop {
                let asked = url.clone();
                let served = tokio::task::spawn_blocking(move || chain_at(&asked, PATIENCE).ok()).await;
                if served.map_err(failed)? == Some(chain) {
                    return Ok(url);
                }
                if !self.gateway().is_running() {
                    return Err(failed(self.gateway().obituary()));
                }
                tokio::time::sleep(POLL).await;
            }
        };
        self.context.bounded("the gateway to be ready", serving).await
    }

    /// Its files one by one: `gateway` is a name that a folder of the user's could have too.
    pub(crate) fn delete_gateway(&self) -> Result<()> {
        let process = self.gateway();
        ["pid", "log", "log.old"].iter().try_for_each(|name| files::remove(&process.folder().join(name)))?;
        let _ = std::fs::remove_dir(process.folder());
        Ok(())
    }
}
