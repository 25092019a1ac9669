//! A testnet's gateway: a process beside the validators, whose address `network.toml` keeps.

use crate::{
    Options, Settings, Testnet,
    error::{Result, failed, usage},
    files,
    http::chain_at,
    ports,
    process::Process,
    validator::{PATIENCE, POLL},
};
use nix::sys::signal::Signal;
use serde::{Deserialize, Serialize};
use std::{
    ffi::OsStr,
    net::{Ipv4Addr, SocketAddr},
    num::NonZeroU16,
};

const SETTINGS_FILE: &str = "gateway.toml";
const FORMAT: u32 = 1;

#[derive(PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct GatewaySettings {
    format: u32,
    port: Option<NonZeroU16>,
    allow_origins: Vec<String>,
}

impl GatewaySettings {
    fn address(&self) -> Option<SocketAddr> {
        self.port.map(|port| (Ipv4Addr::LOCALHOST, port.get()).into())
    }
}

fn require_free(address: SocketAddr) -> Result<()> {
    let advice = "free it, or choose another --gateway-port";
    ports::await_tcp_release(address)
        .map_err(|cause| failed(format!("the gateway cannot have TCP {address} ({cause}); {advice}")))
}

impl Testnet {
    /// The URL of the HTTP API, the faucet and the explorer. Starts the gateway if it is not running, as in a throw-away
    /// testnet.
    pub async fn gateway_url(&self) -> Result<String> {
        self.context.own_network()?;
        self.lock().and_then(|_lock| self.ensure_gateway())?;
        self.await_gateway().await
    }

    pub(crate) fn gateway(&self) -> Process {
        Process::at(self.dir.join("gateway"))
    }

    /// The kept settings with these changes. It fails, before anything has changed, if they ask for a port that is taken.
    pub(crate) fn plan_gateway(&self, settings: &Settings) -> Result<GatewaySettings> {
        let mut planned = self.gateway_settings()?;
        if let Some(port) = settings.gateway_port {
            planned.port = NonZeroU16::new(port);
        }
        if let Some(origins) = &settings.allow_origins {
            planned.allow_origins = origins.clone();
        }
        let serving = self.gateway_address().filter(|_| self.gateway().is_running());
        if let Some(wanted) = planned.address().filter(|wanted| serving != Some(*wanted)) {
            let mut validators = self.validators().unwrap_or_default().into_iter();
            if let Some(owner) = validators.find(|validator| validator.config.metrics.port() == wanted.port()) {
                return Err(usage(format!(
                    "--gateway-port: {} is the port of validator {}",
                    wanted.port(),
                    owner.index
                )));
            }
            require_free(wanted)?;
        }
        Ok(planned)
    }

    /// The caller holds the lock. Stops a gateway that runs with other settings.
    pub(crate) fn configure_gateway(&self, planned: &GatewaySettings) -> Result<()> {
        if *planned == self.gateway_settings()? {
            return Ok(());
        }
        Process::stop_all(&[self.gateway()])?;
        files::create_folder(self.gateway().folder())?;
        files::write(&self.gateway().folder().join(SETTINGS_FILE), &toml::to_string(planned).map_err(failed)?)
    }

    /// The caller holds the lock. Unless its port was chosen, it moves if that is taken.
    pub(crate) fn ensure_gateway(&self) -> Result<()> {
        let process = self.gateway();
        if process.is_running() {
            return process.signal(Signal::SIGCONT);
        }
        let settings = self.gateway_settings()?;
        let kept = self.gateway_address().filter(|_| process.log_file().exists());
        let address = match (settings.address(), kept) {
            (Some(chosen), _) => require_free(chosen).map(|()| chosen)?,
            (None, Some(kept)) if ports::await_tcp_release(kept).is_ok() => kept,
            (None, _) => ports::reserve(process.folder())?,
        };
        ports::claim(address.port(), process.folder());
        if kept != Some(address) {
            self.context.edit_network(|network| network.gateway_url = Some(format!("http://{address}")))?;
            self.write_prometheus_config()?;
        }
        let (address, wallet) = (address.to_string(), std::path::absolute(&self.context.wallet_folder)?);
        // One impatient command must not make the gateway so for good.
        let timeout = humantime::format_duration(self.context.timeout.max(Options::default().timeout)).to_string();
        let mut arguments =
            ["gateway", "--listen", &address, "--timeout", &timeout, "--dir", "."].map(OsStr::new).to_vec();
        arguments.extend(["--wallet".as_ref(), wallet.strip_prefix(&self.dir).unwrap_or(&wallet).as_os_str()]);
        arguments.extend(settings.allow_origins.iter().flat_map(|origin| ["--allow-origin", origin].map(OsStr::new)));
        // A wallet that has lost the faucet's key must not keep the testnet from starting.
        arguments.extend(self.context.wallet()?.secret_key("faucet").is_ok().then_some(OsStr::new("--staging")));
        process.spawn(&self.context.program, &arguments)
    }

    pub(crate) fn gateway_address(&self) -> Option<SocketAddr> {
        self.context.network().ok()?.gateway_url?.strip_prefix("http://")?.parse().ok()
    }

    fn gateway_settings(&self) -> Result<GatewaySettings> {
        let path = self.gateway().folder().join(SETTINGS_FILE);
        if !path.exists() {
            return Ok(GatewaySettings { format: FORMAT, port: None, allow_origins: Vec::new() });
        }
        files::read_toml(&path, "gateway settings", FORMAT)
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
        ["pid", "log", "log.old", SETTINGS_FILE]
            .iter()
            .try_for_each(|name| files::remove(&process.folder().join(name)))?;
        let _ = std::fs::remove_dir(process.folder());
        Ok(())
    }
}
