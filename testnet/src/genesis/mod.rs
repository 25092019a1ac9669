//! A new network's files.

mod existing;
pub mod layout;

pub use existing::contradictions;

use crate::{
    Options, Settings,
    context::{Context, GENESIS_FILE},
    error::{Result, failed, usage},
    files::{self, shown},
};
use cuttlefish_config::Config;
use cuttlefish_protocol::{Genesis, document::printable};
use layout::Seat;
use std::{
    net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr},
    num::NonZeroU16,
    path::Path,
};

/// A network for people's own hosts, as the flags of `cuttlefish genesis` describe it.
pub struct Hosts {
    pub addresses: Vec<String>,
    pub metrics_port: Option<NonZeroU16>,
    pub test_accounts: bool,
    pub keep_existing: bool,
    pub settings: Settings,
}

impl Hosts {
    /// Gives the genesis, and says whether it is new.
    pub fn create(&self, dir: &Path, options: Options) -> Result<(Genesis, bool)> {
        let context = &Context::new(dir.to_owned(), options)?;
        let addresses = self.expand_addresses()?;
        let seats = addresses.iter().map(|address| self.seat(address)).collect::<Result<Vec<_>>>()?;
        files::create_folder(&context.dir)?;
        let _lock = files::lock_folder(&context.dir)?;
        if !context.dir.join(GENESIS_FILE).exists() {
            let genesis = layout::create(context, &self.settings, seats, self.test_accounts, || Ok(()))?;
            return Ok((genesis, true));
        }
        let dir = shown(&context.dir);
        if !self.keep_existing {
            return Err(failed(format!(
                "{dir} already holds a network; choose another --dir, or pass --keep-existing"
            )));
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
        Ok((genesis, false))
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
