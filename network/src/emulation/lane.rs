//! One direction of one path: a queue, a wire of limited speed, and a distance.

use std::time::{Duration, Instant};

use rand::{Rng, RngExt};

use super::Conditions;

/// IPv4 and UDP.
const HEADER_BYTES: usize = 28;
/// A datagram that would wait longer than this for the wire is dropped, as by a router whose buffer is full.
const LONGEST_WAIT: Duration = Duration::from_millis(250);

#[derive(Debug)]
pub(super) struct Lane {
    wire_free_at: Instant,
    last_arrival: Instant,
}

impl Lane {
    pub fn new(now: Instant) -> Self {
        Self { wire_free_at: now, last_arrival: now }
    }

    pub fn is_empty(&self, now: Instant) -> bool {
        self.last_arrival <= now
    }

    /// When a datagram that is sent now arrives, unless it is lost.
    pub fn carry(&mut self, bytes: usize, path: &Conditions, now: Instant, rng: &mut impl Rng) -> Option<Instant> {
        let mut leaves = now;
        if let Some(speed) = path.bits_per_second {
            if self.wire_free_at > now + LONGEST_WAIT {
                return None;
            }
            let bits = 8 * (bytes + HEADER_BYTES) as u64;
            leaves = self.wire_free_at.max(now) + Duration::from_nanos(bits * 1_000_000_000 / speed.max(1));
            self.wire_free_at = leaves;
        }
        if rng.random::<f64>() < path.loss {
            return None;
        }
        self.last_arrival = self.last_arrival.max(leaves + path.delay + path.jitter.mul_f64(rng.random()));
        Some(self.last_arrival)
    }
}

#[cfg(test)]
mod tests {
    use rand::{SeedableRng, rngs::StdRng};

    use super::*;

    const MS: Duration = Duration::from_millis(1);

    /// How long each of 1000 datagrams takes that are 1000 bytes on the wire, and are sent `gap` apart.
    fn trips(path: Conditions, gap: Duration) -> Vec<Option<Duration>> {
        let (start, rng) = (Instant::now(), &mut StdRng::seed_from_u64(1));
        let mut lane = Lane::new(start);
        let sent = (0..1000).map(|number| start + number * gap);
        sent.map(|now| Some(lane.carry(1000 - HEADER_BYTES, &path, now, rng)? - now)).collect()
    }

    #[test]
    fn a_delay_holds_up_no_other_datagram() {
        assert_eq!(trips(Conditions { delay: 40 * MS, ..Conditions::default() }, MS), [Some(40 * MS); 1000]);
    }

    #[test]
    fn jitter_fills_its_range_and_keeps_the_order() {
        let path = Conditions { delay: 40 * MS, jitter: 10 * MS, ..Conditions::default() };
        let mut apart: Vec<_> = trips(path, 100 * MS).into_iter().flatten().map(|trip| trip.as_millis()).collect();
        apart.sort();
        apart.dedup();
        assert_eq!(apart, (40..50).collect::<Vec<_>>());
        assert!(trips(path, Duration::ZERO).is_sorted());
    }

    #[test]
    fn loss_takes_its_share() {
        let lost =
            |loss| trips(Conditions { loss, ..Conditions::default() }, MS).iter().filter(|t| t.is_none()).count();
        assert_eq!([lost(0.0), lost(1.0)], [0, 1000]);
        assert!((70..130).contains(&lost(0.1)));
    }

    #[test]
    fn a_narrow_wire_spaces_a_burst_and_drops_what_its_buffer_cannot_hold() {
        let path = Conditions { delay: 5 * MS, bits_per_second: Some(800_000), ..Conditions::default() };
        let burst: Vec<_> = trips(path, Duration::ZERO).into_iter().flatten().collect();
        assert_eq!(burst, (1..=26).map(|place| (5 + 10 * place) * MS).collect::<Vec<_>>());
        assert_eq!(trips(path, 10 * MS), [Some(15 * MS); 1000]);
    }
}
