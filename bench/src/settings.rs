use crate::{BenchError, Mix, Strategy};
use cuttlefish_client::NetworkConfig;
use serde::Serialize;
use std::{num::NonZeroUsize, time::Duration};

/// The highest rate that can be asked for.
pub const MAX_RATE: f64 = 1e6;
const MIN_RATE: f64 = 0.01;
const MAX_BATCH_SIZE: usize = 500;
const MAX_LANES: usize = 4_000_000;
/// Keeps the end of a run within what a clock can count.
const MAX_DURATION: Duration = Duration::from_secs(365 * 24 * 3600);

/// What load to make. Start from [`Settings::new`]. A report records every field.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Settings {
    #[serde(skip)]
    pub mix: Mix,
    /// Load before each measurement, which is not counted.
    #[serde(with = "humantime_serde")]
    pub warmup: Duration,
    /// How many operations can be in flight. By default it is what the rate needs at a latency of a second or so.
    pub lanes: Option<usize>,
    /// The part of `contention` operations that collide, from 0 to 1.
    pub conflicts: f64,
    pub strategy: Strategy,
    /// Owners in one `batch` transaction.
    pub batch_size: usize,
    /// A rate counts as sustained only at this median latency or less.
    #[serde(with = "humantime_serde")]
    pub max_p50: Duration,
    /// An operation that has found no idle lane for this long is dropped.
    #[serde(with = "humantime_serde")]
    pub patience: Duration,
    /// Without it, the client carries the votes. With it, the client decides by the committee's size.
    pub relay: bool,
    /// The most transactions that travel together, if that is not left to the client.
    pub bundle: Option<NonZeroUsize>,
    /// Decides which operations collide, who goes first, and whom `one-account` pays. Keys never come from it.
    #[serde(skip)]
    pub seed: u64,
}

impl Settings {
    pub fn new(mix: Mix) -> Self {
        Self {
            mix,
            warmup: Duration::from_secs(2),
            lanes: None,
            conflicts: 0.5,
            strategy: Strategy::FastUnlock,
            batch_size: 16,
            max_p50: Duration::from_millis(250),
            patience: Duration::from_secs(5),
            relay: true,
            bundle: None,
            // Small enough for any reader of JSON.
            seed: rand::random::<u32>().into(),
        }
    }

    /// Sets what the generator's client must be connected with.
    pub fn apply_to(&self, network: &mut NetworkConfig) {
        if !self.relay {
            network.relay = Some(false);
        }
        network.bundle = self.bundle.unwrap_or(network.bundle);
    }

    pub fn check(&self) -> Result<(), BenchError> {
        require(self.warmup <= MAX_DURATION, "a warm-up lasts at most 365 days".into())?;
        require((0.0..=1.0).contains(&self.conflicts), "conflicts run from 0 to 100%".into())?;
        require((2..=MAX_BATCH_SIZE).contains(&self.batch_size), format!("a batch has 2 to {MAX_BATCH_SIZE} owners"))?;
        require(
            self.lanes.is_none_or(|lanes| (1..=MAX_LANES).contains(&lanes)),
            format!("there can be 1 to {MAX_LANES} lanes"),
        )
    }
}

/// Whether a generator would accept this rate and duration.
pub fn check_run(rate: f64, duration: Duration) -> Result<(), BenchError> {
    require(
        (MIN_RATE..=MAX_RATE).contains(&rate),
        format!("a rate is from {MIN_RATE} to {MAX_RATE} a second, not {rate}"),
    )?;
    require(duration >= Duration::from_secs(1), "a run lasts at least 1s".into())?;
    require(duration <= MAX_DURATION, "a run lasts at most 365 days".into())
}

fn require(holds: bool, rule: String) -> Result<(), BenchError> {
    holds.then_some(()).ok_or(BenchError::Settings(rule))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_time_that_no_clock_can_count_is_refused() {
        let settings = |warmup| Settings { warmup, ..Settings::new("transfer".parse().unwrap()) };
        assert!(check_run(1.0, MAX_DURATION).is_ok() && settings(MAX_DURATION).check().is_ok());
        assert!(check_run(1.0, Duration::MAX).is_err() && settings(Duration::MAX).check().is_err());
    }
}
