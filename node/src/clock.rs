use cuttlefish_crypto::Timestamp;
use std::{
    sync::atomic::{AtomicI64, AtomicU64, Ordering},
    time::{Duration, Instant, SystemTime},
};

/// The wall clock, except that it ticks on when the system's is set back. Freezing instead would stop every timer.
pub(crate) struct Clock {
    started: Instant,
    /// The latest that the wall clock has implied for `started`, in microseconds since 1970.
    origin: AtomicU64,
    /// How far a testnet runs ahead of the wall clock, in milliseconds. `None` on any other network.
    offset: Option<AtomicI64>,
}

impl Clock {
    pub fn new(offset_ms: Option<i64>) -> Self {
        Self { started: Instant::now(), origin: AtomicU64::new(0), offset: offset_ms.map(AtomicI64::new) }
    }

    /// It never moves back. Says whether this clock can be moved at all.
    pub fn raise_offset(&self, offset_ms: i64) -> bool {
        let Some(offset) = &self.offset else { return false };
        offset.fetch_max(offset_ms, Ordering::Relaxed);
        true
    }

    pub fn now(&self) -> Timestamp {
        // In this order, a pause between the two readings cannot push the clock ahead.
        let wall = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        self.at(wall, self.started.elapsed())
    }

    fn at(&self, wall: Duration, running: Duration) -> Timestamp {
        let implied = wall.saturating_sub(running).as_micros() as u64;
        let origin = self.origin.fetch_max(implied, Ordering::Relaxed).max(implied);
        let unmoved = Timestamp(0) + (Duration::from_micros(origin) + running);
        let offset = self.offset.as_ref().map_or(0, |offset| offset.load(Ordering::Relaxed));
        Timestamp(unmoved.0.saturating_add_signed(offset))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_follows_a_jump_ahead_and_ticks_through_a_jump_back() {
        let clock = Clock::new(None);
        let at = |wall, running| clock.at(Duration::from_secs(wall), Duration::from_secs(running)).0 / 1000;
        assert_eq!([at(100, 0), at(500, 1), at(50, 2), at(51, 3)], [100, 500, 501, 502]);
    }

    #[test]
    fn only_a_testnets_clock_moves_and_only_ahead() {
        for (offset, expected) in [(None, 100_000), (Some(-9), 100_007)] {
            let clock = Clock::new(offset);
            assert_eq!([clock.raise_offset(7), clock.raise_offset(3)], [offset.is_some(); 2]);
            assert_eq!(clock.at(Duration::from_secs(100), Duration::ZERO).0, expected);
        }
    }
}
