//! Finds the client's address behind reverse proxies, for the rate limits.

use actix_web::{HttpRequest, http::header::X_FORWARDED_FOR};
use std::net::{IpAddr, SocketAddr};

/// Those whose `X-Forwarded-For` is believed.
pub struct Proxies(pub Vec<IpAddr>);

impl Proxies {
    /// Each proxy appends the address that it heard from. Whatever comes before the first stranger is that one's word.
    pub fn client_of(&self, request: &HttpRequest) -> Option<IpAddr> {
        let mut client = request.peer_addr()?.ip().to_canonical();
        let lines = request.headers().get_all(X_FORWARDED_FOR).map(|line| String::from_utf8_lossy(line.as_bytes()));
        let forwarded = lines.collect::<Vec<_>>().join(",");
        for hop in forwarded.rsplit(',').map(str::trim) {
            let address = hop.parse().or_else(|_| hop.parse().map(|with_port: SocketAddr| with_port.ip()));
            match address {
                Ok(address) if self.0.contains(&client) => client = address.to_canonical(),
                _ => break,
            }
        }
        Some(client)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use actix_web::test::TestRequest;

    #[test]
    fn only_what_a_trusted_proxy_appended_counts() {
        let proxies = Proxies(vec![[127, 0, 0, 1].into(), [192, 0, 2, 1].into()]);
        for (peer, forwarded, client) in [
            ("127.0.0.1:1", "192.0.2.7", "192.0.2.7"),
            ("127.0.0.1:1", "192.0.2.9, 192.0.2.7:80, 192.0.2.1", "192.0.2.7"),
            ("[::ffff:127.0.0.1]:1", "192.0.2.7", "192.0.2.7"),
            ("127.0.0.1:1", "192.0.2.7, unknown", "127.0.0.1"),
            ("192.0.2.8:1", "192.0.2.7", "192.0.2.8"),
        ] {
            let request =
                TestRequest::get().peer_addr(peer.parse().unwrap()).insert_header((X_FORWARDED_FOR, forwarded));
            assert_eq!(proxies.client_of(&request.to_http_request()), client.parse().ok(), "{forwarded}");
        }
    }
}
