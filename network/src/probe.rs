//! Times round trips with QUIC's unreliable datagrams, which wait behind no frame and are never sent again.

use std::{
    collections::{BTreeMap, HashMap},
    sync::{Arc, Weak},
    time::{Duration, Instant},
};

use bytes::Bytes;
use tokio::{
    sync::Mutex,
    task::JoinSet,
    time::{MissedTickBehavior, interval, timeout},
};

use crate::PeerKey;

/// For the probes that a connection has yet to read or to send.
pub(crate) const BUFFER_BYTES: usize = 1024;
const PROBES: usize = 20;
const SPACING: Duration = Duration::from_millis(25);
/// A path on which an answer takes much longer cannot finish a handshake.
const PATIENCE: Duration = Duration::from_millis(3500);

type Token = [u8; 8];

/// What came back of the probes on one link.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Echoes {
    pub sent: usize,
    /// Shortest first.
    pub round_trips: Vec<Duration>,
}

/// The connection of a link, for as long as it is up.
pub(crate) struct Target {
    connection: quinn::Connection,
    /// Two measurements at once would take each other's answers.
    turn: Mutex<()>,
}

#[derive(Default)]
pub(crate) struct Targets(parking_lot::Mutex<HashMap<PeerKey, Weak<Target>>>);

impl Targets {
    /// It is listed until the result is dropped.
    pub(crate) fn list(&self, peer: PeerKey, connection: quinn::Connection) -> Arc<Target> {
        let (target, mut targets) = (Arc::new(Target { connection, turn: Mutex::new(()) }), self.0.lock());
        targets.retain(|_, target| target.strong_count() > 0);
        targets.insert(peer, Arc::downgrade(&target));
        target
    }

    pub(crate) fn estimates(&self) -> BTreeMap<PeerKey, Duration> {
        self.live().into_iter().map(|(peer, target)| (peer, target.connection.rtt())).collect()
    }

    pub(crate) async fn measure(&self) -> BTreeMap<PeerKey, Echoes> {
        let probing = self.live().into_iter().map(|(peer, target)| async move { (peer, target.measure().await) });
        probing.collect::<JoinSet<_>>().join_all().await.into_iter().collect()
    }

    fn live(&self) -> Vec<(PeerKey, Arc<Target>)> {
        self.0.lock().iter().filter_map(|(peer, target)| Some((*peer, target.upgrade()?))).collect()
    }
}

impl Target {
    async fn measure(&self) -> Echoes {
        let _turn = self.turn.lock().await;
        let mut echoes = Echoes::default();
        let _ = timeout(PATIENCE, self.probe(&mut echoes)).await;
        echoes.round_trips.sort();
        echoes
    }

    /// Ends early if the connection does, or if the peer's release takes no datagrams.
    async fn probe(&self, echoes: &mut Echoes) -> Option<()> {
        let mut unanswered = HashMap::<Token, Instant>::new();
        let mut ticks = interval(SPACING);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        while echoes.round_trips.len() < PROBES {
            tokio::select! {
                _ = ticks.tick(), if echoes.sent < PROBES => {
                    let token: Token = rand::random();
                    unanswered.insert(token, Instant::now());
                    self.connection.send_datagram(Bytes::copy_from_slice(&token)).ok()?;
                    echoes.sent += 1;
                }
                answer = self.connection.read_datagram() => {
                    if let Some(sent) = unanswered.remove(&answer.ok()?[..]) {
                        echoes.round_trips.push(sent.elapsed());
                    }
                }
            }
        }
        Some(())
    }
}

/// Answers the probes of a privileged peer, and discards anybody else's.
pub(crate) async fn echo<Never>(connection: quinn::Connection, privileged: bool) -> Never {
    while let Ok(probe) = connection.read_datagram().await {
        if privileged && probe.len() == size_of::<Token>() {
            // A copy, since the probe keeps alive the whole buffer that it arrived in.
            let _ = connection.send_datagram(Bytes::copy_from_slice(&probe));
        }
        tokio::task::coop::consume_budget().await;
    }
    std::future::pending().await
}
