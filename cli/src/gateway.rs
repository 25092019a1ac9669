//! `cuttlefish gateway`.

use crate::{context::Context, error::usage, help::examples, interrupt, logging::Logging, output::Report};
use anyhow::Result;
use cuttlefish_client::wallet::{StoreError, Wallet};
use cuttlefish_crypto::SecretKey;
use cuttlefish_gateway::{Gateway, Options};
use cuttlefish_protocol::Amount;
use serde_json::json;
use std::net::{IpAddr, SocketAddr};

const FAUCET_ACCOUNT: &str = "faucet";

/// Serve the HTTP API, the faucet and the explorer until SIGTERM or Ctrl-C
///
/// `testnet up` starts one by itself. It has no accounts or passwords: whoever can reach it can use it.
#[derive(clap::Args)]
#[command(after_help = examples(&[
    "gateway --no-faucet",
    "gateway --listen 0.0.0.0:8080 --allow-host gateway --staging",
    "gateway --listen 127.0.0.1:8081 --no-faucet --allow-origin http://localhost:3000",
]))]
pub struct Command {
    /// The address to serve on
    #[arg(long, value_name = "IP:PORT", default_value = "127.0.0.1:8080")]
    listen: SocketAddr,
    /// The account that the faucet pays from; use it for nothing else [default: faucet, if the wallet has it]
    #[arg(long, value_name = "ACCOUNT")]
    faucet: Option<String>,
    /// How much each of the faucet's coins holds
    #[arg(long, value_name = "N", default_value = "1000000000")]
    faucet_amount: Amount,
    /// Read no key, and give out no coins
    #[arg(long, conflicts_with_all = ["faucet", "faucet_amount", "staging"])]
    no_faucet: bool,
    /// Let the explorer pay with, lock and unlock a coin of its own
    #[arg(long)]
    staging: bool,
    /// Also answer to this host name; localhost and IP addresses always work
    #[arg(long, value_name = "NAME", value_parser = host)]
    allow_host: Vec<String>,
    /// Let pages of this site call the API and the faucet
    #[arg(long, value_name = "URL", value_parser = origin, env = "CUTTLEFISH_ALLOW_ORIGIN", value_delimiter = ',')]
    #[arg(hide_env_values = true)]
    allow_origin: Vec<String>,
    /// A reverse proxy's address; rate limits then apply to the client that its X-Forwarded-For names
    #[arg(long, value_name = "IP")]
    trust_proxy: Vec<IpAddr>,
    #[command(flatten)]
    logging: Logging,
}

impl Command {
    pub async fn run(self, context: &Context) -> Result<Report> {
        let stop = interrupt::signalled()?;
        let network = context.network()?;
        let mut options = Options::new(&context.dir, self.listen);
        options.faucet = self.faucet_key(context)?.map(|key| (key, self.faucet_amount));
        if self.staging && options.faucet.is_none() {
            return Err(usage("--staging needs the faucet; name its account with --faucet"));
        }
        let faucet = options.faucet.is_some();
        if faucet {
            options.journal = Some(context.wallet()?);
        }
        (options.timeout, options.staging) = (context.timeout, self.staging);
        (options.hosts, options.origins) = (self.allow_host, self.allow_origin);
        options.proxies = self.trust_proxy;
        options.region = network.region().map(Into::into);
        self.logging.start()?;
        let gateway = Gateway::bind(options)?;
        let url = format!("http://{}", gateway.address());
        let text = format!("The gateway is at {url}, {} a faucet.", if faucet { "with" } else { "without" });
        Report::new(json!({"gateway_url": url, "faucet": faucet}), text).print(context.json);
        gateway.serve(stop).await?;
        Ok(Report::new(json!({}), ""))
    }

    fn faucet_key(&self, context: &Context) -> Result<Option<SecretKey>> {
        if self.no_faucet {
            return Ok(None);
        }
        let account = self.faucet.as_deref().unwrap_or(FAUCET_ACCOUNT);
        match Wallet::open(context.wallet_folder()).and_then(|wallet| wallet.secret_key(account)) {
            Err(StoreError::NoWallet(_) | StoreError::UnknownAccount(_)) if self.faucet.is_none() => Ok(None),
            Err(fault) if self.faucet.is_none() => {
                context.progress(format_args!("warning: there is no faucet: {fault}"));
                Ok(None)
            }
            key => Ok(Some(key?)),
        }
    }
}

fn host(text: &str) -> Result<String, &'static str> {
    let text = text.trim();
    let is_plain =
        !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".-_:[]".contains(&byte));
    is_plain.then(|| text.to_owned()).ok_or("write one name, such as gateway, with no scheme, path or wildcard")
}

pub fn origin(text: &str) -> Result<String, &'static str> {
    let text = text.trim().trim_end_matches('/');
    let authority = text.strip_prefix("http://").or_else(|| text.strip_prefix("https://"));
    let is_origin = authority.is_some_and(|authority| host(authority).is_ok());
    is_origin.then(|| text.to_owned()).ok_or("write one site, such as http://localhost:3000, with no path or wildcard")
}
