//! Virtual time: everything that is yet to happen, in order.

use crate::{
    clients::Move,
    network::{Packet, Party},
    scenario::Mishap,
};
use cuttlefish_cores::Role;
use cuttlefish_protocol::{ObjectId, wire::Request};
use std::collections::BTreeMap;

/// Since the start of the run.
pub type Micros = u64;
pub const MS: Micros = 1000;

pub enum Event {
    Arrival {
        from: Party,
        to: Party,
        packet: Box<Packet>,
    },
    /// A core begins a step, or its write completes.
    Turn {
        node: usize,
        role: Role,
    },
    Start {
        node: usize,
    },
    /// A Byzantine validator's chance to act unprompted.
    Mischief {
        node: usize,
    },
    /// A hostile client has the Byzantine validators order the certificate in this request.
    Bribe(Box<Request>),
    /// Everyone learns which of their links are up.
    ProbeLinks,
    Mishap(Mishap),
    /// In a siege, an honest validator is given an item, which keeps rounds running and shows how long they take.
    Probe,
    /// An honest client starts a job.
    Job,
    /// An honest client reads objects, or lists an account.
    Read,
    /// An honest client starts on the coins that time, events and an issuer hold back.
    Conditions,
    DriverTimer {
        client: usize,
    },
    WalletTimer,
    /// The hostile client starts a plot, on the objects as this node has them.
    Plot {
        viewpoint: Option<usize>,
    },
    /// The hostile client spends a coin as this node has it.
    Spend {
        node: usize,
        coin: ObjectId,
    },
    Move(Move),
    /// Looks at how far the healed network has come.
    Review,
}

#[derive(Default)]
pub struct Agenda {
    now: Micros,
    scheduled: u64,
    events: BTreeMap<(Micros, u64), Event>,
}

impl Agenda {
    pub fn now(&self) -> Micros {
        self.now
    }

    pub fn after(&mut self, delay: Micros, event: Event) {
        self.scheduled += 1;
        self.events.insert((self.now.saturating_add(delay), self.scheduled), event);
    }

    pub fn advance(&mut self) -> Option<Event> {
        let ((time, _), event) = self.events.pop_first()?;
        self.now = time;
        Some(event)
    }
}
