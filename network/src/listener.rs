//! Accepting connections.

use std::{collections::VecDeque, net::SocketAddr, sync::Arc, time::Instant};

use tokio::{
    sync::mpsc,
    task::{AbortHandle, JoinSet},
    time::timeout,
};

use crate::{
    Closed, Frame, FrameSender, PeerKey,
    config::{self, HANDSHAKE_TIMEOUT, Path},
    endpoint::Shared,
    hello::Wire,
    outbox::{Outbox, Served},
    probe::echo,
    session::Session,
    slots::Slot,
    tls,
};

/// With this many handshakes under way, a dialer must first show that it can receive at its address.
const VALIDATE_ABOVE: usize = 64;
/// One more ends the oldest. Refusing the newest instead would let stalled handshakes shut out the committee.
const MAX_HANDSHAKES: usize = 256;
/// Connections that may wait for the owner beyond one per client slot.
const SPARE_BACKLOG: usize = 256;

/// The connections that others make to an endpoint. Dropping it refuses new ones and leaves the accepted ones open.
#[derive(Debug)]
pub struct Listener(mpsc::Receiver<Connection>);

impl Listener {
    pub(crate) fn start(shared: Arc<Shared>) -> Self {
        let (accepted, backlog) = mpsc::channel(shared.options.max_clients + SPARE_BACKLOG);
        tokio::spawn(accept_all(shared, accepted));
        Self(backlog)
    }

    /// The next connection on the right chain, with a wire version that we speak, or `None` once the endpoint closes. Cancel-safe.
    pub async fn accept(&mut self) -> Option<Connection> {
        self.0.recv().await
    }
}

/// An accepted connection. Dropping it closes the connection, after the queued frames have had a while to leave.
#[derive(Debug)]
pub struct Connection {
    peer_key: Option<PeerKey>,
    privileged: bool,
    remote_address: SocketAddr,
    wire_version: u32,
    sender: FrameSender,
    /// Bounded by the frames' permits.
    received: mpsc::UnboundedReceiver<Result<Frame, Closed>>,
    closed: Option<Closed>,
}

impl Connection {
    /// The key that the dialer proved, or `None` if it is anonymous. Anyone can make a key: check whose it is.
    pub fn peer_key(&self) -> Option<PeerKey> {
        self.peer_key
    }

    /// Whether the key is privileged. The connection is closed if that changes.
    pub fn is_privileged(&self) -> bool {
        self.privileged
    }

    /// Where the dialer connected from.
    pub fn remote_address(&self) -> SocketAddr {
        self.remote_address
    }

    /// The wire version that both ends agreed on.
    pub fn wire_version(&self) -> u32 {
        self.wire_version
    }

    /// A handle for sending to the dialer.
    pub fn sender(&self) -> FrameSender {
        self.sender.clone()
    }

    /// The next frame, or after the last one, why the connection ended. Cancel-safe.
    pub async fn recv(&mut self) -> Result<Frame, Closed> {
        match self.received.recv().await.unwrap_or_else(|| Err(Closed::shutting_down())) {
            Ok(frame) => Ok(frame),
            Err(cause) => Err(self.closed.get_or_insert(cause).clone()),
        }
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.sender.close("done");
    }
}

