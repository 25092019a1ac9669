//! A testnet's gateway: a process beside the validators, whose address `network.toml` keeps.

use super::{PATIENCE, POLL, Testnet, ports, process::Process};
use crate::{files, http::chain_at};
use anyhow::{Result, bail};
use nix::sys::signal::Signal;
use std::{ffi::OsStr, net::SocketAddr};

impl Testnet {
    pub(super) fn gateway(&self) -> Process {
        Process::at(self.dir.join("gateway"))
    }

    /// The caller holds the lock. Nothing but `network.toml` names its port, so it moves if that is taken.
    pub(super) fn ensure_gateway(&self) -> Result<()> {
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
        let (address, wallet) = (address.to_string(), std::path::absolute(self.context.wallet_folder())?);
        let mut arguments = ["gateway", "--listen", &address, "--dir"].map(OsStr::new).to_vec();
        arguments.extend([self.dir.as_os_str(), "--wallet".as_ref(), wallet.as_os_str()]);
        // A wallet that has lost the faucet's key must not keep the testnet from starting.
        arguments.extend(self.context.wallet()?.secret_key("faucet").is_ok().then_some(OsStr::new("--staging")));
        process.spawn(&arguments)
    }

    pub(super) async fn await_gateway(&self) -> Result<()> {
        let network = self.context.network()?;
        let (chain, url) = (network.genesis.chain(), network.gateway_url.unwrap_or_default());
        let serving = async {
            loop {
                let url = url.clone();
                if tokio::task::spawn_blocking(move || chain_at(&url, PATIENCE).ok()).await? == Some(chain) {
                    return Ok(());
                }
                if !self.gateway().is_running() {
                    bail!(self.gateway().obituary());
                }
                tokio::time::sleep(POLL).await;
            }
        };
        self.context.bounded("the gateway to be ready", serving).await
    }

    /// Its files one by one: `gateway` is a name that a folder of the user's could have too.
    pub(super) fn delete_gateway(&self) -> Result<()> {
        let process = self.gateway();
        ["pid", "log", "log.old"].iter().try_for_each(|name| files::remove(&process.folder().join(name)))?;
        let _ = std::fs::remove_dir(process.folder());
        Ok(())
    }
}
