//! The links that this validator keeps to others.

use crate::{actors::mailboxes::Lease, hub::Hub};
use bytes::Bytes;
use cuttlefish_cores::{Message, Peer};
use cuttlefish_crypto::PublicKey;
use cuttlefish_network::{Endpoint, FrameSender, Link, LinkEvent, Permit};
use cuttlefish_protocol::{
    Refusal,
    wire::{Frame, Query, Request, RequestId},
};
use std::{
    cell::RefCell,
    collections::{BTreeMap, BTreeSet},
    rc::Rc,
    sync::Arc,
};
use tokio::{sync::Semaphore, task::JoinHandle};

/// How many of one peer's frames can be in mailboxes. It bounds that peer's share of any one step.
const MAX_UNHANDLED_FRAMES: usize = 64;

struct Neighbour {
    address: String,
    sender: FrameSender,
    connected: bool,
    places: Arc<Semaphore>,
    reader: JoinHandle<()>,
}

impl Drop for Neighbour {
    fn drop(&mut self) {
        self.reader.abort();
    }
}

pub(super) struct Peers {
    hub: Arc<Hub>,
    endpoint: Endpoint,
    own_key: PublicKey,
    overrides: BTreeMap<PublicKey, String>,
    neighbours: RefCell<BTreeMap<PublicKey, Neighbour>>,
    cut_off: RefCell<BTreeSet<PublicKey>>,
}

impl Peers {
    pub fn new(hub: Arc<Hub>, endpoint: Endpoint, own_key: PublicKey, overrides: &[Peer]) -> Rc<Self> {
        let overrides = overrides.iter().map(|peer| (peer.key, peer.address.clone())).collect();
        Rc::new(Self { hub, endpoint, own_key, overrides, neighbours: RefCell::default(), cut_off: RefCell::default() })
    }

    pub fn own_key(&self) -> PublicKey {
        self.own_key
    }

    pub fn len(&self) -> usize {
        self.neighbours.borrow().len()
    }

    pub fn contains(&self, key: &PublicKey) -> bool {
        self.neighbours.borrow().contains_key(key)
    }

    pub fn is_cut_off(&self, key: &PublicKey) -> bool {
        self.cut_off.borrow().contains(key)
    }

    /// Keeps links to exactly these.
    pub fn follow(self: &Rc<Self>, peers: Vec<Peer>) {
        let others = peers.into_iter().filter(|peer| peer.key != self.own_key);
        let dialled = |Peer { key, address }| (key, self.overrides.get(&key).cloned().unwrap_or(address));
        let wanted: BTreeMap<_, _> = others.map(dialled).collect();
        self.endpoint.set_privileged(wanted.keys().chain([&self.own_key]).map(|key| key.0));

        let mut neighbours = self.neighbours.borrow_mut();
        neighbours.retain(|key, neighbour| wanted.get(key) == Some(&neighbour.address));
        for (key, address) in wanted {
            neighbours.entry(key).or_insert_with(|| {
                let (sender, link) = self.endpoint.link(address.clone(), key.0);
                let reader = actix::spawn(self.clone().read(key, address.clone(), link));
                let places = Arc::new(Semaphore::new(MAX_UNHANDLED_FRAMES));
                Neighbour { address, sender, connected: false, places, reader }
            });
        }
        drop(neighbours);
        self.count();
    }

    pub fn cut_off(&self, keys: Vec<PublicKey>) {
        let keys: BTreeSet<_> = keys.into_iter().filter(|key| *key != self.own_key).collect();
        tracing::warn!("the operator has cut this validator off from {} others", keys.len());
        let before = self.cut_off.replace(keys.clone());
        keys.symmetric_difference(&before).for_each(|key| self.announce(*key));
    }

