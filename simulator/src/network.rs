//! Who can reach whom, and what they send.

use crate::agenda::{MS, Micros};
use cuttlefish_consensus::Message;
use cuttlefish_cores::{PeerMessage, Relay, RelayedVote};
use cuttlefish_crypto::{PublicKey, encoding::encoded_len};
use cuttlefish_protocol::wire::{Frame, Proof, Request, RequestId, Response, WIRE_FORMAT};
use std::{
    collections::{BTreeMap, BTreeSet},
    fmt,
};

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Party {
    Node(usize),
    Client(usize),
    Hostile,
}

#[derive(Clone)]
pub enum Packet {
    Peer(PeerMessage),
    Request(RequestId, Request),
    Response(RequestId, Response),
}

pub struct Network {
    /// Each node's.
    keys: Vec<PublicKey>,
    /// Until when each direction of a link is cut.
    cuts: BTreeMap<(Party, Party), Micros>,
    /// Until when all that a party sends is late, and by how much.
    lags: BTreeMap<Party, (Micros, Micros)>,
    /// Until when each direction of a link is busy with what it was given.
    backlogs: BTreeMap<(Party, Party), Micros>,
    /// The parties from which a twin hides, so that they deal with the other.
    pub hidden: BTreeSet<(Party, Party)>,
}

impl Network {
    pub fn new(keys: Vec<PublicKey>) -> Self {
        Self { keys, cuts: BTreeMap::new(), lags: BTreeMap::new(), backlogs: BTreeMap::new(), hidden: BTreeSet::new() }
    }

    pub fn key_of(&self, party: Party) -> Option<PublicKey> {
        match party {
            Party::Node(node) => self.keys.get(node).copied(),
            Party::Client(_) | Party::Hostile => None,
        }
    }

    pub fn homes(&self, key: &PublicKey) -> Vec<Party> {
        (0..self.keys.len()).filter(|node| self.keys[*node] == *key).map(Party::Node).collect()
    }

    pub fn cut(&mut self, from: Party, to: Party, until: Micros) {
        let cut = self.cuts.entry((from, to)).or_default();
        *cut = until.max(*cut);
    }

    pub fn slow_down(&mut self, party: Party, by: Micros, until: Micros) {
        self.lags.insert(party, (until, by));
    }

    pub fn carries(&self, from: Party, to: Party, now: Micros) -> bool {
        self.cuts.get(&(from, to)).is_none_or(|until| now >= *until)
            && !self.hidden.contains(&(from, to))
            && !self.hidden.contains(&(to, from))
    }

    /// How long it is until the packet has left, on a link of this many bytes a millisecond.
    pub fn transmit(&mut self, from: Party, to: Party, packet: &Packet, bandwidth: u64, now: Micros) -> Micros {
        let bytes = match (from, to, packet) {
            (Party::Node(_), Party::Node(_), Packet::Peer(message)) => encoded_len(message),
            (Party::Node(_), Party::Node(_), Packet::Response(_, response)) => encoded_len(response),
            _ => return 0,
        };
        let backlog = self.backlogs.entry((from, to)).or_default();
        *backlog = now.max(*backlog) + bytes as u64 * MS / bandwidth;
        *backlog - now
    }

    pub fn lag(&self, from: Party, now: Micros) -> Micros {
        self.lags.get(&from).filter(|(until, _)| now < *until).map_or(0, |(_, by)| *by)
    }
}

impl Packet {
    /// Encodes it as a frame, and decodes that.
    ///
    /// # Panics
    /// If it does not come back.
    pub fn through_the_wire(self) -> Self {
        let frames = match self {
            Self::Peer(message) => vec![Frame::encode_peer(&message.encode())],
            Self::Request(id, request) => Frame::encode_requests(&[(id, request)]),
            Self::Response(id, response) => Frame::encode_responses_for(WIRE_FORMAT, &[(id, response)]),
        };
        let packet = match Frame::decode(&frames.concat()).expect("a frame that was sent must decode") {
            Frame::Peer(bytes) => PeerMessage::decode(&bytes).ok().map(Self::Peer),
            Frame::Requests(mut one) => one.pop().map(|(id, request)| Self::Request(id, request)),
            Frame::Responses(mut one) => one.pop().map(|(id, response)| Self::Response(id, response)),
        };
        packet.expect("a frame must hold the message that was sent")
    }
}

