//! Datagrams on their way, and the thread that lets each go on time. Tokio's timers can be 2 ms late.

use std::{
    collections::BTreeMap,
    fmt,
    sync::{Arc, Once},
    time::Instant,
};

use parking_lot::{Condvar, Mutex, MutexGuard};
use tokio::sync::oneshot;

/// More is dropped. It is what a path of 300 ms holds at 1.8 Gbit/s.
const MAX_HELD_BYTES: usize = 64 << 20;
const BYTES_PER_ENTRY: usize = 256;

type Release = Box<dyn FnOnce() + Send>;

/// Its thread starts with the first datagram, and ends when this is dropped and the last has left.
pub(super) struct Queue {
    shared: Arc<(Mutex<State>, Condvar)>,
    started: Once,
}

#[derive(Default)]
struct State {
    held: BTreeMap<(Instant, u64), (usize, Release)>,
    held_bytes: usize,
    pushed: u64,
    last_departure: Option<Instant>,
    is_abandoned: bool,
}

impl Default for Queue {
    fn default() -> Self {
        Self { shared: Arc::default(), started: Once::new() }
    }
}

impl Queue {
    pub fn send_at(&self, due: Instant, bytes: usize, send: impl FnOnce() + Send + 'static) {
        let mut state = self.shared.0.lock();
        state.last_departure = state.last_departure.max(Some(due));
        drop(state);
        self.run_at(due, bytes, send);
    }

    pub fn run_at(&self, due: Instant, bytes: usize, release: impl FnOnce() + Send + 'static) {
        self.started.call_once(|| self.start());
        let (bytes, mut state) = (bytes + BYTES_PER_ENTRY, self.shared.0.lock());
        if state.is_abandoned || state.held_bytes + bytes > MAX_HELD_BYTES {
            return;
        }
        let is_first = state.held.first_key_value().is_none_or(|((first, _), _)| due < *first);
        state.held_bytes += bytes;
        state.pushed += 1;
        let place = (due, state.pushed);
        state.held.insert(place, (bytes, Box::new(release)));
        if is_first {
            self.shared.1.notify_one();
        }
    }

    pub async fn flush(&self) {
        let Some(last) = self.shared.0.lock().last_departure else { return };
        let (done, flushed) = oneshot::channel();
        self.run_at(last, 0, move || _ = done.send(()));
        let _ = flushed.await;
    }

    fn start(&self) {
        let shared = self.shared.clone();
        let thread = std::thread::Builder::new().name("network-paths".into());
        if let Err(error) = thread.spawn(move || release_on_time(&shared.0, &shared.1)) {
            tracing::error!(%error, "cannot start the thread that imitates distance, so those paths carry nothing");
            self.shared.0.lock().is_abandoned = true;
        }
    }
}

fn release_on_time(state: &Mutex<State>, changed: &Condvar) {
    let mut state = state.lock();
    loop {
        let is_abandoned = state.is_abandoned;
        match state.held.first_entry() {
            Some(first) if first.key().0 <= Instant::now() => {
                let (bytes, release) = first.remove();
                state.held_bytes -= bytes;
                MutexGuard::unlocked(&mut state, release);
            }
            Some(first) => {
                let due = first.key().0;
                changed.wait_until(&mut state, due);
            }
            None if is_abandoned => return,
            None => changed.wait(&mut state),
        }
    }
}

impl Drop for Queue {
    fn drop(&mut self) {
        self.shared.0.lock().is_abandoned = true;
        self.shared.1.notify_one();
    }
}

impl fmt::Debug for Queue {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("Queue")
    }
}
