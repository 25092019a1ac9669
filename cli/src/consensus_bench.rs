//! `cuttlefish bench-consensus`.

use crate::{context::Context, help::examples, output::Report, values::duration};
use anyhow::{Result, ensure};
use cuttlefish_bench::consensus::{self, Outcome, Settings};
use cuttlefish_client::ErrorCode;
use cuttlefish_crypto::Scheme;
use serde_json::json;
use std::time::Duration;

/// Measure consensus alone, on opaque items
///
/// Runs a throw-away committee in this process, over QUIC on loopback and on RocksDB with syncing. Each validator
/// makes its share of the items on a fixed schedule. Latency runs from an item's due time until that validator has read
/// it back from a commit. The first 2 seconds are warm-up, on top of --duration.
#[derive(clap::Args)]
#[command(after_help = examples(&["bench-consensus --rate 1000", "bench-consensus --rate 80000 --duration 10s"]))]
pub struct Command {
    /// Items a second, over all validators
    #[arg(long, value_parser = clap::value_parser!(u32).range(1..))]
    rate: u32,
    /// How long to measure
    #[arg(long, default_value = "20s", value_parser = duration)]
    duration: Duration,
    /// The size of an item
    #[arg(long, default_value_t = 512, value_parser = clap::value_parser!(u32).range(8..=1 << 20))]
    item_bytes: u32,
    /// The size of the committee
    #[arg(long, default_value_t = 4, value_parser = clap::value_parser!(u8).range(1..=32))]
    validators: u8,
    /// What headers are signed with: ed25519 or bls
    #[arg(long, default_value_t)]
    signatures: Scheme,
    /// One-way, on every link
    #[arg(long, default_value = "0ms", value_parser = duration)]
    delay: Duration,
}

impl Command {
    pub async fn run(self, context: &Context) -> Result<Report> {
        let Self { rate, duration, item_bytes, validators, signatures, delay } = self;
        ensure!(!duration.is_zero(), "--duration must be more than zero");
        context.progress(format_args!("ordering {rate} items a second among {validators} validators"));
        let settings = Settings { rate, duration, item_bytes, validators, signatures, delay };
        Ok(report(consensus::measure(&settings).await?))
    }
}

fn report(outcome: Outcome) -> Report {
    let Outcome { ordered_per_s, p50_ms: p50, mean_ms: mean, p99_ms: p99, refused, lost, consistent } = outcome;
    let bounds = if lost > 0 { format!(", or more: {lost} items were never ordered") } else { String::new() };
    let text = format!(
        "ordered  {ordered_per_s:.0} items/s, with {refused} refused as busy\n\
         latency  p50 {p50:.1} ms, mean {mean:.1} ms, p99 {p99:.1} ms{bounds}\n\
         order    {}",
        if consistent { "the same at every validator" } else { "DIFFERS between validators" }
    );
    let latency_ms = json!({ "p50": p50, "mean": mean, "p99": p99 });
    let json = json!({ "ordered_per_s": ordered_per_s, "latency_ms": latency_ms, "refused": refused, "lost": lost, "consistent": consistent });
    let report = Report::new(json, text);
    if consistent { report } else { report.failing(ErrorCode::Inconsistent) }
}
