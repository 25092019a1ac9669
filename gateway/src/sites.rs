//! Keeps other web sites from using the gateway through a visitor's browser.
//!
//! A page of another site gives itself away by `Origin` or `Sec-Fetch-Site`. One that has pointed its own name at the
//! gateway's address (DNS rebinding) passes for the same site, but gives itself away by `Host`.

use crate::error::ApiError;
use actix_web::http::{Version, header::HeaderMap};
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
    pub fn admit(&self, headers: &HeaderMap, version: Version) -> Result<Caller, ApiError> {
        let header = |name: &str| headers.get(name).map(|value| String::from_utf8_lossy(value.as_bytes()));
        let host = match header("host") {
            Some(host) => host,
            // Load balancers probe like this. A browser always names the host.
            None if version == Version::HTTP_10 => "localhost".into(),
            None => return Err(ApiError::usage("the request has no Host header")),
        };
        let name = without_port(&host);
        if !self.serves(name) {
            return Err(ApiError::forbidden(format!(
                "the gateway does not answer to {name:?}; start it with --allow-host NAME"
            )));
        }
        let Some(origin) = header("origin") else {
            let is_foreign = header("sec-fetch-site").is_some_and(|site| site != "same-origin" && site != "none");
            if is_foreign && header("sec-fetch-dest").as_deref() != Some("document") {
                return Err(ApiError::forbidden("another site may link to the gateway, but not embed it"));
            }
            return Ok(Caller::Direct);
        };
        let authority = origin.split_once("://").map_or("", |(_, authority)| authority);
        let page = without_port(authority);
        if authority.eq_ignore_ascii_case(&host) {
            return Ok(Caller::Direct);
        }
        if self.origins.iter().any(|allowed| allowed.eq_ignore_ascii_case(&origin)) {
            return Ok(Caller::AllowedSite);
        }
        // A reverse proxy may have replaced Host, or dropped its port. Browsers say whether the page is ours, but only
        // over HTTPS and on localhost. A page that passes wrongly gets no CORS headers, so it can neither read nor post.
        let is_ours = match header("sec-fetch-site") {
            Some(site) => site == "same-origin" && self.serves(page),
            None => self.lists(page) || page.eq_ignore_ascii_case(&host),
        };
        if is_ours {
            return Ok(Caller::Direct);
        }
        Err(ApiError::forbidden(format!(
            "pages of {origin:?} may not use the gateway; start it with --allow-origin URL, or with --allow-host NAME \
            if that is a proxy for it"
        )))
    }

    /// Nobody can point an address, or `localhost`, somewhere else.
    fn serves(&self, name: &str) -> bool {
        let bracketed = name.strip_prefix('[').and_then(|name| name.strip_suffix(']'));
        name.parse::<Ipv4Addr>().is_ok()
            || bracketed.is_some_and(|address| address.parse::<Ipv6Addr>().is_ok())
            || name.eq_ignore_ascii_case("localhost")
            || self.lists(name)
    }

    fn lists(&self, name: &str) -> bool {
        self.hosts.iter().any(|allowed| without_port(allowed).eq_ignore_ascii_case(name))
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
        sites.admit(&map, Version::HTTP_11).ok()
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
    fn our_own_pages_are_served_through_a_proxy_that_changes_the_host() {
        let proxied = |origin, site| admit(&[("host", "127.0.0.1:8080"), ("origin", origin), ("sec-fetch-site", site)]);
        assert_eq!(proxied("http://localhost:81", "same-origin"), Some(Caller::Direct));
        assert_eq!(proxied("https://gateway", "same-origin"), Some(Caller::Direct));
        assert_eq!(
            [proxied("https://gateway:444", "same-site"), proxied("https://rebound.test", "same-origin")],
            [None; 2]
        );

        let without_tls = |host, origin| admit(&[("host", host), ("origin", origin)]);
        assert_eq!(without_tls("127.0.0.1:8080", "http://gateway:81"), Some(Caller::Direct));
        assert_eq!(without_tls("192.0.2.7", "http://192.0.2.7:81"), Some(Caller::Direct));
        assert_eq!(without_tls("192.0.2.7:8080", "http://192.0.2.7:81"), None);
    }

    #[test]
    fn another_site_may_link_but_not_embed() {
        let as_a = |dest| admit(&[("host", "localhost"), ("sec-fetch-site", "cross-site"), ("sec-fetch-dest", dest)]);
        assert_eq!([as_a("document"), as_a("iframe"), as_a("script")], [Some(Caller::Direct), None, None]);
    }
}
