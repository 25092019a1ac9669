//! A run, a sweep or a search.

use super::{reports::Outputs, session::Common};
use crate::{
    context::Context,
    error::usage,
    output::Report,
    values::{self, percentage},
};
use anyhow::Result;
use cuttlefish_bench::{self as bench, BenchError, Generator, MAX_RATE, Mix, Settings, check_run};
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
    #[arg(long, value_name = "RATES", value_delimiter = ',', conflicts_with_all = ["rate", "find_max"])]
    sweep: Vec<f64>,
    /// Run until Ctrl-C or SIGTERM, through any fault of the network
    #[arg(long, conflicts_with_all = ["find_max", "sweep", "duration", "verify"])]
    until_stopped: bool,
    /// The highest median latency that counts as sustained [default: 250ms, and 16 times the network's delay]
    #[arg(long, value_name = "DURATION", value_parser = values::duration)]
    max_p50: Option<Duration>,
    /// How many contention operations in a hundred collide
    #[arg(long, value_name = "PERCENT", default_value = "50", value_parser = percentage)]
    conflicts: f64,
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
    common: Common,
    #[command(flatten)]
    outputs: Outputs,
}

impl Load {
    pub async fn run(self, context: &Context) -> Result<Report> {
        let mut rates = self.rate.iter().chain(&self.max_rate).chain(&self.sweep).chain([&FIRST_SEARCH_RATE]);
        rates.try_for_each(|rate| check_run(*rate, self.common.duration)).map_err(usage)?;
        let earlier = self.outputs.prepare()?;
        let mut settings = Settings::new(self.workload.clone());
        (settings.conflicts, settings.batch_size) = (self.conflicts, self.batch_size);
        settings.max_p50 = self.max_p50.unwrap_or(MAX_P50 + DELAYS_ALLOWED * context.network()?.delay);
        let report = self.common.drive(context, settings, async |generator| self.measure(generator).await).await?;
        self.outputs.present(&report, earlier.as_ref())
    }

    async fn measure(&self, generator: &mut Generator) -> Result<bench::Report, BenchError> {
        if let Some(count) = self.objects {
            generator.create_objects(count).await?;
        }
        if self.verify {
            generator.start_verifying().await?;
        }
        let duration = self.common.duration;
        let runs = match self.rate {
            first if self.find_max => {
                generator
                    .find_max(first.unwrap_or(FIRST_SEARCH_RATE), self.max_rate.unwrap_or(MAX_RATE), duration)
                    .await?
            }
            Some(rate) if self.until_stopped => vec![generator.run_until_stopped(rate).await?],
            Some(rate) => vec![generator.run(rate, duration).await?],
            None => generator.sweep(&self.sweep, duration).await?,
        };
        generator.report(runs).await
    }
}
