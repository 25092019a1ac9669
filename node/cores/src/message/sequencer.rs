use super::Ticket;
use bytes::Bytes;
use cuttlefish_consensus::{self as consensus, Urgency};
use cuttlefish_crypto::{Committee, Epoch, PublicKey};
use cuttlefish_protocol::rules::Rules;

/// Who orders an epoch, and by which rules.
#[derive(Debug)]
pub struct Term {
    pub(crate) committee: Committee,
    pub(crate) rules: Rules,
}

#[derive(Debug)]
pub enum Input {
    /// Take part in this epoch's consensus, or in none, and delete what epochs before `keep_from` stored.
    Run {
        term: Option<Term>,
        keep_from: Epoch,
    },
    Submit {
        epoch: Epoch,
        item: Bytes,
        urgency: Urgency,
        /// All of it was submitted before, and has not been seen to settle.
        is_repeat: bool,
    },
    /// This validator has voted on an unlock or a shared-object transaction, and expects to submit it within a round trip.
    ExpectUrgent {
        epoch: Epoch,
    },
    /// Whether a checkpoint is waiting for further commits to be cut.
    Demand {
        epoch: Epoch,
        wanted: bool,
    },
    Peer {
        from: PublicKey,
        /// The version of the link that it came by.
        wire: u32,
        epoch: Epoch,
        message: Box<consensus::Message>,
    },
    Link {
        peer: PublicKey,
        up: bool,
    },
    Dag(Ticket),
    /// Passed on to the queries core, with the round.
    Status(Ticket),
}
