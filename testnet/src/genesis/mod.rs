//! A new network's files.

mod accounts;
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
use cuttlefish_protocol::{
    Genesis,
    dialable::{self, Dialable, Host},
    document::printable,
};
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
        // A network that exists may have begun with addresses that are now refused.
        let is_kept = self.keep_existing && context.dir.join(GENESIS_FILE).exists();
        let seats = if is_kept { Vec::new() } else { self.seats(&addresses)? };
        context.check_geography(&self.settings)?;
        files::create_folder(&context.dir)?;
        let _lock = files::lock_folder(&context.dir)?;
        if !context.dir.join(GENESIS_FILE).exists() {
            let genesis = layout::create(context, &self.settings, seats, self.test_accounts, || Ok(()))?;
            context.update_geography(&self.settings)?;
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
        context.update_geography(&self.settings)?;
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
        Ok(addresses)
    }

    fn seats(&self, addresses: &[String]) -> Result<Vec<Seat>> {
        let (mut seen, mut seats) = (Vec::new(), Vec::new());
        for text in addresses {
            let shown = printable(text);
            let address = dialable::parse(text).map_err(|cause| usage(format!("--addresses: `{shown}` {cause}")))?;
            if seen.contains(&address) {
                return Err(usage(format!("--addresses lists {shown} twice")));
            }
            seats.push(Seat { address: text.clone(), config: self.config(&address) });
            seen.push(address);
        }
        Ok(seats)
    }

    /// A validator whose address is on loopback stays there; any other listens on every interface.
    fn config(&self, Dialable { host, port }: &Dialable) -> Config {
        let ip = match host {
            Host::Ip(ip) if ip.is_loopback() => *ip,
            Host::Ip(IpAddr::V6(_)) => Ipv6Addr::UNSPECIFIED.into(),
            Host::Name(name) if name == "localhost" => Ipv4Addr::LOCALHOST.into(),
            _ => Ipv4Addr::UNSPECIFIED.into(),
        };
        let [listen, metrics] = [*port, self.metrics_port.unwrap_or(*port)].map(|port| SocketAddr::new(ip, port.get()));
        Config::new(listen, metrics)
    }
}
