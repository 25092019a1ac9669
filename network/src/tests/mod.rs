//! Behaviour on loopback. These live in the crate so that a test can write raw bytes after a real handshake.

mod faults;
mod frames;
mod handshake;
mod overload;
mod reconnect;
mod terrain;

use std::{net::SocketAddr, time::Duration};

use bytes::Bytes;

use crate::{
    Closed, Connection, Endpoint, Frame, FrameSender, Identity, Link, LinkEvent, Listener, Options, PeerKey, SendError,
    hello::Wire,
};

const PATIENCE: Duration = Duration::from_secs(60);
const SERVER: u8 = 1;
const PEER: u8 = 2;

fn options() -> Options {
    Options { stall_timeout: PATIENCE * 10, ..Options::new(1, [0xaa; 32]) }
}

fn identity(seed: u8) -> Identity {
    Identity::from_seed([seed; 32])
}

fn key(seed: u8) -> PeerKey {
    identity(seed).public_key()
}

fn any_port() -> SocketAddr {
    ([127, 0, 0, 1], 0).into()
}

/// Contents that differ by size and by position.
fn pattern(size: usize) -> Bytes {
    let mut bytes = vec![0; size];
    blake3::Hasher::new().update(&size.to_le_bytes()).finalize_xof().fill(&mut bytes);
    bytes.into()
}

async fn soon<T>(future: impl Future<Output = T>) -> T {
    tokio::time::timeout(PATIENCE, future).await.expect("gave up waiting")
}

async fn until(mut condition: impl FnMut() -> bool) {
    soon(async {
        while !condition() {
            tokio::time::sleep(Duration::from_millis(2)).await;
        }
    })
    .await;
}

async fn send_when_room(sender: &FrameSender, frame: Bytes) {
    until(|| sender.send(frame.clone()).inspect_err(|error| assert_eq!(*error, SendError::Full)).is_ok()).await;
}

async fn expect_connected(link: &mut Link) {
    while !matches!(soon(link.recv()).await.unwrap(), LinkEvent::Connected) {}
}

async fn expect_frame(link: &mut Link) -> Frame {
    loop {
        match soon(link.recv()).await.unwrap() {
            LinkEvent::Frame(frame) => return frame,
            LinkEvent::Connected => {}
            LinkEvent::Disconnected(cause) => panic!("disconnected: {cause}"),
        }
    }
}

async fn expect_disconnected(link: &mut Link) -> Closed {
    loop {
        if let LinkEvent::Disconnected(cause) = soon(link.recv()).await.unwrap() {
            return cause;
        }
    }
}

async fn receive(connection: &mut Connection) -> Bytes {
    soon(connection.recv()).await.unwrap().bytes
}

async fn expect_closed(connection: &mut Connection) -> Closed {
    soon(connection.recv()).await.unwrap_err()
}

struct Server {
    endpoint: Endpoint,
    listener: Listener,
}

impl Server {
    fn start(options: Options) -> Self {
        let (endpoint, listener) = Endpoint::listen(any_port(), identity(SERVER), options).unwrap();
        Self { endpoint, listener }
    }

    fn address(&self) -> String {
        self.endpoint.local_address().to_string()
    }

    async fn accept(&mut self) -> Connection {
        soon(self.listener.accept()).await.unwrap()
    }

    async fn connect(&mut self, from: &Endpoint) -> (FrameSender, Link, Connection) {
        let (sender, mut link) = from.link(self.address(), key(SERVER));
        expect_connected(&mut link).await;
        (sender, link, self.accept().await)
    }

    /// A dialer that has greeted the server, and reads and writes only what the test does.
    async fn connect_raw(&mut self, from: &Endpoint) -> (Wire, Connection) {
        let wire = soon(crate::dial::dial(&from.0, &self.address(), key(SERVER))).await.unwrap();
        (wire, self.accept().await)
    }
}

fn client(options: Options) -> Endpoint {
    Endpoint::client(None, options).unwrap()
}

fn peer(options: Options) -> Endpoint {
    Endpoint::client(Some(identity(PEER)), options).unwrap()
}

/// For a dialer that makes a QUIC connection and leaves the greeting to the test.
fn bare_config() -> quinn::ClientConfig {
    crate::config::client(None, crate::tls::ExpectedKey::new(key(SERVER)), crate::config::Path::Network)
}
