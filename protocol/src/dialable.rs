//! A validator's address, as people enter it. The ledger itself checks only its form, and that is one of its rules.

use std::{
    net::{IpAddr, Ipv4Addr, Ipv6Addr},
    num::NonZeroU16,
};

/// Equal for two spellings of one address.
#[derive(Debug, PartialEq, Eq)]
pub struct Dialable {
    pub host: Host,
    pub port: NonZeroU16,
}

#[derive(Debug, PartialEq, Eq)]
pub enum Host {
    Ip(IpAddr),
    Name(String),
}

/// The error completes "the address".
pub fn parse(address: &str) -> Result<Dialable, &'static str> {
    let (host, port) =
        address.rsplit_once(':').filter(|_| !address.ends_with(']')).ok_or("is not of the form host:port")?;
    let host = match host.strip_prefix('[').and_then(|host| host.strip_suffix(']')) {
        Some(inner) => ip(inner.parse::<Ipv6Addr>().map_err(|_| "has brackets around what is no IPv6 address")?.into()),
        None if host.contains(':') => {
            Err("is not of the form host:port; write an IPv6 address like [2001:db8::1]:9000")
        }
        None => host.parse::<Ipv4Addr>().map_or_else(|_| name(host), |found| ip(found.into())),
    }?;
    let port =
        Some(port).filter(|port| port.bytes().all(|byte| byte.is_ascii_digit())).and_then(|port| port.parse().ok());
    Ok(Dialable { host, port: port.ok_or("is not of the form host:port with a port from 1 to 65535")? })
}

/// The same for a committee that may be older than this check, where an IPv6 address has worked without brackets.
pub fn check(address: &str) -> Result<(), &'static str> {
    match address.rsplit_once(':') {
        Some((host, port)) if host.parse::<Ipv6Addr>().is_ok() => parse(&format!("[{host}]:{port}")).map(drop),
        _ => parse(address).map(drop),
    }
}

fn ip(ip: IpAddr) -> Result<Host, &'static str> {
    match ip.to_canonical() {
        IpAddr::V4(ip) if ip.octets()[0] == 0 => Err("is one to listen on, not to dial; give the host's own address"),
        ip if ip.is_unspecified() => Err("is one to listen on, not to dial; give the host's own address"),
        ip if ip.is_multicast() || ip == Ipv4Addr::BROADCAST => Err("names many hosts, not one"),
        IpAddr::V6(ip) if ip.is_unicast_link_local() => {
            Err("is link-local, and cannot be dialled without an interface")
        }
        ip => Ok(Host::Ip(ip)),
    }
}

fn name(host: &str) -> Result<Host, &'static str> {
    let name = host.strip_suffix('.').unwrap_or(host).to_ascii_lowercase();
    let is_label = |label: &str| {
        (1..=63).contains(&label.len())
            && !label.starts_with('-')
            && !label.ends_with('-')
            && label.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
    };
    // Resolvers read `0`, `10.1` or `010.0.0.1` as some IP address, and seldom the one that was meant.
    let is_number = |label: &str| label.bytes().all(|byte| byte.is_ascii_digit()) || label.starts_with("0x");
    if !name.split('.').all(is_label) || name.rsplit('.').next().is_some_and(is_number) {
        return Err("has neither an IP address nor a host name");
    }
    Ok(Host::Name(name))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_nobody_could_dial_is_refused() {
        let no_port = ["host", "host:", "host:0", "host:+1", "host:65536", "2001:db8::1", "[2001:db8::1]", "::1:9000"];
        let no_one_host =
            ["0.0.0.0:1", "[::]:1", "[::ffff:0.0.0.0]:1", "224.0.0.1:1", "255.255.255.255:1", "[ff02::1]:1"];
        let no_host = [":1", "0:1", "10.1:1", "10.0.0.256:1", "010.0.0.1:1", "a..b:1", "-a:1", "[a]:1", "[10.0.0.1]:1"];
        for address in [&no_port[..], &no_one_host, &no_host, &["[fe80::1]:1", "http://a:1"]].concat() {
            assert!(parse(address).is_err(), "{address}");
            assert_eq!(check(address).is_ok(), address == "::1:9000", "{address}");
        }
    }

    #[test]
    fn two_spellings_of_an_address_are_equal() {
        for (left, right) in [
            ("Node_1.Example.:9000", "node_1.example:09000"),
            ("[2001:db8::1]:1", "[2001:DB8:0::1]:1"),
            ("10.0.0.1:1", "[::ffff:10.0.0.1]:1"),
        ] {
            assert_eq!(parse(left).unwrap(), parse(right).unwrap());
        }
    }
}
