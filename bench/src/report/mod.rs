//! What a benchmark found, as data that can be saved, merged, compared and drawn.

mod axis;
mod compare;
pub(crate) mod html;
mod latency;
mod merge;
mod origin;
pub(crate) mod plots;
#[cfg(test)]
pub(crate) mod tests;
pub(crate) mod text;

pub use compare::{Change, Comparison, Verdict};
pub use latency::Latency;
pub(crate) use latency::{Latencies, lower_bounds};
pub use origin::{Build, Machine};

use crate::{BenchError, Generator, Plan, Rates};
use cuttlefish_crypto::{ChainId, Scheme};
use cuttlefish_protocol::{TxDigest, document::decode_text};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use std::{collections::BTreeMap, time::Duration};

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
    /// A report of release 0.1.0 has none of these five.
    pub build: Option<Build>,
    pub machine: Option<Machine>,
    pub rules: Option<u32>,
    pub seed: Option<u64>,
    #[serde(default)]
    pub settings: BTreeMap<String, Value>,
    /// Everything that was asked for was measured.
    #[serde(default = "yes")]
    pub complete: bool,
    /// What was not, and why.
    #[serde(default)]
    pub not_measured: Vec<String>,
    /// Whether the limit was found: a whole run at a rate above the headline's was not sustained.
    #[serde(default)]
    pub saturated: bool,
    /// The only run, or the fastest that was sustained, or else the slowest.
    #[serde(flatten)]
    pub headline: Run,
    /// Every run of a sweep or a search, in order; empty for a single one.
    pub runs: Vec<Run>,
    pub verification: Option<Verification>,
}

fn yes() -> bool {
    true
}

/// One rate, held for one window.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Run {
    /// Operations offered a second.
    pub rate: f64,
    /// When the window began, since 1970.
    pub started_ms: u64,
    pub duration_s: f64,
    /// It was stopped before its time.
    #[serde(default)]
    pub cut_short: bool,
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
    /// An operation that never became final counts as having waited until the run ended.
    pub latency_ms: Latency,
    /// The fields of `latency_ms` that depend on such operations.
    #[serde(default)]
    pub lower_bounds: Vec<String>,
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
    #[serde(default)]
    pub unsent: u64,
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
    #[serde(default)]
    pub unsent: u64,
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
    pub(crate) fn new(finalized: u64, errors: u64, unsent: u64, latencies: &Latencies) -> Self {
        Self { finalized, errors, unsent, latency_ms: latencies.summary(), histogram_us: latencies.buckets() }
    }
}

impl Run {
    /// For a field of [`Latency`], by its name.
    pub fn is_lower_bound(&self, field: &str) -> bool {
        lower_bounds(self.finalized, self.errors.saturating_add(self.unsent)).iter().any(|bound| bound == field)
    }
}

impl Report {
    pub(crate) fn new(
        generator: &Generator,
        plan: &Plan,
        runs: Vec<Run>,
        verification: Option<Verification>,
        not_measured: Vec<String>,
    ) -> Result<Self, BenchError> {
        let (client, committee) = (&generator.client, generator.client.committee());
        let (headline, runs) = with_headline(runs).ok_or(BenchError::Stopped)?;
        Ok(Self {
            format: FORMAT,
            workload: generator.settings.mix.to_string(),
            chain: committee.chain(),
            validators: committee.size(),
            signatures: committee.scheme(),
            delay_ms: client.config().delay.as_millis() as u64,
            generators: vec![format!("{:016x}", generator.name)],
            build: Some(Build::current()),
            machine: Some(Machine::current()),
            rules: generator.rules,
            seed: Some(generator.settings.seed),
            settings: settings_of(generator, plan),
            complete: not_measured.is_empty(),
            not_measured,
            saturated: is_saturated(&headline, &runs),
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
            _ => {
                let report: Self = serde_json::from_value(value).map_err(|error| unreadable(&error))?;
                Ok(Self { saturated: is_saturated(&report.headline, &report.runs), ..report })
            }
        }
    }

    /// Every run, in the order in which they were made.
    pub fn all_runs(&self) -> &[Run] {
        if self.runs.is_empty() { std::slice::from_ref(&self.headline) } else { &self.runs }
    }

    /// Adds a warning about the benchmark as a whole.
    pub fn warn(&mut self, warning: Option<String>) {
        if let Some(last) = self.runs.last_mut() {
            last.warnings.extend(warning.clone());
        }
        self.headline.warnings.extend(warning);
    }

    fn setting(&self, name: &str) -> String {
        match self.settings.get(name) {
            None | Some(Value::Null) => "unset".into(),
            Some(Value::String(text)) => text.clone(),
            Some(value) => value.to_string(),
        }
    }
}

pub(crate) fn settings_of(generator: &Generator, plan: &Plan) -> BTreeMap<String, Value> {
    let time = |duration: Duration| json!(humantime_serde::Serde::from(duration));
    let (rates, duration) = match &plan.rates {
        Rates::Each(rates) => (json!(rates), time(plan.duration)),
        Rates::FindMax { .. } => (json!("find-max"), time(plan.duration)),
        Rates::UntilStopped(rate) => (json!([rate]), json!("until stopped")),
    };
    let others = [
        ("rates", rates),
        ("duration", duration),
        ("objects", json!(plan.objects)),
        ("verify", json!(plan.verify)),
        ("timeout", time(generator.client.timeout())),
        ("geography", json!(generator.geography())),
        ("region", json!(generator.client.config().region())),
        ("epoch", time(generator.client.genesis().epoch_duration())),
    ];
    let mut settings: BTreeMap<_, _> = serde_json::from_value(json!(generator.settings)).unwrap_or_default();
    settings.extend(others.map(|(name, value)| (name.to_owned(), value)));
    settings
}

fn with_headline(runs: Vec<Run>) -> Option<(Run, Vec<Run>)> {
    let by_rate = |left: &&Run, right: &&Run| left.rate.total_cmp(&right.rate);
    let fastest_sustained = runs.iter().filter(|run| run.sustained).max_by(by_rate);
    let slowest_whole = || runs.iter().filter(|run| !run.cut_short).min_by(by_rate);
    let headline = fastest_sustained.or_else(slowest_whole).or(runs.first())?;
    Some((headline.clone(), if runs.len() == 1 { Vec::new() } else { runs }))
}

fn is_saturated(headline: &Run, runs: &[Run]) -> bool {
    headline.sustained && runs.iter().any(|run| run.rate > headline.rate && !run.sustained && !run.cut_short)
}
