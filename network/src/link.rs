//! A connection that keeps itself up.

use std::{future::pending, sync::Arc, time::Duration};

use tokio::{
    sync::{OwnedSemaphorePermit, Semaphore, mpsc},
    time::{Instant, sleep_until},
};

use crate::{
    Closed, Frame, FrameSender, PeerKey,
    budget::Pool,
    dial::dial,
    endpoint::Shared,
    outbox::{Outbox, Served},
    session::Session,
};

const FIRST_BACKOFF: Duration = Duration::from_millis(25);
const MAX_BACKOFF: Duration = Duration::from_millis(800);
/// A link whose owner leaves this many changes of state unread waits for it.
const MAX_UNREAD_CHANGES: usize = 1024;

/// What happened on a link.
#[derive(Debug)]
pub enum LinkEvent {
    /// The listener proved its key and accepted us. Frames sent on an earlier connection may have been lost.
    Connected,
    /// The listener sent a frame.
    Frame(Frame),
    /// The connection ended or a dial failed, and the link will dial again. Repeats of one cause are left out.
    Disconnected(Closed),
}

/// Frames are bounded by their own permits, and other events by the one beside them.
type Report = (LinkEvent, Option<OwnedSemaphorePermit>);

/// The receiving half of a link. Dropping it stops the link, after the queued frames have had a while to leave.
#[derive(Debug)]
pub struct Link {
    sender: FrameSender,
    events: mpsc::UnboundedReceiver<Report>,
}

impl Link {
    pub(crate) fn start(shared: Arc<Shared>, address: String, expected: PeerKey) -> (FrameSender, Self) {
        let outbox = Served(Outbox::new(Pool::for_peer(&shared.options).budget(), &shared.options));
        let sender = FrameSender(outbox.0.clone());
        let (report, events) = mpsc::unbounded_channel();
        let running = shared.running();
        shared.runtime.clone().spawn(async move {
            let receive_budget = &Pool::for_peer(&shared.options).budget();
            let session = Session { shared: &shared, outbox: &outbox.0, receive_budget, is_client: false };
            let unread = Arc::new(Semaphore::new(MAX_UNREAD_CHANGES));
            let dialer = Dialer { session: &session, address, expected, report: &report, unread };
            tokio::select! {
                biased;
                _ = session.lingered() => {}
                () = dialer.run() => {}
            }
            drop((outbox, running));
        });
        (sender.clone(), Self { sender, events })
    }

    /// The next event, or `None` once the link was stopped by closing its sender or its endpoint. Cancel-safe.
    pub async fn recv(&mut self) -> Option<LinkEvent> {
        self.events.recv().await.map(|(event, _)| event)
    }
}

impl Drop for Link {
    fn drop(&mut self) {
        self.sender.close("done");
    }
}

struct Dialer<'a> {
    session: &'a Session<'a>,
    address: String,
    expected: PeerKey,
    report: &'a mpsc::UnboundedSender<Report>,
    unread: Arc<Semaphore>,
}

impl Dialer<'_> {
    async fn run(&self) {
        let session = self.session;
        let (mut backoff, mut ever_connected, mut last_cause) = (FIRST_BACKOFF, false, None);
        loop {
            let started = Instant::now();
            let dialed = tokio::select! {
                biased;
                () = self.nothing_to_flush(last_cause.is_some()) => return,
                dialed = dial(session.shared, &self.address, self.expected) => dialed,
            };
            let cause = match dialed {
                Ok(wire) => {
                    (ever_connected, last_cause) = (true, None);
                    session.outbox.set_wire_version(Some(wire.version));
                    let _listed = session.shared.targets.list(self.expected, wire.connection.clone());
                    self.report(LinkEvent::Connected).await;
                    let deliver = |frame| drop(self.report.send((LinkEvent::Frame(frame), None)));
                    let connected = Instant::now();
                    let cause = session.run(wire, deliver, pending()).await;
                    session.outbox.set_wire_version(None);
                    // A listener that accepts and hangs up at once is still backed off from.
                    if connected.elapsed() > MAX_BACKOFF {
                        backoff = FIRST_BACKOFF;
                    }
                    cause
                }
                Err(cause) => {
                    // A peer that comes back after long should hear the news, not a queue of stale frames.
                    if ever_connected {
                        session.outbox.discard_frames();
                    }
                    cause
                }
            };
            if matches!(cause, Closed::Locally(_)) {
                return;
            }
            if last_cause.as_ref() != Some(&cause) {
                last_cause = Some(cause.clone());
                self.report(LinkEvent::Disconnected(cause)).await;
            }
            // Counted from the start of the attempt, so one that timed out is followed at once.
            tokio::select! {
                _ = session.closing() => return,
                () = sleep_until(started + backoff.mul_f64(rand::random_range(0.75..1.25))) => {}
            }
            backoff = MAX_BACKOFF.min(backoff * 2);
        }
    }

    /// Waits for a close that need not wait for the dial under way.
    async fn nothing_to_flush(&self, known_down: bool) {
        self.session.closing().await;
        let (held, _) = self.session.outbox.held_and_released();
        if held > 0 && !known_down {
            pending().await
        }
    }

    async fn report(&self, event: LinkEvent) {
        let permit = self.unread.clone().acquire_owned().await.ok();
        let _ = self.report.send((event, permit));
    }
}
