use super::Ticket;
use bytes::Bytes;
use cuttlefish_consensus::{self as consensus, Urgency};
use cuttlefish_crypto::{Committee, Epoch, PublicKey};

#[derive(Debug)]
pub enum Input {
    /// Take part in this committee's consensus, or in none, and delete what epochs before `keep_from` stored.
    Run {
        committee: Option<Committee>,
        keep_from: Epoch,
    },
    Submit {
        epoch: Epoch,
        item: Bytes,
        urgency: Urgency,
    },
    /// Whether a checkpoint is waiting for further commits to be cut.
    Demand {
        epoch: Epoch,
        wanted: bool,
    },
    Peer {
        from: PublicKey,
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
