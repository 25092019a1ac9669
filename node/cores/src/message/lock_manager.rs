use super::Ticket;
use crate::View;
use cuttlefish_crypto::{Epoch, PublicKey};
use cuttlefish_protocol::{
    Certificate, EntryId, ObjectDigest, UnlockCertificate, Verified, VerifiedTransaction, VerifiedUnlock,
};
use std::sync::Arc;

#[derive(Debug)]
pub enum Input {
    Transaction(Ticket, VerifiedTransaction),
    Certificate(Ticket, Verified<Certificate>),
    Unlock(Ticket, Box<VerifiedUnlock>),
    UnlockCertificate(Ticket, Verified<UnlockCertificate>),
    EndEpoch(Ticket, Epoch),
    Update(Update),
    Link { peer: PublicKey, up: bool },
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
