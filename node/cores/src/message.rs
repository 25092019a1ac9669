use crate::{Counter, Gauge, checkpointer, executor, ingress, lock_manager, queries, sequencer, sync};
use bytes::Bytes;
use cuttlefish_crypto::{
    CommitteeSignature, Epoch, PublicKey,
    encoding::{DecodeError, decode, encode},
};
use cuttlefish_protocol::wire::{Query, Request, RequestId, Response};
use serde::{Deserialize, Serialize};

/// Stands for one client request. Each gets exactly one [`Output::Reply`], sooner or later.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Ticket(pub u64);

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, strum::EnumIter, strum::IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub enum Role {
    Ingress,
    LockManager,
    Executor,
    Sequencer,
    Checkpointer,
    Sync,
    Queries,
}

/// An input, with the core that it is for.
#[derive(Debug)]
pub enum Message {
    Ingress(ingress::Input),
    LockManager(lock_manager::Input),
    Executor(executor::Input),
    Sequencer(sequencer::Input),
    Checkpointer(checkpointer::Input),
    Sync(sync::Input),
    Queries(queries::Input),
}

impl Message {
    /// A client's request. `operator` says that its connection is authenticated with this validator's own key.
    pub fn request(ticket: Ticket, request: Request, operator: bool) -> Self {
        Self::Ingress(ingress::Input::Request { ticket, request, operator })
    }

    /// A message from a peer whose key the transport has authenticated.
    pub fn from_peer(from: PublicKey, message: PeerMessage) -> Self {
        match message {
            PeerMessage::Consensus { epoch, message } => {
                Self::Sequencer(sequencer::Input::Peer { from, epoch, message: Box::new(message) })
            }
            PeerMessage::CheckpointSignature { sequence, signature } => {
                Self::Checkpointer(checkpointer::Input::Signature { from, sequence, signature })
            }
        }
    }

    /// A peer's response to an [`Output::Ask`].
    pub fn answer(from: PublicKey, id: RequestId, response: Response) -> Self {
        Self::Sync(sync::Input::Answer { from, id, response: Box::new(response) })
    }

    /// Our link to a peer came up or went down. It counts as up until this says otherwise.
    pub fn link(peer: PublicKey, up: bool) -> [Self; 3] {
        [
            Self::Sequencer(sequencer::Input::Link { peer, up }),
            Self::LockManager(lock_manager::Input::Link { peer, up }),
            Self::Sync(sync::Input::Link { peer, up }),
        ]
    }

    pub fn role(&self) -> Role {
        match self {
            Self::Ingress(_) => Role::Ingress,
            Self::LockManager(_) => Role::LockManager,
            Self::Executor(_) => Role::Executor,
            Self::Sequencer(_) => Role::Sequencer,
            Self::Checkpointer(_) => Role::Checkpointer,
            Self::Sync(_) => Role::Sync,
            Self::Queries(_) => Role::Queries,
        }
    }
}

/// What validators send each other unasked. It may be lost, repeated or reordered.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum PeerMessage {
    Consensus { epoch: Epoch, message: cuttlefish_consensus::Message },
    CheckpointSignature { sequence: u64, signature: CommitteeSignature },
}

impl PeerMessage {
    pub fn encode(&self) -> Bytes {
        encode(self).into()
    }

    pub fn decode(bytes: &[u8]) -> Result<Self, DecodeError> {
        decode(bytes)
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Peer {
    pub key: PublicKey,
    /// `host:port`.
    pub address: String,
}

#[derive(Debug)]
pub enum Output {
    /// For another core of this validator.
    Send(Message),
    Reply(Ticket, Response),
    Tell {
        to: Vec<PublicKey>,
        message: PeerMessage,
    },
    /// A read from a peer, as any client would send it. The core retries by itself.
    Ask {
        peer: PublicKey,
        id: RequestId,
        query: Query,
    },
    /// The validators to keep links to, from now on. Only these may send [`PeerMessage`]s.
    Peers(Vec<Peer>),
    /// The operator's order to exchange nothing with these validators.
    CutOff(Vec<PublicKey>),
    Count(Counter, u64),
    Gauge(Gauge, u64),
    /// A line for the log.
    Notice(String),
}

/// A core's outputs, held back until its writes are done.
#[derive(Default)]
pub(crate) struct Outbox {
    outputs: Vec<Output>,
    counts: Vec<(Counter, u64)>,
}

impl Outbox {
    pub fn push(&mut self, output: Output) {
        self.outputs.push(output);
    }

    pub fn send(&mut self, message: Message) {
        self.push(Output::Send(message));
    }

    pub fn reply(&mut self, ticket: Ticket, response: impl Into<Response>) {
        self.push(Output::Reply(ticket, response.into()));
    }

    pub fn count(&mut self, counter: Counter, amount: usize) {
        match self.counts.iter_mut().find(|(known, _)| *known == counter) {
            Some((_, total)) => *total += amount as u64,
            None => self.counts.push((counter, amount as u64)),
        }
    }

    pub fn gauge(&mut self, gauge: Gauge, value: u64) {
        self.push(Output::Gauge(gauge, value));
    }

    pub fn notice(&mut self, line: String) {
        self.push(Output::Notice(line));
    }

    pub fn take(&mut self) -> Vec<Output> {
        self.outputs.extend(self.counts.drain(..).map(|(counter, amount)| Output::Count(counter, amount)));
        std::mem::take(&mut self.outputs)
    }
}
