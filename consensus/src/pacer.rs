//! The core's sense of time: a clock that never runs backwards, and the pace of rounds.

use crate::Parameters;
use cuttlefish_crypto::Timestamp;
use std::time::Duration;

/// How many rounds may follow each other without a pause: enough to order an item from idle.
const BURST_ROUNDS: u32 = 4;

/// Timers run on `steady` time, so that setting the wall clock back does not freeze them.
pub(crate) struct Clock {
    pub wall: Timestamp,
    pub steady: Timestamp,
}

impl Clock {
    pub fn observe(&mut self, wall: Timestamp) {
        self.steady = self.steady + wall.since(self.wall);
        self.wall = wall;
    }

    pub fn to_wall(&self, steady: Timestamp) -> Timestamp {
        self.wall + steady.since(self.steady)
    }
}

#[derive(Default)]
pub(crate) struct Pacer {
    last_round: Timestamp,
    /// When the rounds so far would have ended, had each taken the minimum time.
    paid_until: Timestamp,
}

impl Pacer {
    pub fn proposed(&mut self, now: Timestamp, parameters: &Parameters) {
        self.last_round = now;
        self.paid_until = self.paid_until.max(now) + parameters.min_round;
    }

    /// When a round may start that is to be `spacing` after the last.
    pub fn next_round(&self, spacing: Duration, parameters: &Parameters) -> Timestamp {
        let credit = Timestamp(0) + parameters.min_round.saturating_mul(BURST_ROUNDS - 1);
        let earliest = Timestamp(0) + self.paid_until.since(credit);
        earliest.max(self.last_round + spacing)
    }
}
