//! The queue between any thread that sends and the task that writes.

use std::{
    collections::VecDeque,
    fmt,
    sync::Arc,
    time::{Duration, Instant},
};

use bytes::Bytes;
use parking_lot::Mutex;
use tokio::sync::Notify;

use crate::{Options, Permit, SendError, budget::Budget, error::clip};

/// Queues frames for one connection or link. Every method returns at once, on any thread, with or without a runtime.
#[derive(Clone)]
pub struct FrameSender(pub(crate) Arc<Outbox>);

impl FrameSender {
    /// Queues a frame. Frames arrive whole and in order, unless the connection ends first.
    pub fn send(&self, frame: Bytes) -> Result<(), SendError> {
        self.send_since(0, frame)
    }

    /// Queues a frame that only wire version `since` and later ones have. A connection of an older version drops it.
    ///
    /// That is decided as the frame leaves, because a link learns its version anew with each connection.
    pub fn send_since(&self, since: u32, frame: Bytes) -> Result<(), SendError> {
        let outbox = &self.0;
        if frame.len() > outbox.limit {
            return Err(SendError::TooLarge { size: frame.len(), limit: outbox.limit });
        }
        let mut state = outbox.state.lock();
        if state.close_reason.is_some() {
            return Err(SendError::Closed);
        }
        let permit = outbox.budget.try_take(frame.len()).ok_or(SendError::Full)?;
        let due = (!outbox.delay.is_zero()).then(|| Instant::now() + outbox.delay);
        let was_empty = state.frames.is_empty();
        state.charged += permit.bytes() as u64;
        state.frames.push_back(Queued { bytes: frame, permit, due, since });
        drop(state);
        if was_empty {
            outbox.changed.notify_one();
        }
        Ok(())
    }

    /// The wire version that both ends agreed on, or `None` while a link is not connected.
    pub fn wire_version(&self) -> Option<u32> {
        self.0.state.lock().wire_version
    }

    /// The bytes accepted and not yet acknowledged by the peer, with a small overhead for each frame.
    pub fn queued_bytes(&self) -> usize {
        self.0.budget.used()
    }

    /// Ends the connection or link for good. Queued frames get a short while to leave, then the peer is told `reason`.
    pub fn close(&self, reason: &str) {
        self.0.close(reason);
    }

    /// Whether sending has ended for good. A link that is merely reconnecting is not closed.
    pub fn is_closed(&self) -> bool {
        self.0.state.lock().close_reason.is_some()
    }
}

impl fmt::Debug for FrameSender {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("FrameSender").field("queued_bytes", &self.queued_bytes()).finish()
    }
}

pub(crate) struct Queued {
    pub(crate) bytes: Bytes,
    pub(crate) permit: Permit,
    due: Option<Instant>,
    since: u32,
}

/// What the writer should do next.
pub(crate) enum Next {
    Write(Vec<Queued>),
    SleepUntil(Instant),
    Close(String),
}

pub(crate) struct Outbox {
    state: Mutex<State>,
    changed: Notify,
    closed: Notify,
    budget: Budget,
    limit: usize,
    delay: Duration,
}

#[derive(Default)]
struct State {
    frames: VecDeque<Queued>,
    close_reason: Option<String>,
    charged: u64,
    wire_version: Option<u32>,
}

impl Outbox {
    pub(crate) fn new(budget: Budget, options: &Options) -> Arc<Self> {
        Arc::new(Self {
            state: Mutex::default(),
            changed: Notify::new(),
            closed: Notify::new(),
            budget,
            limit: options.max_frame_bytes,
            delay: options.delay,
        })
    }

    /// Waits for work. A batch ends with the frame that takes it past `batch_bytes`.
    pub(crate) async fn next(&self, batch_bytes: usize) -> Next {
        loop {
            match self.try_next(batch_bytes) {
                Some(next) => return next,
                None => self.changed.notified().await,
            }
        }
    }

    fn try_next(&self, batch_bytes: usize) -> Option<Next> {
        let mut state = self.state.lock();
        let (mut batch, mut size) = (Vec::new(), 0);
        while size < batch_bytes
            && let Some(frame) = state.frames.pop_front_if(|frame| frame.due.is_none_or(|due| due <= Instant::now()))
        {
            if state.wire_version.is_some_and(|version| version < frame.since) {
                continue;
            }
            size += frame.permit.bytes();
            batch.push(frame);
        }
        if !batch.is_empty() {
            return Some(Next::Write(batch));
        }
        if let Some(frame) = state.frames.front() {
            return frame.due.map(Next::SleepUntil);
        }
        // No budget pays for the room that a past burst left behind.
        state.frames.shrink_to(64);
        state.close_reason.clone().map(Next::Close)
    }

    pub(crate) fn set_wire_version(&self, version: Option<u32>) {
        self.state.lock().wire_version = version;
    }

    pub(crate) fn close(&self, reason: &str) {
        self.state.lock().close_reason.get_or_insert_with(|| clip(reason).into());
        self.changed.notify_one();
        self.closed.notify_waiters();
    }

    /// Waits until the outbox is closed, and returns the reason.
    pub(crate) async fn closed(&self) -> String {
        loop {
            let closed = self.closed.notified();
            if let Some(reason) = self.state.lock().close_reason.clone() {
                return reason;
            }
            closed.await;
        }
    }

    pub(crate) fn discard_frames(&self) {
        self.state.lock().frames = VecDeque::new();
    }

    /// The bytes held now, and all the bytes released so far.
    pub(crate) fn held_and_released(&self) -> (u64, u64) {
        let state = self.state.lock();
        let held = self.budget.used() as u64;
        (held, state.charged - held)
    }
}

/// Closes and empties an outbox when the task that serves it ends, even if its runtime is dropped.
pub(crate) struct Served(pub(crate) Arc<Outbox>);

impl Drop for Served {
    fn drop(&mut self) {
        self.0.close("");
        self.0.discard_frames();
    }
}
