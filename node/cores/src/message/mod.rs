//! What cores tell each other and the process around them. Each module here holds the inputs of the core of that
//! name, so that no core has to import another.

pub(crate) mod checkpointer;
pub(crate) mod executor;
pub(crate) mod ingress;
pub(crate) mod lock_manager;
pub(crate) mod queries;
pub(crate) mod sequencer;
pub(crate) mod sync;

use crate::{Counter, Gauge, Peer, PeerMessage};
use cuttlefish_crypto::PublicKey;
use cuttlefish_protocol::wire::{Query, Request, RequestId, Response, WIRE_FORMAT};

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
        Self::from_peer_by(WIRE_FORMAT, from, message)
    }

    /// The same, by a link of version `wire`.
    pub fn from_peer_by(wire: u32, from: PublicKey, message: PeerMessage) -> Self {
        match message {
            PeerMessage::Consensus { epoch, message } => {
                Self::Sequencer(sequencer::Input::Peer { from, wire, epoch, message: Box::new(message) })
            }
            PeerMessage::CheckpointSignature { sequence, signature } => {
                Self::Checkpointer(checkpointer::Input::Signature { from, sequence, signature })
            }
            PeerMessage::SignAgain { chain } => Self::Checkpointer(checkpointer::Input::SignAgain { from, chain }),
            PeerMessage::Relay(relay) => Self::LockManager(lock_manager::Input::Relay { from, relay }),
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

    /// The request to charge with what a core reads for this message.
    pub fn ticket(&self) -> Option<Ticket> {
        use lock_manager::Input::{Certificate, Relayed, UnlockCertificate, Vote};
        match self {
            Self::LockManager(
                Vote(ticket, _) | Relayed(ticket, _) | Certificate(ticket, _) | UnlockCertificate(ticket, _),
            )
            | Self::Executor(executor::Input::Outcome { ticket, .. } | executor::Input::OutcomeIn { ticket, .. })
            | Self::Queries(queries::Input::QueryIn { ticket, .. })
            | Self::Queries(queries::Input::Query(ticket, _) | queries::Input::Prove(ticket, _)) => Some(*ticket),
            Self::Executor(executor::Input::Track(tracked)) => tracked.waiter.map(|waiter| waiter.ticket),
            _ => None,
        }
    }

    /// Whether its request may be answered with "busy" and the message dropped. A queued item must reach the executor.
    pub fn may_be_refused(&self) -> bool {
        self.ticket().is_some() && !matches!(self, Self::Executor(executor::Input::Track(_)))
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
    /// The consensus messages that follow go only down links of this wire version or later.
    ConsensusWire(u32),
    /// The operator's order to exchange nothing with these validators.
    CutOff(Vec<PublicKey>),
    Count(Counter, u64),
    Gauge(Gauge, u64),
    /// So many more of this member's anchors have been committed, and skipped.
    LeaderTurns {
        leader: PublicKey,
        committed: u64,
        skipped: u64,
    },
    /// A line for the log.
    Notice(String),
}
