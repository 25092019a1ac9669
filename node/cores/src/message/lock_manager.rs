use super::Ticket;
use crate::{Relay, View};
use cuttlefish_crypto::{Epoch, PublicKey};
use cuttlefish_protocol::{
    Certificate, EntryId, ObjectDigest, UnlockCertificate, Verified, VerifiedTransaction, VerifiedUnlock,
};
use std::sync::Arc;

#[derive(Debug)]
pub enum Input {
    /// Answer with a vote.
    Vote(Ticket, Motion),
    /// Send the vote to peers, and answer with the outcome.
    Relayed(Ticket, Motion),
    Relay {
        from: PublicKey,
        relay: Relay,
    },
    Certificate(Ticket, Verified<Certificate>),
    UnlockCertificate(Ticket, Verified<UnlockCertificate>),
    EndEpoch(Ticket, Epoch),
    Update(Update),
    Link {
        peer: PublicKey,
        up: bool,
    },
}

/// What a client asks validators to vote on.
#[derive(Debug)]
pub enum Motion {
    Transaction(VerifiedTransaction),
    Unlock(Box<VerifiedUnlock>),
}

impl Motion {
    pub(crate) fn needs_consensus(&self) -> bool {
        match self {
            Self::Transaction(transaction) => transaction.has_shared_inputs(),
            Self::Unlock(_) => true,
        }
    }

    pub(crate) fn id(&self) -> EntryId {
        match self {
            Self::Transaction(transaction) => EntryId::Transaction(transaction.digest()),
            Self::Unlock(unlock) => EntryId::Unlock(unlock.request.digest()),
        }
    }
}

/// The executor's new state, and what has changed with it.
#[derive(Debug)]
pub struct Update {
    pub(crate) view: Arc<View>,
    /// The queued items that have settled or died.
    pub(crate) resolved: Vec<EntryId>,
    pub(crate) parked: Vec<EntryId>,
    pub(crate) spent: Vec<ObjectDigest>,
}
