//! What the owner of an endpoint chooses.

use std::{io, sync::Arc, time::Duration};

use crate::Terrain;

/// Keeps lengths clear of the header's top bit, and budgets within a 32-bit semaphore.
const LARGEST_FRAME_LIMIT: usize = 128 << 20;

/// The settings of an [`Endpoint`](crate::Endpoint). Start from [`Options::new`].
#[derive(Clone, Debug)]
pub struct Options {
    /// The newest format of the frames' contents that the owner speaks. A connection takes the newest that both do.
    pub wire_version: u32,
    pub oldest_wire_version: u32,
    /// The network that this endpoint belongs to. Both sides must agree.
    pub chain: [u8; 32],
    /// The largest frame to send or accept, at most 128 MiB.
    pub max_frame_bytes: usize,
    /// Holds each outgoing frame this long, to imitate distance. QUIC's handshakes and acknowledgements are not held,
    /// so congestion control and timeouts behave as they do without it.
    pub delay: Duration,
    /// The share of outgoing datagrams to drop, from 0 to 1, for tests.
    pub loss: f64,
    /// Imitates the path to each peer. Unlike `delay`, it acts on every datagram.
    pub terrain: Option<Arc<dyn Terrain>>,
    /// How many connections to accept from dialers that are not privileged. When all are taken, a newcomer replaces a
    /// client that has sent no frame for `stall_timeout`, or else is refused.
    pub max_clients: usize,
    /// How many connections to accept from each privileged key. One more replaces the oldest.
    pub connections_per_peer: usize,
    /// A frame under way must finish or advance by 512 KiB in this time, or its connection is closed.
    pub stall_timeout: Duration,
}

impl Options {
    /// Every wire version from 1, frames of up to 16 MiB + 128 KiB, 400 clients, 4 connections per peer, a 5 s
    /// stall timeout and no faults.
    pub fn new(wire_version: u32, chain: [u8; 32]) -> Self {
        Self {
            wire_version,
            oldest_wire_version: 1,
            chain,
            max_frame_bytes: (16 << 20) + (128 << 10),
            delay: Duration::ZERO,
            loss: 0.0,
            terrain: None,
            max_clients: 400,
            connections_per_peer: 4,
            stall_timeout: Duration::from_secs(5),
        }
    }

    pub(crate) fn speaks(&self, wire_version: u32) -> bool {
        (self.oldest_wire_version..=self.wire_version).contains(&wire_version)
    }

    pub(crate) fn check(&self) -> io::Result<()> {
        let hour = Duration::from_secs(3600);
        let rules = [
            (self.max_frame_bytes <= LARGEST_FRAME_LIMIT, "max_frame_bytes must be at most 128 MiB"),
            (self.delay <= hour, "delay must be at most an hour"),
            ((0.0..=1.0).contains(&self.loss), "loss must be between 0 and 1"),
            (self.max_clients <= 10_000, "max_clients must be at most 10000"),
            ((1..=64).contains(&self.connections_per_peer), "connections_per_peer must be between 1 and 64"),
            (
                !self.stall_timeout.is_zero() && self.stall_timeout <= hour,
                "stall_timeout must be above 0, up to an hour",
            ),
        ];
        match rules.into_iter().find(|(holds, _)| !holds) {
            Some((_, rule)) => Err(io::Error::new(io::ErrorKind::InvalidInput, rule)),
            None => Ok(()),
        }
    }
}
