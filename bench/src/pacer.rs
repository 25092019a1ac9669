//! When each operation is meant to start. tokio's timer rounds up to a millisecond, which would count as latency.

use std::{
    sync::{
        Arc,
        mpsc::{self, RecvTimeoutError},
    },
    thread,
    time::{Duration, Instant},
};
use tokio::sync::Notify;

/// At high rates, operations leave in small groups: a millisecond apart for each 1,000 a second, up to four.
const LEAST_PAUSE: Duration = Duration::from_millis(1);

/// Evenly spaced arrivals.
#[derive(Clone, Copy)]
pub(crate) struct Arrivals {
    pub start: Instant,
    pub rate: f64,
}

impl Arrivals {
    pub fn time_of(self, arrival: u64) -> Instant {
        self.start + Duration::from_secs_f64(arrival as f64 / self.rate)
    }

    fn next_after(self, time: Instant) -> Instant {
        self.time_of((time.duration_since(self.start).as_secs_f64() * self.rate) as u64 + 1)
    }
}

pub(crate) struct Pacer {
    due: Arc<Notify>,
    /// Dropping it ends the thread.
    _alive: mpsc::Sender<()>,
}

impl Pacer {
    pub fn start(arrivals: Arrivals) -> Self {
        let due = Arc::new(Notify::new());
        let (alive, ended) = mpsc::channel();
        let ring = due.clone();
        thread::spawn(move || {
            let mut pause = Duration::ZERO;
            while ended.recv_timeout(pause) == Err(RecvTimeoutError::Timeout) {
                let now = Instant::now();
                ring.notify_one();
                pause = arrivals
                    .next_after(now)
                    .duration_since(now)
                    .max(Duration::from_secs_f64(arrivals.rate / 1e6).clamp(LEAST_PAUSE, 4 * LEAST_PAUSE));
            }
        });
        Self { due, _alive: alive }
    }

    pub async fn due(&self) {
        self.due.notified().await;
    }
}
