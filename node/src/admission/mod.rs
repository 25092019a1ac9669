//! Decides which requests a validator takes on, and in what order its cores see them. It has no I/O and no clock.
//!
//! A request is charged to its [`Lane`] and its client from arrival until it is answered. If there is no room it is
//! refused at once. Otherwise it waits here, not in a mailbox, so that later and more urgent ones can overtake it.

pub(crate) mod cost;
mod queue;
#[cfg(test)]
mod tests;

pub(crate) use cost::Lane;

use crate::Limits;
use cuttlefish_cores::Ticket;
use cuttlefish_protocol::wire::{Request, RequestId};
use queue::{Queue, Shape};
use std::{collections::HashMap, time::Instant};
use strum::IntoEnumIterator;

/// The cores keep a ticket until they answer it, even if nobody listens any more.
const ORPHAN_CHARGE: usize = 128;

/// One connection. Never used twice.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct ClientId(pub u64);

/// What is needed to answer a request.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Origin {
    pub client: ClientId,
    pub id: RequestId,
    pub kind: &'static str,
    pub arrived: Instant,
}

pub(crate) struct Offer {
    pub origin: Origin,
    pub lane: Lane,
    pub charge: usize,
    pub request: Request,
    pub operator: bool,
}

pub(crate) struct Admitted {
    pub ticket: Ticket,
    pub request: Request,
    pub operator: bool,
}

/// One slice of each lane, the most urgent first.
#[derive(Default)]
pub(crate) struct Round {
    pub requests: Vec<Admitted>,
    /// The charges of those that go on to the lock manager.
    pub signed_bytes: usize,
}

struct Unanswered {
    origin: Origin,
    lane: Lane,
    charge: usize,
}

pub(crate) struct Admission {
    /// In the order of [`Lane`].
    queues: Vec<Queue<Admitted>>,
    unanswered: HashMap<Ticket, Unanswered>,
    /// How many of those each client has, so that one with none leaves without a search.
    counts: HashMap<ClientId, usize>,
    signed: usize,
    next_ticket: u64,
}

impl Admission {
    pub fn new(limits: &Limits) -> Self {
        const KIB: usize = 1 << 10;
        let shape = |lane| {
            let (capacity, slice, max_running) = match lane {
                Lane::Peers => (4096 * KIB, 32 * KIB, 8),
                Lane::Certificates => (limits.certificates_mib << 20, 256 * KIB, usize::MAX),
                Lane::Lookups => (8192 * KIB, 64 * KIB, 128),
                Lane::Pages => (2048 * KIB, 32 * KIB, 4),
                Lane::Transactions => (limits.transactions_mib << 20, 128 * KIB, usize::MAX),
            };
            Shape { capacity, slice, max_running }
        };
        let queues = Lane::iter().map(shape).map(Queue::new).collect();
        Self { queues, unanswered: HashMap::new(), counts: HashMap::new(), signed: 0, next_ticket: 0 }
    }

    /// A ticket that no other request has, for one that the validator makes itself.
    pub fn ticket(&mut self) -> Ticket {
        self.next_ticket += 1;
        Ticket(self.next_ticket)
    }

    /// Says whether there was room.
    pub fn offer(&mut self, Offer { origin, lane, charge, request, operator }: Offer) -> bool {
        if !self.queues[lane as usize].has_room(origin.client, charge) {
            return false;
        }
        let ticket = self.ticket();
        self.queues[lane as usize].push(origin.client, charge, Admitted { ticket, request, operator });
        self.unanswered.insert(ticket, Unanswered { origin, lane, charge });
        *self.counts.entry(origin.client).or_default() += 1;
        self.signed += usize::from(lane.is_signed());
        true
    }

    /// While the lock manager is `congested`, only reads are served.
    pub fn is_ready(&self, congested: bool) -> bool {
        Lane::iter().zip(&self.queues).any(|(lane, queue)| queue.is_ready() && !(congested && lane.is_signed()))
    }

    /// Empty only if nothing is ready. Each lane gets its slice, so a flood in one cannot shut out another.
    pub fn next_round(&mut self, congested: bool) -> Round {
        let mut round = Round::default();
        while round.requests.is_empty() && self.is_ready(congested) {
            for (lane, queue) in Lane::iter().zip(&mut self.queues) {
                if !lane.is_signed() {
                    queue.serve(&mut round.requests);
                } else if !congested {
                    round.signed_bytes += queue.serve(&mut round.requests);
                }
            }
        }
        round
    }

    /// Makes the later requests of this one's client wait for `extra`, and says who that is.
    pub fn charge(&mut self, ticket: Ticket, extra: usize) -> Option<ClientId> {
        let Unanswered { origin, lane, .. } = self.unanswered.get(&ticket)?;
        self.queues[*lane as usize].charge(origin.client, extra);
        Some(origin.client)
    }

    pub fn client_of(&self, ticket: Ticket) -> Option<ClientId> {
        self.unanswered.get(&ticket).map(|request| request.origin.client)
    }

    /// Frees a served request. Its client's later requests wait for `extra`, the [`cost::of_response`].
    pub fn answered(&mut self, ticket: Ticket, extra: usize) -> Option<Origin> {
        let Unanswered { origin, lane, charge } = self.forget(ticket)?;
        self.queues[lane as usize].finish(origin.client, charge, extra);
        Some(origin)
    }

    /// Drops a client's waiting requests, and frees the rest but for their tickets.
    pub fn hang_up(&mut self, client: ClientId) {
        let waiting: Vec<_> = self.queues.iter_mut().flat_map(|queue| queue.remove(client)).collect();
        for dropped in waiting {
            self.forget(dropped.ticket);
        }
        if self.counts.remove(&client).is_some_and(|count| count > 0) {
            for orphan in self.unanswered.values_mut().filter(|request| request.origin.client == client) {
                orphan.charge = ORPHAN_CHARGE;
                self.queues[orphan.lane as usize].hold_orphan(ORPHAN_CHARGE);
            }
        }
    }

    fn forget(&mut self, ticket: Ticket) -> Option<Unanswered> {
        let request = self.unanswered.remove(&ticket)?;
        self.counts.entry(request.origin.client).and_modify(|count| *count -= 1);
        self.signed -= usize::from(request.lane.is_signed());
        Some(request)
    }

    pub fn held(&self, lane: Lane) -> usize {
        self.queues[lane as usize].held()
    }

    pub fn unanswered(&self) -> usize {
        self.unanswered.len()
    }

    /// The unanswered transactions, certificates and unlocks.
    pub fn unanswered_signed(&self) -> usize {
        self.signed
    }
}
