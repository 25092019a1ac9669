//! One UDP socket and everything that runs on it.

use std::{collections::BTreeMap, fmt, io, net::SocketAddr, sync::Arc, time::Duration};

use parking_lot::Mutex;
use tokio::{
    runtime::Handle,
    sync::{Semaphore, watch},
};

use crate::{
    Echoes, FrameSender, Identity, Link, Listener, Options, PeerKey, Usage,
    error::SHUTTING_DOWN,
    probe::Targets,
    reader::WIDE_WINDOWS,
    slots::Slots,
    socket::{self, Faults},
    timer::Timer,
};

/// A handle to a socket that dials, and may listen.
///
/// Its tasks run on the tokio runtime in which it was made, which may have a single thread. That thread must not
/// block for long: peers take three seconds of silence for a crash. The handle itself works from any thread.
#[derive(Clone)]
pub struct Endpoint(pub(crate) Arc<Shared>);

impl Endpoint {
    /// Binds `address` to accept connections and to dial, both as `identity`.
    pub fn listen(address: SocketAddr, identity: Identity, options: Options) -> io::Result<(Self, Listener)> {
        let runtime = prepare(&options)?;
        let faults = Faults::new(&options, true);
        let socket = socket::open(address, Some(&identity), &faults)
            .map_err(|error| io::Error::new(error.kind(), format!("cannot listen on UDP {address}: {error}")))?;
        let endpoint = Self::new(runtime, socket, faults, Some(identity), options)?;
        let listener = Listener::start(endpoint.0.clone());
        Ok((endpoint, listener))
    }

    /// An endpoint that only dials, as `identity` or else anonymously.
    pub fn client(identity: Option<Identity>, options: Options) -> io::Result<Self> {
        let runtime = prepare(&options)?;
        let faults = Faults::new(&options, false);
        Self::new(runtime, socket::open_for_dialing(&faults)?, faults, identity, options)
    }

    fn new(
        runtime: Handle,
        socket: quinn::Endpoint,
        faults: Faults,
        identity: Option<Identity>,
        options: Options,
    ) -> io::Result<Self> {
        Ok(Self(Arc::new(Shared {
            runtime,
            local_address: socket.local_addr()?,
            socket,
            other_family: Mutex::new(None),
            faults,
            targets: Targets::default(),
            identity,
            timer: (!options.delay.is_zero()).then(Timer::start).transpose()?,
            slots: Mutex::new(Slots::new(&options)),
            wide_windows: Semaphore::new(WIDE_WINDOWS),
            closing: watch::Sender::new(false),
            running: watch::Sender::new(()),
            options,
        })))
    }

    /// The bound address, with the port that the system chose if it was 0.
    pub fn local_address(&self) -> SocketAddr {
        self.0.local_address
    }

    /// Keeps a connection to the listener at `address` (`host:port`), which must prove the key `expected`.
    ///
    /// The name is resolved on every dial. Frames sent before the first connection wait for it, within the budget.
    /// After that, frames sent while the link is down are dropped each time a dial fails.
    pub fn link(&self, address: impl Into<String>, expected: PeerKey) -> (FrameSender, Link) {
        Link::start(self.0.clone(), address.into(), expected)
    }

    /// Replaces the keys that have budgets and connection slots of their own.
    ///
    /// The connections of a key that gains or loses the privilege are closed; its links return on the new terms.
    pub fn set_privileged(&self, keys: impl IntoIterator<Item = PeerKey>) {
        let keys = keys.into_iter().collect();
        self.0.slots.lock().set_privileged(&keys);
    }

    /// What the accepted connections hold now.
    pub fn usage(&self) -> Usage {
        self.0.slots.lock().usage()
    }

    /// QUIC's running estimate of the round trip on each link that is up. It takes some seconds to follow a change.
    pub fn round_trips(&self) -> BTreeMap<PeerKey, Duration> {
        self.0.targets.estimates()
    }

    /// Times some round trips on each link that is up, within 4 s. Only a listener that has our key as privileged answers.
    pub async fn probe_links(&self) -> BTreeMap<PeerKey, Echoes> {
        self.0.targets.measure().await
    }

    /// Flushes and closes every link and connection, waiting at most `wait` plus the injected delay.
    ///
    /// Takes about one round trip when the peers are up. Links known to be down are not waited for, but one that has
    /// frames queued and is still on its first dial is.
    pub async fn close(&self, wait: Duration) {
        let shared = &self.0;
        shared.closing.send_replace(true);
        let _ = tokio::time::timeout(wait.saturating_add(shared.options.delay), shared.running.closed()).await;
        let other_family = shared.other_family.lock().clone();
        for socket in other_family.iter().chain([&shared.socket]) {
            socket.close(0u32.into(), SHUTTING_DOWN.as_bytes());
        }
        // Lets the last packets out. Waiting for QUIC's draining period would add tens of milliseconds to every exit.
        tokio::task::yield_now().await;
        if let Some(emulator) = &shared.faults.emulator {
            emulator.flush().await;
        }
    }
}

impl fmt::Debug for Endpoint {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "Endpoint({})", self.0.local_address)
    }
}

fn prepare(options: &Options) -> io::Result<Handle> {
    options.check()?;
    Handle::try_current().map_err(io::Error::other)
}

pub(crate) struct Shared {
    pub(crate) options: Options,
    pub(crate) identity: Option<Identity>,
    pub(crate) runtime: Handle,
    pub(crate) socket: quinn::Endpoint,
    pub(crate) faults: Faults,
    pub(crate) targets: Targets,
    pub(crate) timer: Option<Timer>,
    pub(crate) slots: Mutex<Slots>,
    pub(crate) wide_windows: Semaphore,
    local_address: SocketAddr,
    /// Opened on demand, to dial addresses of the IP version that `socket` cannot reach.
    other_family: Mutex<Option<quinn::Endpoint>>,
    closing: watch::Sender<bool>,
    running: watch::Sender<()>,
}

impl Shared {
    pub(crate) fn socket_for(&self, remote: SocketAddr) -> io::Result<quinn::Endpoint> {
        let local = self.local_address;
        if local.is_ipv6() == remote.is_ipv6() || (local.is_ipv6() && local.ip().is_unspecified()) {
            return Ok(self.socket.clone());
        }
        match &mut *self.other_family.lock() {
            Some(socket) => Ok(socket.clone()),
            unopened => Ok(unopened.insert(socket::open_for_dialing(&self.faults)?).clone()),
        }
    }

    pub(crate) async fn closing(&self) {
        let _ = self.closing.subscribe().wait_for(|closing| *closing).await;
    }

    /// A token that [`Endpoint::close`] waits to see dropped.
    pub(crate) fn running(&self) -> watch::Receiver<()> {
        self.running.subscribe()
    }
}