async fn accept_all(shared: Arc<Shared>, accepted: mpsc::Sender<Connection>) {
    let on_loopback = shared.identity.as_ref().map(|identity| Arc::new(config::server(identity, Path::Loopback)));
    let mut handshakes = JoinSet::new();
    let mut by_age = VecDeque::<AbortHandle>::new();
    loop {
        let incoming = tokio::select! {
            biased;
            () = accepted.closed() => break,
            () = shared.closing() => break,
            Some(_) = handshakes.join_next() => continue,
            incoming = shared.socket.accept() => incoming,
        };
        let Some(incoming) = incoming else { break };
        by_age.retain(|handshake| !handshake.is_finished());
        if by_age.len() >= VALIDATE_ABOVE && !incoming.remote_address_validated() {
            let _ = incoming.retry();
            continue;
        }
        if by_age.len() >= MAX_HANDSHAKES
            && let Some(oldest) = by_age.pop_front()
        {
            oldest.abort();
        }
        let (shared, accepted, from) = (shared.clone(), accepted.clone(), incoming.remote_address());
        let connecting = match &on_loopback {
            Some(config) if Path::to(from) == Path::Loopback => incoming.accept_with(config.clone()),
            _ => incoming.accept(),
        };
        let Ok(connecting) = connecting else { continue };
        by_age.push_back(handshakes.spawn(async move {
            let outcome = timeout(HANDSHAKE_TIMEOUT, handshake(shared, connecting, accepted)).await;
            if let Err(cause) = outcome.unwrap_or(Err(Closed::TimedOut)) {
                tracing::debug!(%from, %cause, "refused a connection");
            }
        }));
    }
    shared.socket.set_server_config(None);
}

async fn handshake(
    shared: Arc<Shared>,
    connecting: quinn::Connecting,
    accepted: mpsc::Sender<Connection>,
) -> Result<(), Closed> {
    let connection = connecting.await.map_err(Closed::of_connection)?;
    let (send, recv) = connection.accept_bi().await.map_err(Closed::of_connection)?;
    let mut wire = Wire { connection, send, recv, version: shared.options.wire_version };
    if let Err(cause) = wire.check_hello(&shared.options, |theirs| shared.options.speaks(theirs)).await {
        if matches!(cause, Closed::WrongVersion { .. } | Closed::WrongChain { .. }) {
            // The dialer finds the same mismatch in our greeting, and closes. It may dial again with our version.
            wire.send_hello(&shared.options).await?;
            wire.connection.closed().await;
        }
        cause.announce(&wire.connection);
        return Err(cause);
    }

    let key = tls::proven_key(&wire.connection);
    let place = accepted.try_reserve_owned().map_err(|_| Closed::Locally("busy: not accepting connections".into()));
    let admitted = place.and_then(|place| Ok((place, shared.slots.lock().admit(key)?)));
    let (place, slot) = admitted.inspect_err(|cause| cause.announce(&wire.connection))?;
    place.send(serve(shared, wire, key, slot));
    Ok(())
}

fn serve(shared: Arc<Shared>, mut wire: Wire, peer_key: Option<PeerKey>, slot: Slot) -> Connection {
    let Slot { id, privileged, receive, send, last_frame, mut evicted } = slot;
    let outbox = Served(Outbox::new(send, &shared.options));
    let wire_version = wire.version;
    outbox.0.set_wire_version(Some(wire_version));
    let sender = FrameSender(outbox.0.clone());
    let (deliver, received) = mpsc::unbounded_channel();
    let from = wire.connection.remote_address();
    let remote_address =
        if from.ip().to_canonical().is_ipv4() { (from.ip().to_canonical(), from.port()).into() } else { from };

    if privileged && let Some(key) = peer_key {
        shared.faults.learn(from, key);
    }

    let running = shared.running();
    tokio::spawn(async move {
        let session = Session { shared: &shared, outbox: &outbox.0, receive_budget: &receive, is_client: !privileged };
        let on_frame = |frame| {
            *last_frame.lock() = Instant::now();
            let _ = deliver.send(Ok(frame));
        };
        let evicted = async { (&mut evicted).await.unwrap_or_else(|_| Closed::shutting_down()) };
        let greeted = timeout(HANDSHAKE_TIMEOUT, wire.send_hello(&shared.options)).await;
        let echoing = echo(wire.connection.clone(), privileged);
        let cause = match greeted.unwrap_or(Err(Closed::NotReading)) {
            Ok(()) => tokio::select! {
                cause = session.run(wire, on_frame, evicted) => cause,
                never = echoing => never,
            },
            Err(cause) => cause,
        };
        shared.slots.lock().release(id, peer_key);
        drop((outbox, running));
        let _ = deliver.send(Err(cause));
    });
    Connection { peer_key, privileged, remote_address, wire_version, sender, received, closed: None }
}
