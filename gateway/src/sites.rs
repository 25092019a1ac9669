//! Keeps other web sites from using the gateway through a visitor's browser.
//!
//! A page of another site gives itself away by `Origin` or `Sec-Fetch-Site`. One that has pointed its own name at the
//! gateway's address (DNS rebinding) passes for the same site, but gives itself away by `Host`.

use crate::error::ApiError;
use actix_web::http::header::HeaderMap;
use std::net::{Ipv4Addr, Ipv6Addr};

pub struct Sites {
    pub hosts: Vec<String>,
    pub origins: Vec<String>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Caller {
    /// A program, the explorer, or a person following a link.
    Direct,
    /// A page of another site that the operator has allowed.
    AllowedSite,
}

impl Sites {
    pub fn admit(&self, headers: &HeaderMap) -> Result<Caller, ApiError> {
        let header = |name: &str| headers.get(name).map(|value| String::from_utf8_lossy(value.as_bytes()));
        let host = header("host").unwrap_or_default();
        let name = without_port(&host);
        if !self.serves(name) {
            return Err(ApiError::forbidden(format!("the gateway does not answer to {name:?}; see --allow-host")));
        }
        let Some(origin) = header("origin") else {
            let is_foreign = header("sec-fetch-site").is_some_and(|site| site != "same-origin" && site != "none");
            if is_foreign && header("sec-fetch-dest").as_deref() != Some("document") {
                return Err(ApiError::forbidden("another site may link to the gateway, but not embed it"));
            }
            return Ok(Caller::Direct);
        };
        if origin.split_once("://").is_some_and(|(_, authority)| authority.eq_ignore_ascii_case(&host)) {
            Ok(Caller::Direct)
        } else if self.origins.iter().any(|allowed| allowed.eq_ignore_ascii_case(&origin)) {
            Ok(Caller::AllowedSite)
        } else {
            Err(ApiError::forbidden(format!("pages of {origin:?} may not use the gateway; see --allow-origin")))
        }
    }

    /// Nobody can point an address, or `localhost`, somewhere else.
    fn serves(&self, name: &str) -> bool {
        let bracketed = name.strip_prefix('[').and_then(|name| name.strip_suffix(']'));
        name.parse::<Ipv4Addr>().is_ok()
            || bracketed.is_some_and(|address| address.parse::<Ipv6Addr>().is_ok())
            || name.eq_ignore_ascii_case("localhost")
            || self.hosts.iter().any(|allowed| without_port(allowed).eq_ignore_ascii_case(name))
    }
}

fn without_port(host: &str) -> &str {
    host.rsplit_once(':').filter(|(_, port)| port.parse::<u16>().is_ok()).map_or(host, |(name, _)| name)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn admit(headers: &[(&str, &str)]) -> Option<Caller> {
        let sites = Sites { hosts: vec!["gateway".into()], origins: vec!["http://localhost:3000".into()] };
        let mut map = HeaderMap::new();
        for (name, value) in headers {
            map.insert(name.parse().unwrap(), value.parse().unwrap());
        }
        sites.admit(&map).ok()
    }

    #[test]
    fn only_addresses_and_allowed_names_are_served() {
        for host in ["127.0.0.1:80", "192.0.2.7", "[::1]:8080", "[::1]", "LocalHost:1", "gateway:8080"] {
            assert_eq!(admit(&[("host", host)]), Some(Caller::Direct), "{host}");
        }
        for host in ["other.test", "127.0.0.1.other.test:80", "localhost.other.test", "gateway.other.test", ""] {
            assert_eq!(admit(&[("host", host), ("origin", &format!("http://{host}"))]), None, "{host}");
        }
    }

    #[test]
    fn only_the_same_and_allowed_origins_are_served() {
        let from = |origin| admit(&[("host", "localhost:8080"), ("origin", origin)]);
        assert_eq!(from("http://localhost:8080"), Some(Caller::Direct));
        assert_eq!(from("http://localhost:3000"), Some(Caller::AllowedSite));
        assert_eq!([from("http://localhost:3001"), from("https://other.test"), from("null")], [None; 3]);
    }

    #[test]
    fn another_site_may_link_but_not_embed() {
        let as_a = |dest| admit(&[("host", "localhost"), ("sec-fetch-site", "cross-site"), ("sec-fetch-dest", dest)]);
        assert_eq!([as_a("document"), as_a("iframe"), as_a("script")], [Some(Caller::Direct), None, None]);
    }
}
