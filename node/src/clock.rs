use cuttlefish_crypto::Timestamp;
use std::{
    sync::atomic::{AtomicU64, Ordering},
    time::{Duration, Instant, SystemTime},
};

/// The wall clock, except that it ticks on when the system's is set back. Freezing instead would stop every timer.
pub(crate) struct Clock {
    started: Instant,
    /// The latest that the wall clock has implied for `started`, in microseconds since 1970.
    origin: AtomicU64,
}

impl Clock {
    pub fn new() -> Self {
        Self { started: Instant::now(), origin: AtomicU64::new(0) }
    }

    pub fn now(&self) -> Timestamp {
        // In this order, a pause between the two readings cannot push the clock ahead.
        let wall = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        self.at(wall, self.started.elapsed())
    }

    fn at(&self, wall: Duration, running: Duration) -> Timestamp {
        let implied = wall.saturating_sub(running).as_micros() as u64;
        let origin = self.origin.fetch_max(implied, Ordering::Relaxed).max(implied);
        Timestamp(0) + (Duration::from_micros(origin) + running)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_follows_a_jump_ahead_and_ticks_through_a_jump_back() {
        let clock = Clock::new();
        let at = |wall, running| clock.at(Duration::from_secs(wall), Duration::from_secs(running)).0 / 1000;
        assert_eq!([at(100, 0), at(500, 1), at(50, 2), at(51, 3)], [100, 500, 501, 502]);
    }
}
