//! `cuttlefish bench-simulated`.

use crate::{
    context::Context,
    error::usage,
    help::examples,
    output::{Report, table},
    testnet::{Placement, committee_size},
    values,
};
use anyhow::{Result, anyhow};
use clap::{builder::BoolishValueParser, value_parser};
use cuttlefish_crypto::Scheme;
use cuttlefish_simulator::scale::{Figures, Plan, Traffic, WARM_UP, Workload, measure};
use cuttlefish_testnet::{Bandwidth, internal::Geography};
use indicatif::ProgressBar;
use serde_json::json;
use std::{path::PathBuf, time::Duration};
use strum::VariantNames;

const DURATIONS: std::ops::RangeInclusive<Duration> = Duration::from_secs(1)..=Duration::from_secs(600);
const LONGEST_SYNC: Duration = Duration::from_secs(1);
/// Every validator keeps every certificate in memory, and a certificate grows with the committee.
const MOST_VOTES_HELD: f64 = 1e7;

/// Measure committees of any size in virtual time: latency, messages and bytes for each transaction
///
/// Runs the validators' own cores and the SDK's own driver in one thread, with real signatures and encodings. Time passes
/// on the wire and in syncs, but not in computing, so it finds a floor for latency and says nothing of throughput. The
/// same flags always give the same figures. Needs no testnet.
#[derive(clap::Args)]
#[command(after_help = examples(&[
    "bench-simulated",
    "bench-simulated --validators 4,10 --workload transfer,unlock,shared-counter --signatures bls",
    "bench-simulated --validators 50 --relay no --latency pings.csv --client-region tokyo",
]))]
pub struct Command {
    /// The sizes of committee to run
    #[arg(long, value_name = "N,...", value_delimiter = ',', value_parser = committee_size, default_value = "10,50,100")]
    validators: Vec<usize>,
    /// The workloads to run, each by itself: transfer, shared-counter or unlock
    #[arg(long, value_name = "NAME,...", value_delimiter = ',', value_parser = workload, default_value = "transfer")]
    workload: Vec<Workload>,
    /// Whether validators relay their votes; `no` is the paper's two trips
    #[arg(long, value_name = "yes|no,...", value_delimiter = ',', default_value = "yes,no")]
    #[arg(value_parser = BoolishValueParser::new(), hide_possible_values = true)]
    relay: Vec<bool>,
    /// Operations a second
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..=10_000), default_value_t = 10)]
    rate: u32,
    /// How much virtual time to measure, after a warm-up
    #[arg(long, value_parser = values::duration, default_value = "5s")]
    duration: Duration,
    /// How validators sign votes and DAG certificates: ed25519 or bls
    #[arg(long, value_name = "SCHEME", default_value = "ed25519")]
    signatures: Scheme,
    /// `world`, `none`, or a CSV file of round trips in ms between regions
    #[arg(long, value_name = "MATRIX", default_value = "world")]
    latency: PathBuf,
    #[command(flatten)]
    placement: Placement,
    /// What each validator, and the client, can send to all others together
    #[arg(long, value_name = "SPEED", default_value = "1gbit")]
    uplink: Bandwidth,
    /// How long a write takes to reach the disk
    #[arg(long, value_name = "DURATION", value_parser = values::duration, default_value = "1ms")]
    sync: Duration,
}

