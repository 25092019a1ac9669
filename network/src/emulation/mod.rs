//! Imitates long, slow and lossy paths by holding and dropping datagrams, as Linux's netem does. It lies under QUIC, so
//! handshakes, retransmission and congestion control all meet the same path.
//!
//! A listener holds only what it sends, since the listeners that it talks to do the same. An endpoint that only dials
//! holds both directions, since nobody else knows where it is.

mod lane;
mod queue;
mod socket;

use std::{
    collections::{HashMap, VecDeque},
    fmt,
    net::{IpAddr, SocketAddr},
    sync::Arc,
    time::{Duration, Instant},
};

use parking_lot::Mutex;

use crate::PeerKey;
use lane::Lane;
use queue::Queue;
pub(crate) use socket::EmulatedSocket;

/// A peer that has had more addresses than this is no longer known by the oldest.
const ADDRESSES_PER_PEER: usize = 32;

/// What one direction of a path does to datagrams. The default does nothing.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Conditions {
    pub delay: Duration,
    /// Each datagram takes up to this much longer, but never overtakes another.
    pub jitter: Duration,
    /// The share of datagrams to drop, from 0 to 1.
    pub loss: f64,
    pub bits_per_second: Option<u64>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Direction {
    ToPeer,
    FromPeer,
}

/// What lies between an endpoint and its peers. It is asked about every datagram, and its answers may change.
pub trait Terrain: fmt::Debug + Send + Sync {
    fn conditions(&self, peer: &PeerKey, direction: Direction) -> Conditions;
}

#[derive(Debug)]
pub(crate) struct Emulator {
    terrain: Arc<dyn Terrain>,
    holds_incoming: bool,
    paths: Mutex<Paths>,
    queue: Queue,
}

#[derive(Debug, Default)]
struct Paths {
    peer_at: HashMap<(IpAddr, u16), PeerKey>,
    /// Oldest first.
    addresses: HashMap<PeerKey, VecDeque<(IpAddr, u16)>>,
    lanes: HashMap<(PeerKey, Direction), Lane>,
}

impl Emulator {
    pub(crate) fn new(terrain: Arc<dyn Terrain>, listens: bool) -> Arc<Self> {
        Arc::new(Self { terrain, holds_incoming: !listens, paths: Mutex::default(), queue: Queue::default() })
    }

    /// Datagrams name addresses, and the terrain knows keys. Call it only for the keys of validators, which are few.
    pub(crate) fn learn(&self, address: SocketAddr, peer: PeerKey) {
        let (address, paths) = (canonical(address), &mut *self.paths.lock());
        paths.peer_at.insert(address, peer);
        let known = paths.addresses.entry(peer).or_default();
        known.retain(|known| *known != address);
        known.push_back(address);
        if known.len() > ADDRESSES_PER_PEER
            && let Some(oldest) = known.pop_front()
            && paths.peer_at.get(&oldest) == Some(&peer)
        {
            paths.peer_at.remove(&oldest);
        }
    }

    /// When each datagram of these sizes arrives, if it does. `None` if they pass untouched.
    fn schedule(
        &self,
        address: SocketAddr,
        direction: Direction,
        sizes: impl Iterator<Item = usize>,
    ) -> Option<Vec<Option<Instant>>> {
        let (now, paths) = (Instant::now(), &mut *self.paths.lock());
        let peer = *paths.peer_at.get(&canonical(address))?;
        let conditions = self.terrain.conditions(&peer, direction);
        let lane = paths.lanes.entry((peer, direction)).or_insert_with(|| Lane::new(now));
        if conditions == Conditions::default() && lane.is_empty(now) {
            return None;
        }
        Some(sizes.map(|size| lane.carry(size, &conditions, now, &mut rand::rng())).collect())
    }

    /// Waits until what has been sent so far has left. On a real path it would outlive this process.
    pub(crate) async fn flush(&self) {
        self.queue.flush().await;
    }
}

fn canonical(address: SocketAddr) -> (IpAddr, u16) {
    (address.ip().to_canonical(), address.port())
}
