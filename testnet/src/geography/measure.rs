//! Having the validators time their links.

use crate::{Result, Testnet, http};
use cuttlefish_config::LinkProbe;
use cuttlefish_geography::Seat;
use futures_util::future::join_all;
use std::time::Duration;

/// A validator takes up to 4 s.
const PATIENCE: Duration = Duration::from_secs(10);
const TOLERATED_SHARE: f64 = 0.1;
const TOLERATED_TIME: Duration = Duration::from_millis(2);

/// The round trips that one validator timed to another.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct MeasuredLink {
    pub from: usize,
    pub to: usize,
    /// The round trip that the matrix and the rules ask for.
    pub expected: Duration,
    /// The most that jitter adds to that.
    pub jitter: Duration,
    /// How many probes were sent. It is 0 if the link or `from` is down.
    pub sent: usize,
    /// Of those that came back, shortest first.
    pub round_trips: Vec<Duration>,
}

impl MeasuredLink {
    /// Whether the shortest round trip is within 10% or 2 ms of what is asked for. The others include waits for a
    /// processor, and behind other traffic.
    pub fn is_as_expected(&self) -> bool {
        let tolerance = self.expected.mul_f64(TOLERATED_SHARE).max(TOLERATED_TIME);
        let range = self.expected.saturating_sub(tolerance)..=self.expected + self.jitter + tolerance;
        self.round_trips.first().is_some_and(|shortest| range.contains(shortest))
    }
}

impl Testnet {
    /// Has each validator time its link to each other, with probes that cross the same paths as its messages.
    pub async fn measure_links(&self) -> Result<Vec<MeasuredLink>> {
        self.context.own_network()?;
        let (geography, contacts) = (self.context.geography()?, self.context.contacts()?);
        let patience = self.context.timeout.min(PATIENCE);
        let answers = join_all(contacts.iter().map(|(_, address)| probes_at(address, patience))).await;
        let mut links = Vec::new();
        for ((from, _), probes) in contacts.iter().zip(answers) {
            for (Seat { index: to, key }, _) in contacts.iter().filter(|(to, _)| to != from) {
                let (here, there) = (geography.validator(from.index), geography.validator(*to));
                let (out, back) = (geography.path(here, there), geography.path(there, here));
                let probe = probes.iter().flatten().find(|probe| probe.peer == *key);
                let round_trips = probe.iter().flat_map(|probe| &probe.round_trips_ms);
                links.push(MeasuredLink {
                    from: from.index,
                    to: *to,
                    expected: out.delay + back.delay,
                    jitter: out.jitter + back.jitter,
                    sent: probe.map_or(0, |probe| probe.sent),
                    round_trips: round_trips.filter_map(|ms| Duration::try_from_secs_f64(ms / 1000.0).ok()).collect(),
                });
            }
        }
        Ok(links)
    }
}

async fn probes_at(address: &str, patience: Duration) -> Option<Vec<LinkProbe>> {
    let url = format!("http://{address}/links");
    let ask = move || {
        let mut response = http::agent(patience).get(url).call().ok().filter(|answer| answer.status().is_success())?;
        serde_json::from_slice(&response.body_mut().read_to_vec().ok()?).ok()
    };
    tokio::task::spawn_blocking(ask).await.ok()?
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_tolerance_is_a_tenth_or_two_milliseconds() {
        let passes = |expected, jitter, measured: &[u64]| {
            let [expected, jitter] = [expected, jitter].map(Duration::from_millis);
            let round_trips = measured.iter().copied().map(Duration::from_millis).collect();
            MeasuredLink { from: 0, to: 1, expected, jitter, sent: 20, round_trips }.is_as_expected()
        };
        assert!(passes(100, 0, &[90]) && passes(100, 0, &[110, 500]) && passes(2, 0, &[4]) && passes(100, 5, &[115]));
        assert!(!passes(100, 0, &[89]) && !passes(100, 0, &[111]) && !passes(2, 0, &[5]) && !passes(0, 0, &[]));
    }
}