    /// A frame with no room is dropped: the cores send again whatever matters.
    pub fn send(&self, to: &[PublicKey], since: u32, frame: &Bytes) {
        let (neighbours, metrics) = (self.neighbours.borrow(), &self.hub.metrics.network);
        for neighbour in to.iter().filter(|key| !self.is_cut_off(key)).filter_map(|key| neighbours.get(key)) {
            match neighbour.sender.send_since(since, frame.clone()) {
                Ok(()) => metrics.sent_bytes.inc_by(frame.len() as u64),
                Err(_) => metrics.dropped_frames.inc(),
            }
        }
        metrics.link_queue_bytes.set(neighbours.values().map(|peer| peer.sender.queued_bytes() as i64).sum());
    }

    /// A peer whose link is too old for the query is answered for, so that the asker need not wait for it.
    pub fn ask(&self, peer: PublicKey, id: RequestId, query: Query) {
        let since = query.since();
        let wire = self.neighbours.borrow().get(&peer).and_then(|neighbour| neighbour.sender.wire_version());
        if let Some(wire) = wire.filter(|wire| *wire < since) {
            return self.hub.mailboxes.deliver([Message::answer(peer, id, Refusal::Unsupported { wire }.into())]);
        }
        for frame in Frame::encode_requests(&[(id, Request::Query(query))]) {
            self.send(&[peer], since, &frame);
        }
    }

    /// Waits until the peer has room in the mailboxes. Meanwhile its connection fills, and then it is slowed down.
    pub async fn deliver(&self, from: PublicKey, messages: Vec<Message>, bytes: Permit) {
        let Some(places) = self.neighbours.borrow().get(&from).map(|neighbour| neighbour.places.clone()) else {
            return;
        };
        if let Ok(place) = places.acquire_owned().await {
            self.hub.mailboxes.deliver_frame(messages, Lease { bytes, _place: place });
        }
    }

    async fn read(self: Rc<Self>, key: PublicKey, address: String, mut link: Link) {
        while let Some(event) = link.recv().await {
            match event {
                LinkEvent::Connected => {
                    tracing::info!("connected to validator {key:.8} at {address}");
                    self.set_connected(key, true);
                }
                LinkEvent::Disconnected(cause) => {
                    tracing::info!("validator {key:.8} at {address}: {cause}");
                    self.set_connected(key, false);
                }
                LinkEvent::Frame(_) if self.is_cut_off(&key) => {}
                LinkEvent::Frame(frame) => {
                    self.hub.metrics.network.received_bytes.inc_by(frame.bytes.len() as u64);
                    self.hub.metrics.network.received_frames.inc();
                    // Sync gives up on an answer that never comes, and asks another peer.
                    let Ok(Frame::Responses(responses)) = Frame::decode(&frame.bytes) else {
                        self.hub.metrics.network.malformed_frames.inc();
                        continue;
                    };
                    let answers = responses.into_iter().map(|(id, response)| Message::answer(key, id, response));
                    self.deliver(key, answers.collect(), frame.permit).await;
                }
            }
        }
    }

    fn set_connected(&self, key: PublicKey, connected: bool) {
        self.neighbours.borrow_mut().entry(key).and_modify(|neighbour| neighbour.connected = connected);
        self.announce(key);
    }

    fn is_up(&self, key: &PublicKey) -> bool {
        self.neighbours.borrow().get(key).is_some_and(|neighbour| neighbour.connected) && !self.is_cut_off(key)
    }

    fn announce(&self, key: PublicKey) {
        if self.contains(&key) {
            self.hub.mailboxes.deliver(Message::link(key, self.is_up(&key)));
        }
        self.count();
    }

    fn count(&self) {
        let (neighbours, metrics) = (self.neighbours.borrow(), &self.hub.metrics.network);
        metrics.peers.set(neighbours.len() as i64);
        metrics.peers_connected.set(neighbours.keys().filter(|key| self.is_up(key)).count() as i64);
        self.hub.metrics.members.set_links(neighbours.keys().map(|key| (*key, self.is_up(key))).collect());
    }
}
