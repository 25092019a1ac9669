//! Group commit. A step costs a sync, a signature and a check of it by everyone else, however little it does, so under
//! load steps are spaced out and each does more. On a quiet validator nothing waits.

use cuttlefish_cores::Role;
use cuttlefish_crypto::Scheme;
use std::time::{Duration, Instant};

/// How long the load estimate remembers.
const MEMORY: Duration = Duration::from_millis(200);
/// Timers cannot keep a shorter time, so a shorter spacing is none.
pub(super) const MIN_HOLD: Duration = Duration::from_millis(1);
/// With fewer requests than this unanswered, one client is sending one at a time, and waiting would gather nothing.
pub(crate) const MIN_COMPANY: usize = 2;

/// The rate of requests that ask for a signature and arrive in company.
pub(crate) struct Load {
    per_second: f64,
    at: Instant,
}

impl Load {
    pub fn new(now: Instant) -> Self {
        Self { per_second: 0.0, at: now }
    }

    pub fn add(&mut self, requests: usize, now: Instant) {
        self.per_second = self.per_second(now) + requests as f64 / MEMORY.as_secs_f64();
        self.at = now;
    }

    pub fn per_second(&self, now: Instant) -> f64 {
        self.per_second * (-now.saturating_duration_since(self.at).div_duration_f64(MEMORY)).exp()
    }
}

/// The least time between the starts of one core's steps, as a function of the load.
#[derive(Clone, Copy)]
pub(crate) struct Pace {
    /// At this many requests a second, it is half of `longest`.
    halfway: f64,
    longest: Duration,
}

impl Pace {
    pub fn of(role: Role, scheme: Scheme) -> Option<Self> {
        let (halfway, longest) = match scheme {
            Scheme::Bls => (300.0, Duration::from_millis(160)),
            _ => (4000.0, Duration::from_millis(100)),
        };
        match role {
            Role::Ingress => Some(Self { halfway, longest }),
            // They are ready when ingress is, so that a batch goes through while it is in the processor's cache.
            Role::LockManager | Role::Executor => Some(Self { halfway, longest: longest / 3 }),
            _ => None,
        }
    }

    /// It starts flat, since a moderate load leaves time for small steps.
    pub fn spacing(self, per_second: f64) -> Duration {
        let weight = (per_second / self.halfway).powi(2);
        self.longest.mul_f64(weight / (weight + 1.0))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn spacing(scheme: Scheme, per_second: f64) -> Duration {
        Pace::of(Role::Ingress, scheme).unwrap().spacing(per_second)
    }

    #[test]
    fn light_load_is_never_held_and_heavy_load_for_a_bounded_time() {
        assert!(spacing(Scheme::Ed25519, 300.0) < MIN_HOLD && spacing(Scheme::Bls, 20.0) < MIN_HOLD);
        assert_eq!(spacing(Scheme::Ed25519, 4000.0), Duration::from_millis(50));
        assert!(spacing(Scheme::Bls, 2000.0) > 3 * spacing(Scheme::Ed25519, 2000.0));
        assert!(spacing(Scheme::Bls, 1e12) <= Duration::from_millis(160));
    }

    #[test]
    fn consensus_is_never_held() {
        assert!(Pace::of(Role::Sequencer, Scheme::Bls).is_none());
    }

    #[test]
    fn the_estimate_finds_a_steady_rate_and_forgets_it() {
        let start = Instant::now();
        let at = |ms| start + Duration::from_millis(ms);
        let mut load = Load::new(start);
        (1..=2000).for_each(|ms| load.add(10, at(ms)));
        assert!((9_900.0..10_100.0).contains(&load.per_second(at(2000))));
        assert!(spacing(Scheme::Bls, load.per_second(at(3500))) < MIN_HOLD);
    }
}
