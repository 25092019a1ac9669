//! How a validator stops when it must not go on.

use crate::NodeError;
use cuttlefish_protocol::{document::printable, execution::guard};
use parking_lot::Mutex;
use std::{
    fmt::Display,
    io::Write,
    sync::atomic::{AtomicBool, Ordering},
};
use tokio::sync::oneshot;

/// Once raised, no core takes another step and nothing more is sent.
pub(crate) struct Halt {
    raised: AtomicBool,
    report: Mutex<Option<oneshot::Sender<NodeError>>>,
}

impl Halt {
    /// The receiver gets the first failure.
    pub fn new() -> (Self, oneshot::Receiver<NodeError>) {
        let (report, failure) = oneshot::channel();
        (Self { raised: AtomicBool::new(false), report: Mutex::new(Some(report)) }, failure)
    }

    pub fn raise(&self) {
        self.raised.store(true, Ordering::SeqCst);
    }

    pub fn fail(&self, error: NodeError) {
        self.raise();
        if let Some(report) = self.report.lock().take() {
            let _ = report.send(error);
        }
    }

    pub fn is_raised(&self) -> bool {
        self.raised.load(Ordering::SeqCst)
    }
}

/// Ends the process with one line and status 1.
pub(crate) fn fatal(cause: impl Display) -> ! {
    let line = format!("fatal: {}\n", printable(&cause.to_string()));
    // The lock is never released, so that a second failure cannot add a line. The write may fail: the disk may be full.
    let mut stderr = std::io::stderr().lock();
    let _ = stderr.write_all(line.as_bytes());
    // `process::exit` would run RocksDB's static destructors under its running threads.
    signal_hook::low_level::exit(1)
}

/// Left alone, a panic would end one actor, and leave a validator that is up and does not work.
pub(crate) fn exit_on_panic() {
    std::panic::set_hook(Box::new(|panic| {
        let thread = std::thread::current();
        let place = panic.location().map(|place| format!(" at {place}")).unwrap_or_default();
        let message = panic.payload_as_str().unwrap_or("no message");
        if guard::panic_is_contained() {
            return tracing::error!("a contract was stopped by a panic{place}: {}", printable(message));
        }
        fatal(format_args!("thread {} panicked{place}: {message}", thread.name().unwrap_or("without a name")))
    }));
}
