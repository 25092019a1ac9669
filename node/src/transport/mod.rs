//! Connects the cores to clients and peers. It all runs on the main thread, which never blocks.

mod clients;
mod peers;

use crate::{
    Config,
    admission::ClientId,
    hub::{Hub, Parcel},
};
use bytes::Bytes;
use clients::{Caller, Clients};
use cuttlefish_cores::{Message, Peer, PeerMessage, Ticket};
use cuttlefish_crypto::PublicKey;
use cuttlefish_network::{Connection, Endpoint, Listener};
use cuttlefish_protocol::{
    Invalid,
    wire::{Frame, Query, RequestId, Response, ValidatorStatus},
};
use peers::Peers;
use std::{cell::RefCell, rc::Rc, sync::Arc};
use tokio::sync::{mpsc, oneshot};

pub(crate) enum Outgoing {
    Reply {
        ticket: Ticket,
        response: Response,
        extra_cost: usize,
    },
    /// A Byzantine validator ignores the request.
    NoReply(Ticket),
    Frame {
        to: Vec<PublicKey>,
        /// The wire version that it needs.
        since: u32,
        bytes: Bytes,
    },
    Ask {
        peer: PublicKey,
        id: RequestId,
        query: Query,
    },
    Peers(Vec<Peer>),
    CutOff(Vec<PublicKey>),
    /// Asks the cores for their status, ahead of all clients.
    Probe(oneshot::Sender<ValidatorStatus>),
}

impl Outgoing {
    /// About what it holds in memory.
    pub fn bytes(&self) -> usize {
        let contents = match self {
            Self::Reply { extra_cost, .. } => *extra_cost,
            Self::Frame { bytes, .. } => bytes.len(),
            _ => 0,
        };
        size_of::<Self>() + contents
    }
}

pub(crate) struct Transport {
    hub: Arc<Hub>,
    clients: RefCell<Clients>,
    peers: Rc<Peers>,
}

impl Transport {
    pub fn new(hub: Arc<Hub>, endpoint: Endpoint, key: PublicKey, config: &Config) -> Rc<Self> {
        let peers = Peers::new(hub.clone(), endpoint, key, &config.addresses);
        Rc::new(Self { clients: RefCell::new(Clients::new(hub.clone())), hub, peers })
    }

    pub async fn send_all(self: Rc<Self>, mut outgoing: mpsc::UnboundedReceiver<Parcel>) {
        let mut steps = Vec::new();
        while outgoing.recv_many(&mut steps, 64).await > 0 && !self.hub.halt.is_raised() {
            let mut replies = Vec::new();
            let bytes = steps.iter().map(|parcel| parcel.bytes).sum();
            for item in steps.drain(..).flat_map(|parcel| parcel.items) {
                match item {
                    Outgoing::Reply { ticket, response, extra_cost } => {
                        replies.push((ticket, Some(response), extra_cost))
                    }
                    Outgoing::NoReply(ticket) => replies.push((ticket, None, 0)),
                    Outgoing::Frame { to, since, bytes } => self.peers.send(&to, since, &bytes),
                    Outgoing::Ask { peer, id, query } => self.peers.ask(peer, id, query),
                    Outgoing::Peers(peers) => self.peers.follow(peers),
                    Outgoing::CutOff(keys) => self.peers.cut_off(keys),
                    Outgoing::Probe(asker) => self.clients.borrow_mut().probe(asker),
                }
            }
            self.clients.borrow_mut().reply(replies);
            self.hub.backlog.remove(bytes);
        }
    }

    pub async fn accept_all(self: Rc<Self>, mut listener: Listener) {
        while let Some(connection) = listener.accept().await {
            actix::spawn(self.clone().serve(connection));
        }
    }

    async fn serve(self: Rc<Self>, mut connection: Connection) {
        let key = connection.peer_key().map(PublicKey);
        let wire = connection.wire_version();
        let caller =
            Caller { privileged: connection.is_privileged(), operator: key == Some(self.peers.own_key()), wire };
        let client = self.clients.borrow_mut().join(connection.sender(), caller);
        let from = connection.remote_address();
        loop {
            let outcome = match connection.recv().await {
                Ok(frame) => self.receive(client, key, wire, frame).await,
                Err(cause) => break tracing::debug!(%from, %cause, "a connection ended"),
            };
            if let Err(cause) = outcome {
                self.hub.metrics.network.malformed_frames.inc();
                connection.sender().close(&format!("bad frame: {cause}"));
                break tracing::debug!(%from, %cause, "closed a connection");
            }
        }
        self.clients.borrow_mut().leave(client);
    }

    async fn receive(
        &self,
        client: ClientId,
        key: Option<PublicKey>,
        wire: u32,
        frame: cuttlefish_network::Frame,
    ) -> Result<(), Invalid> {
        if key.is_some_and(|key| self.peers.is_cut_off(&key)) {
            return Ok(());
        }
        self.hub.metrics.network.received_bytes.inc_by(frame.bytes.len() as u64);
        self.hub.metrics.network.received_frames.inc();
        let unasked = || Invalid::Malformed("responses to no request".into());
        if Frame::holds_responses(&frame.bytes) {
            return Err(unasked());
        }
        match (Frame::decode(&frame.bytes)?, key) {
            // Admission takes over from the frame's permit, so requests that wait never stop the connection's reading.
            (Frame::Requests(requests), _) => {
                self.clients.borrow().offer(client, requests, frame.bytes.len(), self.peers.len())
            }
            (Frame::Peer(bytes), Some(key)) => {
                // Not an offence: one of us may be an epoch behind, and the link still serves to catch up.
                if self.peers.contains(&key) {
                    let message = Message::from_peer_by(wire, key, PeerMessage::decode(&bytes)?);
                    self.peers.deliver(key, vec![message], frame.permit).await;
                }
            }
            (Frame::Peer(_), None) => return Err(Invalid::Malformed("only validators send peer messages".into())),
            (Frame::Responses(_), _) => return Err(unasked()),
        }
        Ok(())
    }
}
