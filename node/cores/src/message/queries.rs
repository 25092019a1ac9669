use super::Ticket;
use crate::View;
use cuttlefish_crypto::Epoch;
use cuttlefish_protocol::{EntryId, wire::Query};
use std::sync::Arc;

#[derive(Debug)]
pub enum Input {
    View(Arc<View>),
    Query(Ticket, Query),
    /// A part of a read by a quorum of this epoch.
    QueryIn {
        ticket: Ticket,
        epoch: Epoch,
        query: Query,
    },
    Status {
        ticket: Ticket,
        round: u64,
    },
    /// Answer with a settled outcome and its checkpoint proof.
    Prove(Ticket, EntryId),
}
