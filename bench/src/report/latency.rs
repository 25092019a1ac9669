use hdrhistogram::Histogram;
use serde::{Deserialize, Serialize};
use std::time::Duration;

const LONGEST_MICROS: u64 = 24 * 3600 * 1_000_000;

/// Percentiles in milliseconds. All are zero if nothing was measured.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Latency {
    pub p50: f64,
    pub p90: f64,
    pub p99: f64,
    pub p999: f64,
    pub max: f64,
    pub mean: f64,
}

/// The fields of a [`Latency`] that depend on operations that never became final. The truth is no lower.
pub(crate) fn lower_bounds(finalized: u64, lost: u64) -> Vec<String> {
    let quantiles = [("p50", 0.5), ("p90", 0.9), ("p99", 0.99), ("p999", 0.999), ("max", 1.0), ("mean", 1.0)];
    let all = finalized.saturating_add(lost) as f64;
    let among_the_lost = quantiles.into_iter().filter(|(_, quantile)| (quantile * all).ceil() > finalized as f64);
    among_the_lost.map(|(name, _)| name.into()).collect()
}

/// An HDR histogram of microseconds, to three digits.
pub struct Latencies(Histogram<u64>);

impl Default for Latencies {
    fn default() -> Self {
        Self::with_digits(3)
    }
}

impl Latencies {
    fn with_digits(digits: u8) -> Self {
        Self(Histogram::new_with_max(LONGEST_MICROS, digits).expect("the bounds are valid constants"))
    }

    pub fn record(&mut self, latency: Duration) {
        self.0.saturating_record(u64::try_from(latency.as_micros()).unwrap_or(u64::MAX));
    }

    pub fn record_many(&mut self, latency: Duration, count: u64) {
        if count > 0 {
            self.0.saturating_record_n(u64::try_from(latency.as_micros()).unwrap_or(u64::MAX), count);
        }
    }

    pub fn longest(&self) -> Duration {
        Duration::from_micros(self.0.max())
    }

    pub fn add(&mut self, other: &Self) {
        other
            .0
            .iter_recorded()
            .for_each(|step| self.0.saturating_record_n(step.value_iterated_to(), step.count_at_value()));
    }

    pub fn add_buckets(&mut self, buckets: &[(u64, u32)]) {
        buckets.iter().for_each(|(micros, count)| self.0.saturating_record_n(*micros, u64::from(*count)));
    }

    /// To two digits, which keeps a report small.
    pub fn buckets(&self) -> Vec<(u64, u32)> {
        let mut coarse = Self::with_digits(2);
        coarse.add(self);
        let middle = |micros| coarse.0.median_equivalent(micros);
        let steps = coarse.0.iter_recorded();
        steps
            .map(|step| (middle(step.value_iterated_to()), u32::try_from(step.count_at_value()).unwrap_or(u32::MAX)))
            .collect()
    }

    pub fn percentile_ms(&self, quantile: f64) -> f64 {
        self.0.value_at_quantile(quantile) as f64 / 1e3
    }

    pub fn summary(&self) -> Latency {
        let [p50, p90, p99, p999, max] = [0.5, 0.9, 0.99, 0.999, 1.0].map(|quantile| self.percentile_ms(quantile));
        Latency { p50, p90, p99, p999, max, mean: self.0.mean().round() / 1e3 }
    }
}
