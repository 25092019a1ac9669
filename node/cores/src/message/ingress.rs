use super::Ticket;
use cuttlefish_crypto::Committee;
use cuttlefish_protocol::wire::Request;

#[derive(Debug)]
pub enum Input {
    Request { ticket: Ticket, request: Request, operator: bool },
    Committee(Committee),
}
