//! Authenticated, framed links over QUIC.
//!
//! Internal to Cuttlefish: any release may change it.
//!
//! An [`Endpoint`] dials with [`Endpoint::link`] and, if it was made by [`Endpoint::listen`], accepts
//! [`Connection`]s on the same socket. Either way the result is an ordered, two-way stream of byte frames. Frames can
//! be lost when a connection ends, so callers retry.
//!
//! ```
//! use cuttlefish_network::{Endpoint, Identity, LinkEvent, Options};
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let options = Options::new(1, [0; 32]);
//! let identity = Identity::from_seed([7; 32]);
//! let key = identity.public_key();
//! let (server, mut listener) = Endpoint::listen("127.0.0.1:0".parse()?, identity, options.clone())?;
//!
//! let client = Endpoint::client(None, options)?;
//! let (sender, mut link) = client.link(server.local_address().to_string(), key);
//! sender.send("ping".into())?;
//!
//! let mut connection = listener.accept().await.ok_or("the endpoint closed")?;
//! assert_eq!(connection.recv().await?.bytes, "ping");
//! assert!(matches!(link.recv().await, Some(LinkEvent::Connected)));
//! # Ok(())
//! # }
//! ```
//!
//! # On the wire
//!
//! TLS 1.3 with raw Ed25519 keys (RFC 7250) authenticates the listener, and the dialer if it has an [`Identity`]. The
//! dialer opens one stream, on which each side first sends `CTLF`, its wire version and its chain. Each frame is a
//! 32-bit length and that many bytes. A length with the top bit set marks the last frame: the reason for closing.
//! Integers are big-endian.
//!
//! The dialer offers its newest wire version. A listener that speaks that version repeats it. Any other answers with
//! its own newest, and the dialer dials again with that one if it can.
//!
//! A listener sends back any QUIC datagram of 8 bytes from a privileged key, which is how round trips are measured.
//!
//! # Memory
//!
//! An outgoing frame is charged to a budget until the peer acknowledges it, and an incoming one until its [`Permit`]
//! is dropped. With no room, sending fails with [`SendError::Full`] and receiving pauses. In each direction, where
//! *max* is [`Options::max_frame_bytes`]:
//!
//! | Budget | One client | All clients | One privileged connection or link | All of one key |
//! | --- | --- | --- | --- | --- |
//! | reserved | 32 KiB | 32 KiB each | 1 MiB | 1 MiB each |
//! | frames up to 1 MiB | 2 MiB | 8 MiB | 4 MiB | 8 MiB |
//! | any frame | max | 2 × max | 2 × max | 2 × max |
//!
//! With QUIC's own buffers, 400 clients and 16 MiB frames, all clients together can hold about 130 MiB. A frame that
//! fits a client's reserve never waits for another client, and privileged keys share nothing with clients.
//! Larger frames share pools with other clients, and can wait, or be refused, until stalled ones are timed out.

mod budget;
mod config;
mod dial;
mod emulation;
mod endpoint;
mod error;
mod hello;
mod identity;
mod link;
mod listener;
mod options;
mod outbox;
mod probe;
mod reader;
mod session;
mod slots;
mod socket;
#[cfg(test)]
mod tests;
mod timer;
mod tls;
mod writer;

pub use budget::Permit;
pub use emulation::{Conditions, Direction, Terrain};
pub use endpoint::Endpoint;
pub use error::{Closed, SendError};
pub use identity::{Identity, PeerKey};
pub use link::{Link, LinkEvent};
pub use listener::{Connection, Listener};
pub use options::Options;
pub use outbox::FrameSender;
pub use probe::Echoes;
pub use reader::Frame;
pub use slots::Usage;