impl fmt::Display for Party {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Node(node) => write!(f, "v{node}"),
            Self::Client(client) => write!(f, "c{client}"),
            Self::Hostile => write!(f, "hostile"),
        }
    }
}

impl fmt::Display for Packet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Peer(PeerMessage::Consensus { epoch, message }) => write!(f, "epoch {epoch}: {}", consensus(message)),
            Self::Peer(PeerMessage::CheckpointSignature { sequence, .. }) => write!(f, "signs checkpoint {sequence}"),
            Self::Peer(PeerMessage::SignAgain { chain }) => {
                write!(f, "asks for signatures on {} checkpoints", chain.len())
            }
            Self::Peer(PeerMessage::Relay(Relay { epoch, votes, declined, .. })) => {
                let votes = Vec::from_iter(votes.iter().map(RelayedVote::id));
                write!(f, "epoch {epoch}: relays votes on {votes:?}, and declines {declined:?}")
            }
            Self::Request(id, asked) => write!(f, "#{:x} {}", *id as u32, request(asked)),
            Self::Response(id, answered) => write!(f, "#{:x} = {}", *id as u32, response(answered)),
        }
    }
}

fn consensus(message: &Message) -> String {
    match message {
        Message::Batch(batch) => format!("batch of {} items", batch.items.len()),
        Message::Proposal { header, .. } => format!("proposal for round {} {:?}", header.slot.round, header.digest()),
        Message::Vote(vote) => format!("vote for {}/{} {:?}", vote.slot.round, vote.slot.author, vote.digest),
        Message::Certificate(vertex) => format!("vertex {}/{}", vertex.header.slot.round, vertex.header.slot.author),
        Message::Vertices { certificates, .. } => format!("{} vertices", certificates.len()),
        Message::FetchPage { request, slots } => format!("page {request}: {} from {:?}?", slots.len(), slots.first()),
        Message::Page(page) => format!("page {}: {} of {}", page.request, page.certificates.len(), page.covered),
        Message::Status(_) | Message::Fetch { .. } | Message::FetchHistory { .. } => format!("{message:?}"),
    }
}

fn request(request: &Request) -> String {
    match request {
        Request::RelayedTransaction(_) | Request::RelayedUnlock(_) => {
            format!("relayed {}", self::request(&request.without_relay()))
        }
        Request::Transaction(signed) => {
            let inputs = signed.transaction.owned_inputs().map(|input| (input.id, input.version.0));
            format!("transaction {:?} on {:?}", signed.transaction.digest(), Vec::from_iter(inputs))
        }
        Request::Certificate(certified) => format!("certificate {:?} of epoch {}", certified.digest(), certified.epoch),
        Request::Unlock(signed) => {
            let keys = signed.request.keys.iter().map(|key| (key.id, key.version.0));
            format!("unlock {:?} of {:?}", signed.request.digest(), Vec::from_iter(keys))
        }
        Request::UnlockCertificate(unlock) => {
            format!("unlock certificate {:?} carrying {}", unlock.request.digest(), unlock.carried.len())
        }
        Request::Outcome(_) | Request::Receipt(_) | Request::Query(_) | Request::Read { .. } | Request::Operator(_) => {
            format!("{request:?}")
        }
    }
}

fn response(response: &Response) -> String {
    let backing = |proof: &Proof| if matches!(proof, Proof::Vote { .. }) { "signed" } else { "checkpointed" };
    match response {
        Response::Vote { epoch, .. } => format!("vote in epoch {epoch}"),
        Response::UnlockVote(vote) => format!("unlock vote listing {}", vote.admitted.len()),
        Response::Effects { effects, proof, ordered } | Response::Certified { effects, proof, ordered, .. } => {
            let path = if *ordered { "settled" } else { "fast" };
            format!("{} {path} effects of {:?}", backing(proof), effects.transaction)
        }
        Response::Receipt { receipt, proof, .. } => format!("{} receipt: {}", backing(proof), receipt.outcome),
        Response::Answer(answer) => format!("{answer:?}").chars().take(120).collect(),
        Response::Done => "done".into(),
        Response::Refused(refusal) => format!("refused: {refusal}"),
    }
}
