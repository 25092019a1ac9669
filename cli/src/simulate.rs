//! `cuttlefish simulate`.

use crate::{context::Context, error::usage, help::examples, output, output::Report};
use anyhow::Result;
use clap::{ArgGroup, value_parser};
use cuttlefish_client::ErrorCode;
use cuttlefish_simulator::{Campaign, Options, search, simulate};
use indicatif::{ProgressBar, ProgressStyle};
use std::{fmt::Write, ops::RangeInclusive};

const FAILURES_SHOWN: usize = 20;

/// Run simulated networks against faults and adversaries, and check the invariants
///
/// A seed fixes a whole run, so a failure replays exactly on the same build. Needs no testnet. Exits 1 on a violated
/// invariant or a stall, and when 500 or more runs never reach one of the paths that they count.
#[derive(clap::Args)]
#[command(group = ArgGroup::new("runs").required(true))]
#[command(after_help = examples(&[
    "simulate --seeds 1000",
    "simulate --seed 7 --trace",
    "simulate --seeds 20 --too-many-faulty",
]))]
pub struct Command {
    /// Run this one seed
    #[arg(long, group = "runs", value_name = "S")]
    seed: Option<u64>,
    /// Print every message, crash and checkpoint of that run
    #[arg(long, conflicts_with = "seeds")]
    trace: bool,
    /// Run this many seeds, on all cores
    #[arg(long, group = "runs", value_name = "N", value_parser = value_parser!(u64).range(1..))]
    seeds: Option<u64>,
    /// The first of those seeds
    #[arg(long, conflicts_with = "seed", value_name = "S", default_value_t = 0)]
    first: u64,
    /// Make half of the stake Byzantine, to see the checks fail
    #[arg(long)]
    too_many_faulty: bool,
}

impl Command {
    pub fn run(self, context: &Context) -> Result<Report> {
        let (first, count) = (self.seed.unwrap_or(self.first), self.seeds.unwrap_or(1));
        let last = first.checked_add(count - 1).ok_or_else(|| usage(format!("seeds end at {}", u64::MAX)))?;
        let options = Options { too_many_faulty: self.too_many_faulty };
        let campaign = if self.trace { trace(first, options, context) } else { search_with_bar(first..=last, options) };

        let report = Report::new(serde_json::to_value(&campaign)?, self.describe(&campaign)?);
        let report = report.with("unreached", campaign.gaps());
        Ok(if campaign.passed() { report } else { report.failing(ErrorCode::Failed) })
    }

    fn describe(&self, campaign: &Campaign) -> Result<String> {
        let mut text = String::new();
        if campaign.runs > 1 {
            let rows = campaign.coverage.counts().map(|(path, count)| [path.to_owned(), count.to_string()]);
            writeln!(text, "{}\n", output::table(["PATH", "COUNT"], rows))?;
        }
        for failure in campaign.failures.iter().take(FAILURES_SHOWN) {
            writeln!(text, "seed {}: {}", failure.seed, failure.violation)?;
        }
        let (runs, seconds) = (campaign.runs, campaign.simulated_ms as f64 / 1000.0);
        let plural = if runs == 1 { "" } else { "s" };
        writeln!(text, "{runs} run{plural}, {seconds:.1} s of simulated time, {} failed", campaign.failures.len())?;
        if !campaign.gaps().is_empty() {
            writeln!(text, "no run reached: {}", campaign.gaps().join(", "))?;
        }
        if let Some(failure) = campaign.failures.first().filter(|_| !self.trace) {
            let flag = if self.too_many_faulty { " --too-many-faulty" } else { "" };
            writeln!(text, "replay one with `cuttlefish simulate --seed {} --trace{flag}`", failure.seed)?;
        }
        Ok(text)
    }
}

fn trace(seed: u64, options: Options, context: &Context) -> Campaign {
    let mut campaign = Campaign::default();
    campaign.add(simulate(seed, options, Some(&mut |line| context.narrate(line))));
    campaign
}

/// The bar draws only on a terminal.
fn search_with_bar(seeds: RangeInclusive<u64>, options: Options) -> Campaign {
    let style = ProgressStyle::with_template("{wide_bar} {pos}/{len} seeds, {eta} left{msg}");
    let bar =
        ProgressBar::new(seeds.end() - seeds.start() + 1).with_style(style.unwrap_or(ProgressStyle::default_bar()));
    let mut failed = 0;
    let campaign = search(seeds, options, |run| {
        if run.violation.is_some() {
            failed += 1;
            bar.set_message(format!(", {failed} failed"));
        }
        bar.inc(1);
    });
    bar.finish_and_clear();
    campaign
}