impl Command {
    pub fn run(self, context: &Context) -> Result<Report> {
        self.check()?;
        let Self { rate, duration, signatures, uplink, sync, .. } = self;
        let mut geography = Geography::default();
        self.placement.settings(Some(self.latency))?.apply_geography(&mut geography)?;
        let mut runs = Vec::new();
        for workload in self.workload {
            for &validators in &self.validators {
                for &relay in &self.relay {
                    let (geography, uplink_bits_per_second) = (geography.clone(), uplink.bits_per_second());
                    let plan = Plan {
                        validators,
                        signatures,
                        geography,
                        workload,
                        relay,
                        rate,
                        duration,
                        uplink_bits_per_second,
                        sync,
                    };
                    runs.push(measure_with_bar(&plan, context)?);
                }
            }
        }
        let text = format!(
            "Simulated, at {rate} a second with {signatures} signatures. Computing takes no time here.\nGeography: {}\n\n{}\n\n{}",
            geography.summary(),
            table(
                ["WORKLOAD", "VALIDATORS", "P50 MS", "P99 MS", "MESSAGES", "KB", "SETTLED/S"],
                runs.iter().map(totals)
            ),
            table(
                ["MESSAGES / KB", "VALIDATORS", "REQUESTS", "RESPONSES", "VOTES", "CONSENSUS", "CHECKPOINTS"],
                runs.iter().map(parts)
            ),
        );
        let json = json!({
            "simulated": true,
            "version": env!("CARGO_PKG_VERSION"),
            "geography": geography.summary(),
            "signatures": signatures,
            "rate": rate,
            "duration_s": duration.as_secs_f64(),
            "uplink": uplink,
            "sync_ms": sync.as_secs_f64() * 1000.0,
            "runs": runs,
        });
        Ok(Report::new(json, text + "\n\nMessages and kB are all that anybody sent, for each transaction."))
    }

    fn check(&self) -> Result<()> {
        if !DURATIONS.contains(&self.duration) {
            return Err(usage("--duration is from 1s to 10m"));
        }
        if self.sync > LONGEST_SYNC {
            return Err(usage("--sync is at most 1s"));
        }
        let largest = self.validators.iter().copied().max().unwrap_or(1);
        let operations = f64::from(self.rate) * (WARM_UP + self.duration).as_secs_f64();
        let most = (MOST_VOTES_HELD / (largest * (largest + 10)) as f64).floor();
        if operations > most {
            return Err(usage(format!(
                "{largest} validators have memory for {most} operations, the warm-up's included, and these flags ask for \
                 {operations:.0}; lower --rate or --duration"
            )));
        }
        Ok(())
    }
}

/// The bar draws only on a terminal.
fn measure_with_bar(plan: &Plan, context: &Context) -> Result<Figures> {
    let run = format!("{} on {} validators", name(plan.workload, plan.relay), plan.validators);
    context.progress(format_args!("Simulating {run}."));
    let bar = ProgressBar::new((WARM_UP + plan.duration).as_millis() as u64);
    let figures = measure(plan, |now| bar.set_position(now.as_millis() as u64));
    bar.finish_and_clear();
    figures.map_err(|cause| anyhow!("the run of {run} failed: {cause}"))
}

fn name(workload: Workload, relay: bool) -> String {
    format!("{workload} ({})", if relay { "relay" } else { "no relay" })
}

fn workload(text: &str) -> Result<Workload, String> {
    text.trim().parse().map_err(|_| format!("write one of {}", Workload::VARIANTS.join(", ")))
}

fn totals(run: &Figures) -> [String; 7] {
    [
        name(run.workload, run.relay),
        run.validators.to_string(),
        format!("{:.0}", run.latency_ms.p50),
        format!("{:.0}", run.latency_ms.p99),
        format!("{:.0}", run.per_transaction.messages),
        format!("{:.1}", run.per_transaction.bytes / 1000.0),
        format!("{:.1}", run.settled_per_s),
    ]
}

fn parts(run: &Figures) -> [String; 7] {
    let part = |kind| {
        let volume = run.per_transaction_by_kind[&kind];
        format!("{:.0} / {:.1}", volume.messages, volume.bytes / 1000.0)
    };
    [
        name(run.workload, run.relay),
        run.validators.to_string(),
        part(Traffic::Requests),
        part(Traffic::Responses),
        part(Traffic::Votes),
        part(Traffic::Consensus),
        part(Traffic::Checkpoints),
    ]
}
