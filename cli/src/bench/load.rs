//! A run, a sweep or a search.

use super::{
    reports::Outputs,
    session::{Common, Driven},
};
use crate::{
    context::Context,
    error::usage,
    output::Report,
    values::{self, percentage},
};
use anyhow::Result;
use cuttlefish_bench::{Generator, MAX_RATE, Mix, Plan, Rates, Settings, Strategy};
use std::time::Duration;

const FIRST_SEARCH_RATE: f64 = 500.0;
const MAX_P50: Duration = Duration::from_millis(250);
/// The one-way delays that an operation through consensus takes.
const DELAYS_ALLOWED: u32 = 16;

#[derive(clap::Args)]
pub struct Load {
    /// One of transfer, swap, multisig, stablecoin, shared-counter, unlock, contention, batch, contract and one-account, or
    /// a weighted mix such as transfer=8,swap=1
    #[arg(long, default_value = "transfer")]
    workload: Mix,
    /// Operations a second; with --find-max, the rate to start from
    #[arg(long, required_unless_present_any = ["find_max", "sweep"])]
    rate: Option<f64>,
    /// Search for the highest sustained rate, with one run at each rate tried
    #[arg(long)]
    find_max: bool,
    /// The highest rate that --find-max tries
    #[arg(long, value_name = "RATE", requires = "find_max")]
    max_rate: Option<f64>,
    /// Make one run at each of these rates
    #[arg(long, value_name = "RATES", value_delimiter = ',', value_parser = values::listed_rate)]
    #[arg(conflicts_with_all = ["rate", "find_max"])]
    sweep: Vec<f64>,
    /// Run until Ctrl-C or SIGTERM, through any fault of the network
    #[arg(long, conflicts_with_all = ["find_max", "sweep", "duration", "verify"])]
    until_stopped: bool,
    /// The highest median latency that counts as sustained [default: 250ms, and 16 times the network's longest delay]
    #[arg(long, value_name = "DURATION", value_parser = values::duration)]
    max_p50: Option<Duration>,
    /// How many contention operations in a hundred collide
    #[arg(long, value_name = "PERCENT", default_value = "50", value_parser = percentage)]
    conflicts: f64,
    /// How the owners of a contention operation get past a collision: fast-unlock, shared-object or wait-for-epoch
    #[arg(long, default_value = "fast-unlock", value_parser = strategy)]
    strategy: Strategy,
    /// Owners in one batch transaction
    #[arg(long, value_name = "OWNERS", default_value = "16")]
    batch_size: usize,
    /// First add this many live objects to the ledger; they stay
    #[arg(long, value_name = "COUNT", value_parser = clap::value_parser!(u64).range(1..=1_000_000_000))]
    objects: Option<u64>,
    /// Check that every final transaction reaches a certified checkpoint, and exit 1 if one does not
    #[arg(long)]
    verify: bool,
    #[command(flatten)]
    pub common: Common,
    #[command(flatten)]
    outputs: Outputs,
}

impl Load {
    pub async fn run(self, context: &Context) -> Result<Report> {
        let plan = self.plan();
        plan.check().map_err(usage)?;
        let outputs = self.outputs.open()?;
        let settings = self.settings(context.network()?.longest_delay());
        let measure = async |generator: &mut Generator| {
            // A fault here comes again at the last write, which reports it.
            generator.measure(&plan, |so_far| drop(outputs.save_files(so_far))).await
        };
        let Driven { value: mut report, faults, warning } = self.common.drive(context, settings, measure).await?;
        report.warn(warning);
        outputs.present(&report, faults)
    }

    pub fn plan(&self) -> Plan {
        let rates = match self.rate {
            first if self.find_max => {
                Rates::FindMax { first: first.unwrap_or(FIRST_SEARCH_RATE), ceiling: self.max_rate.unwrap_or(MAX_RATE) }
            }
            Some(rate) if self.until_stopped => Rates::UntilStopped(rate),
            Some(rate) => Rates::Each(vec![rate]),
            None => Rates::Each(self.sweep.clone()),
        };
        Plan { rates, duration: self.common.duration, objects: self.objects.unwrap_or(0), verify: self.verify }
    }

    /// For a network whose longest link has this one-way delay.
    pub fn settings(&self, delay: Duration) -> Settings {
        let mut settings = self.common.settings(self.workload.clone());
        settings.conflicts = self.conflicts;
        settings.strategy = self.strategy;
        settings.batch_size = self.batch_size;
        settings.max_p50 = self.max_p50.unwrap_or(MAX_P50 + DELAYS_ALLOWED * delay);
        settings
    }
}

fn strategy(text: &str) -> Result<Strategy, &'static str> {
    text.trim().parse().map_err(|_| "write fast-unlock, shared-object or wait-for-epoch")
}
