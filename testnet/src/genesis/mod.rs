//! `cuttlefish genesis`.

mod existing;
pub mod layout;
#[path = "../settings.rs"]
pub mod settings;

pub use existing::contradictions;

use crate::{
    context::{Context, GENESIS_FILE, quoted, shown},
    error::usage,
    files,
    help::examples,
    output::{Report, table},
};
use anyhow::{Result, bail};
use cuttlefish_node::Config;
use cuttlefish_protocol::{Genesis, document::printable};
use layout::{CONFIG_FILE, Seat, validator_folder};
use serde_json::json;
use settings::Settings;
use std::{
    net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr},
    num::NonZeroU16,
};

/// Create a network for your own hosts
///
/// Writes genesis.toml, which clients need, a wallet with the funded accounts, and a folder validator-N for each
/// validator, with only its own key. Move each folder to its host, and never run two copies of one.
#[derive(clap::Args)]
#[command(after_help = examples(&[
    "genesis --dir network --addresses 10.0.0.1:9000,10.0.0.2:9000,10.0.0.3:9000,10.0.0.4:9000",
    "genesis --addresses 'validator-{}:9000' --validators 7 --keep-existing",
    "genesis --addresses a.example:9000,b.example:9000 --stakes 3,1 --no-test-accounts --fund treasury=10x1000000000",
]))]
pub struct Command {
    /// The UDP address at which each validator is reached. In a lone address, {} stands for the index
    #[arg(long, required = true, value_name = "HOST:PORT,...", value_delimiter = ',')]
    addresses: Vec<String>,
    /// The TCP port of /metrics and /health [default: the number of the validator's UDP port]
    #[arg(long, value_name = "PORT")]
    metrics_port: Option<NonZeroU16>,
    /// Do not fund alice, bob, carol, dave and faucet
    #[arg(long)]
    no_test_accounts: bool,
    /// If the folder already holds the network that these flags describe, change nothing and succeed. Flags
    /// that only set a validator's node.toml, such as --delay, and --no-test-accounts are neither compared nor applied
    #[arg(long)]
    keep_existing: bool,
    #[command(flatten)]
    settings: Settings,
}

impl Command {
    pub fn run(self, context: &Context) -> Result<Report> {
        let addresses = self.expand_addresses()?;
        let seats = addresses.iter().map(|address| self.seat(address)).collect::<Result<Vec<_>>>()?;
        files::create_folder(&context.dir)?;
        let _lock = files::lock_folder(&context.dir)?;
        if !context.dir.join(GENESIS_FILE).exists() {
            let genesis = layout::create(context, &self.settings, seats, !self.no_test_accounts, || Ok(()))?;
            return Ok(report(context, &genesis, true));
        }
        let dir = shown(&context.dir);
        if !self.keep_existing {
            bail!("{dir} already holds a network; choose another --dir, or pass --keep-existing");
        }
        let genesis = context.genesis()?;
        let mut found = contradictions(context, &self.settings, &genesis)?;
        let existing: Vec<_> = genesis.committee.members().iter().map(|member| member.address.clone()).collect();
        if existing != addresses {
            found.push(format!("--addresses: it began with {}", existing.join(",")));
        }
        if !found.is_empty() {
            return Err(usage(format!("the network in {dir} differs ({}); choose another --dir", found.join("; "))));
        }
        files::remove(&context.dir.join(layout::UNFINISHED_MARKER))?;
        Ok(report(context, &genesis, false))
    }

    fn expand_addresses(&self) -> Result<Vec<String>> {
        let addresses: Vec<_> = match self.addresses.as_slice() {
            [pattern] if pattern.contains("{}") => {
                let size = layout::committee_size(&self.settings, None)?;
                (0..size).map(|index| pattern.trim().replace("{}", &index.to_string())).collect()
            }
            listed => listed.iter().map(|address| address.trim().to_owned()).collect(),
        };
        layout::committee_size(&self.settings, Some(addresses.len()))?;
        match addresses.iter().enumerate().find(|(index, address)| addresses[..*index].contains(address)) {
            Some((_, address)) => Err(usage(format!("--addresses lists {} twice", printable(address)))),
            None => Ok(addresses),
        }
    }

    /// A validator whose address is on loopback stays there; any other listens on every interface.
    fn seat(&self, address: &str) -> Result<Seat> {
        let parts = address.rsplit_once(':').and_then(|(host, port)| Some((host, port.parse::<NonZeroU16>().ok()?)));
        let (host, port) =
            parts.ok_or_else(|| usage(format!("--addresses: `{}` is not HOST:PORT", printable(address))))?;
        let ip = match host.trim_matches(['[', ']']).parse::<IpAddr>() {
            Ok(ip) if ip.is_loopback() => ip,
            Ok(IpAddr::V6(_)) => Ipv6Addr::UNSPECIFIED.into(),
            _ if host.eq_ignore_ascii_case("localhost") => Ipv4Addr::LOCALHOST.into(),
            _ => Ipv4Addr::UNSPECIFIED.into(),
        };
        let [listen, metrics] = [port, self.metrics_port.unwrap_or(port)].map(|port| SocketAddr::new(ip, port.get()));
        Ok(Seat { address: address.to_owned(), config: Config::new(listen, metrics) })
    }
}

fn report(context: &Context, genesis: &Genesis, created: bool) -> Report {
    let members = genesis.committee.members().iter().enumerate();
    let folder = |index| shown(&validator_folder(&context.dir, index));
    let validators = members.clone().map(|(index, member)| {
        json!({"index": index, "address": member.address, "key": member.key, "stake": member.stake, "folder": folder(index)})
    });
    let rows = members
        .map(|(index, member)| [index.to_string(), member.address.clone(), member.stake.0.to_string(), folder(index)]);
    let text = format!(
        "{} chain {} in {}.\n\n{}\n\nStart each validator on its host, like this: cuttlefish node run --config {}",
        if created { "Created" } else { "Kept" },
        genesis.chain(),
        shown(&context.dir),
        table(["VALIDATOR", "ADDRESS", "STAKE", "FOLDER"], rows),
        quoted(&validator_folder(&context.dir, 0).join(CONFIG_FILE)),
    );
    Report::new(
        json!({"chain": genesis.chain(), "created": created, "validators": validators.collect::<Vec<_>>()}),
        text,
    )
}
