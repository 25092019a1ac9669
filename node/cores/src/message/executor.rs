use super::Ticket;
use crate::{ancestry::Proven, store::schema::Ordered};
use cuttlefish_crypto::Epoch;
use cuttlefish_protocol::{Certificate, CertifiedCheckpoint, Entry, EntryId, Refusal, StateAccumulator, TxDigest};
use std::collections::VecDeque;

#[derive(Debug)]
pub enum Input {
    Track(Tracked),
    /// Every item that was queued before the restart has been sent to be tracked.
    Requeued,
    /// Answer with the outcome if there is one. `Unknown` becomes `Pending` for an item that is tracked.
    Outcome {
        ticket: Ticket,
        id: EntryId,
        otherwise: Refusal,
    },
    /// The same, as a part of a read by a quorum of this epoch.
    OutcomeIn {
        ticket: Ticket,
        epoch: Epoch,
        id: EntryId,
    },
    /// Answer with the transaction's certificate, if it is here and has not settled.
    Certificate(Ticket, TxDigest),
    /// The store holds this many of the epoch's commits.
    Commits {
        epoch: Epoch,
        count: u64,
    },
    /// The store holds another certified end of an epoch.
    EpochEnded,
    /// A run of checkpoints with their entries, in sequence.
    Follow(VecDeque<(Proven, Vec<Entry>)>),
    /// The store's incoming snapshot is whole, and adds up to this epoch end's state.
    Install(Box<(CertifiedCheckpoint, StateAccumulator)>),
}

/// An item that the lock manager has queued, durably.
#[derive(Debug)]
pub struct Tracked {
    pub(crate) epoch: Epoch,
    pub(crate) item: Ordered,
    pub(crate) admitted: bool,
    pub(crate) waiter: Option<Waiter>,
}

impl Tracked {
    /// For the simulator's adversaries.
    pub fn certificate(&self) -> Option<&Certificate> {
        match &self.item {
            Ordered::Certificate(certificate) => Some(certificate),
            Ordered::Unlock(_) => None,
        }
    }
}

/// A request that is answered with an item's outcome.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Waiter {
    pub ticket: Ticket,
    /// Its client has not seen the certificate, and gets the votes with the effects.
    pub is_relayed: bool,
}
