//! What a benchmark found, as data that can be saved, merged, compared and drawn.

mod compare;
mod html;
mod latency;
mod merge;
pub(crate) mod plots;
#[cfg(test)]
mod tests;
mod text;

pub use compare::{Change, Comparison};
pub(crate) use latency::Latencies;
pub use latency::Latency;

use crate::{BenchError, Settings};
use cuttlefish_client::Client;
use cuttlefish_crypto::{ChainId, Scheme};
use cuttlefish_protocol::{TxDigest, document::decode_text};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

const FORMAT: u32 = 1;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Report {
    pub format: u32,
    pub workload: String,
    pub chain: ChainId,
    pub validators: usize,
    pub signatures: Scheme,
    pub delay_ms: u64,
    /// A random name for each generator whose figures these are.
    pub generators: Vec<String>,
    /// The only run, or the fastest that was sustained, or else the slowest.
    #[serde(flatten)]
    pub headline: Run,
    /// Every run of a sweep or a search, in order; empty for a single one.
    pub runs: Vec<Run>,
    pub verification: Option<Verification>,
}

/// One rate, held for one window.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Run {
    /// Operations offered a second.
    pub rate: f64,
    /// When the window began, since 1970.
    pub started_ms: u64,
    pub duration_s: f64,
    /// Operations meant to start in the window. Each is then `finalized`, one of the `errors`, or `unsent`.
    pub offered: u64,
    pub finalized: u64,
    pub errors: u64,
    pub unsent: u64,
    /// Operations that became final within the window.
    pub finalized_per_s: f64,
    /// The same, with a batch counted once for each of its owners.
    pub payments_per_s: f64,
    /// Transactions of every sender, from certified checkpoints.
    pub checkpointed_per_s: f64,
    pub latency_ms: Latency,
    /// How late the generator itself was. It is part of the latency.
    pub send_lag_ms: Latency,
    /// Nothing failed, finality and checkpoints kept up, and the median latency was within the limit.
    pub sustained: bool,
    pub error_causes: BTreeMap<String, u64>,
    pub workloads: BTreeMap<String, Part>,
    pub warnings: Vec<String>,
    pub timeline: Vec<Point>,
}

/// One workload of a mix.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Part {
    pub finalized: u64,
    pub errors: u64,
    pub latency_ms: Latency,
    /// Microseconds and counts, so that reports can be merged.
    pub histogram_us: Vec<(u64, u32)>,
}

/// What ended in one second of a run.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Point {
    pub second: u64,
    pub finalized_per_s: f64,
    pub checkpointed_per_s: f64,
    pub p50_ms: f64,
    pub p99_ms: f64,
    pub errors: u64,
}

/// Whether certified checkpoints hold the effects of every operation that was final, warm-up included.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Verification {
    pub transactions: u64,
    pub missing: u64,
    /// Some of the missing.
    pub examples: Vec<TxDigest>,
}

impl Part {
    pub(crate) fn new(finalized: u64, errors: u64, latencies: &Latencies) -> Self {
        Self { finalized, errors, latency_ms: latencies.summary(), histogram_us: latencies.buckets() }
    }
}

impl Report {
    pub(crate) fn new(
        client: &Client,
        settings: &Settings,
        runs: Vec<Run>,
        verification: Option<Verification>,
    ) -> Result<Self, BenchError> {
        let committee = client.committee();
        let (headline, runs) = with_headline(runs).ok_or(BenchError::Stopped)?;
        Ok(Self {
            format: FORMAT,
            workload: settings.mix.to_string(),
            chain: committee.chain(),
            validators: committee.size(),
            signatures: committee.scheme(),
            delay_ms: client.config().delay.as_millis() as u64,
            generators: vec![format!("{:016x}", rand::random::<u64>())],
            headline,
            runs,
            verification,
        })
    }

    /// Reads a report that was saved as JSON.
    pub fn from_json(bytes: &[u8]) -> Result<Self, BenchError> {
        let unreadable =
            |cause: &dyn ToString| BenchError::Report(format!("it is not a report: {}", cause.to_string()));
        let text = decode_text(bytes).map_err(|error| unreadable(&error))?;
        let value: serde_json::Value = serde_json::from_str(&text).map_err(|error| unreadable(&error))?;
        match value["format"].as_u64() {
            Some(found) if found != u64::from(FORMAT) => {
                Err(BenchError::Report(format!("it is in report format {found}, and this build reads format {FORMAT}")))
            }
            _ => serde_json::from_value(value).map_err(|error| unreadable(&error)),
        }
    }

    /// Every run, in the order in which they were made.
    pub fn all_runs(&self) -> &[Run] {
        if self.runs.is_empty() { std::slice::from_ref(&self.headline) } else { &self.runs }
    }
}

fn with_headline(runs: Vec<Run>) -> Option<(Run, Vec<Run>)> {
    let by_rate = |left: &&Run, right: &&Run| left.rate.total_cmp(&right.rate);
    let headline = runs.iter().filter(|run| run.sustained).max_by(by_rate).or_else(|| runs.iter().min_by(by_rate))?;
    Some((headline.clone(), if runs.len() == 1 { Vec::new() } else { runs }))
}
