//! What the threads of one validator share.

use crate::{
    Limits, NodeError,
    actors::{mailboxes::Mailboxes, pacer::Load},
    admission::Admission,
    backlog::Backlog,
    clock::Clock,
    halt::Halt,
    metrics::Metrics,
    transport::Outgoing,
};
use cuttlefish_cores::{Role, byzantine::Byzantine};
use cuttlefish_protocol::wire::ValidatorStatus;
use parking_lot::Mutex;
use std::{sync::atomic::AtomicU32, time::Instant};
use strum::IntoEnumIterator;
use tokio::sync::{mpsc, oneshot};

/// No thread holds two of these locks at once.
pub(crate) struct Hub {
    pub clock: Clock,
    pub halt: Halt,
    pub metrics: Metrics,
    pub mailboxes: Mailboxes,
    pub admission: Mutex<Admission>,
    pub load: Mutex<Load>,
    pub byzantine: Option<Mutex<Byzantine>>,
    /// The oldest wire version by which the sequencer's messages may leave. Only its thread uses this.
    pub consensus_wire: AtomicU32,
    pub backlog: Backlog,
    /// Bounded by `backlog`. The thread that empties it never blocks.
    outgoing: mpsc::UnboundedSender<Parcel>,
}

/// One step's work for the transport.
pub(crate) struct Parcel {
    pub items: Vec<Outgoing>,
    /// To take off the backlog once it is sent.
    pub bytes: usize,
}

/// What the hub reports to the main thread.
pub(crate) struct Outlets {
    pub outgoing: mpsc::UnboundedReceiver<Parcel>,
    pub failure: oneshot::Receiver<NodeError>,
}

impl Hub {
    pub fn new(limits: &Limits, byzantine: Option<Byzantine>, clock: Clock) -> (Self, Outlets) {
        let (sender, outgoing) = mpsc::unbounded_channel();
        let (halt, failure) = Halt::new();
        let hub = Self {
            clock,
            halt,
            metrics: Metrics::new(),
            mailboxes: Mailboxes::new(),
            admission: Mutex::new(Admission::new(limits)),
            load: Mutex::new(Load::new(Instant::now())),
            byzantine: byzantine.map(Mutex::new),
            consensus_wire: AtomicU32::new(1),
            backlog: Backlog::default(),
            outgoing: sender,
        };
        (hub, Outlets { outgoing, failure })
    }

    /// Hands a core's work to the transport, once there is room. It is dropped if the validator is stopping.
    pub fn send(&self, items: Vec<Outgoing>) {
        let bytes = items.iter().map(Outgoing::bytes).sum();
        self.backlog.add(bytes, &self.halt);
        let _ = self.outgoing.send(Parcel { items, bytes });
    }

    /// Never waits: each probe stands for an HTTP request, and those have a bound of their own.
    pub fn probe(&self, asker: oneshot::Sender<ValidatorStatus>) {
        let _ = self.outgoing.send(Parcel { items: vec![Outgoing::Probe(asker)], bytes: 0 });
    }

    /// Says whether the clock can be moved. Every core then looks at its timers.
    pub fn move_clock(&self, offset_ms: i64) -> bool {
        let is_movable = self.clock.raise_offset(offset_ms);
        if is_movable {
            Role::iter().for_each(|role| self.mailboxes.ring(role));
        }
        is_movable
    }

    pub fn fail(&self, error: NodeError) {
        if let NodeError::Fault(fault) = &error {
            self.metrics.cores.fault(fault);
        }
        self.halt.fail(error);
    }
}
