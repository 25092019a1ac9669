//! A rate limit for each client address.

use crate::limits::Rate;
use parking_lot::Mutex;
use std::{
    collections::HashMap,
    net::IpAddr,
    time::{Duration, Instant},
};

/// Addresses beyond these share one allowance.
const MAX_CLIENTS: usize = 4096;

pub struct Limiter {
    rate: Rate,
    /// When each client will have its whole burst again.
    rested: Mutex<HashMap<Option<IpAddr>, Instant>>,
}

impl Limiter {
    pub fn new(rate: Rate) -> Self {
        Self { rate, rested: Mutex::default() }
    }

    pub fn admits(&self, client: Option<IpAddr>, now: Instant) -> bool {
        let mut rested = self.rested.lock();
        let is_full = |rested: &HashMap<_, _>| rested.len() >= MAX_CLIENTS && !rested.contains_key(&client);
        if is_full(&rested) {
            rested.retain(|_, at| *at > now);
        }
        let client = client.filter(|_| !is_full(&rested));
        let at = rested.entry(client).or_insert(now);
        let cost = Duration::from_secs(1) / self.rate.per_second;
        let after = now.max(*at) + cost;
        let admitted = after - now <= cost * self.rate.burst;
        if admitted {
            *at = after;
        }
        admitted
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn client(number: u32) -> Option<IpAddr> {
        Some(IpAddr::V4(number.into()))
    }

    #[test]
    fn a_client_gets_its_burst_then_its_rate_and_costs_others_nothing() {
        let (limiter, start) = (Limiter::new(Rate { per_second: 2, burst: 5 }), Instant::now());
        let admitted = |number, now| (0..100).filter(|_| limiter.admits(client(number), now)).count();
        assert_eq!(admitted(1, start), 5);
        assert_eq!(admitted(2, start), 5);
        assert_eq!(admitted(1, start + Duration::from_secs(1)), 2);
        assert_eq!(admitted(1, start + Duration::from_secs(60)), 5);
    }

    #[test]
    fn many_addresses_do_not_grow_the_table() {
        let (limiter, now) = (Limiter::new(Rate { per_second: 2, burst: 5 }), Instant::now());
        let admitted = (0..4200).filter(|number| limiter.admits(client(*number), now)).count();
        assert_eq!((admitted, limiter.rested.lock().len()), (MAX_CLIENTS + 5, MAX_CLIENTS + 1));
    }
}
