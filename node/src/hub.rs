//! What the threads of one validator share.

use crate::{
    Limits, NodeError,
    actors::{mailboxes::Mailboxes, pacer::Load},
    admission::Admission,
    clock::Clock,
    halt::Halt,
    metrics::Metrics,
    transport::Outgoing,
};
use cuttlefish_cores::byzantine::Byzantine;
use parking_lot::Mutex;
use std::{sync::atomic::AtomicU32, time::Instant};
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
    /// Bounded by what causes it: admitted requests and leased frames. The thread that empties it never blocks.
    outgoing: mpsc::UnboundedSender<Vec<Outgoing>>,
}

/// What the hub reports to the main thread.
pub(crate) struct Outlets {
    pub outgoing: mpsc::UnboundedReceiver<Vec<Outgoing>>,
    pub failure: oneshot::Receiver<NodeError>,
}

impl Hub {
    pub fn new(limits: &Limits, byzantine: Option<Byzantine>) -> (Self, Outlets) {
        let (sender, outgoing) = mpsc::unbounded_channel();
        let (halt, failure) = Halt::new();
        let hub = Self {
            clock: Clock::new(),
            halt,
            metrics: Metrics::new(),
            mailboxes: Mailboxes::new(),
            admission: Mutex::new(Admission::new(limits)),
            load: Mutex::new(Load::new(Instant::now())),
            byzantine: byzantine.map(Mutex::new),
            consensus_wire: AtomicU32::new(1),
            outgoing: sender,
        };
        (hub, Outlets { outgoing, failure })
    }

    /// Hands work to the transport. It is dropped if the validator is stopping.
    pub fn send(&self, outgoing: Vec<Outgoing>) {
        let _ = self.outgoing.send(outgoing);
    }

    pub fn fail(&self, error: NodeError) {
        if let NodeError::Fault(fault) = &error {
            self.metrics.cores.fault(fault);
        }
        self.halt.fail(error);
    }
}
