//! `cuttlefish bench contention`.

use super::session::{Common, Driven, with_faults};
use crate::{context::Context, error::usage, files::Output, help::examples, output::Report, values::percentage};
use anyhow::Result;
use cuttlefish_bench::{Generator, Workload, check_run};
use std::path::PathBuf;

/// Compare FastUnlock, a shared object and waiting for the epoch, as conflicts rise
///
/// Pairs of owners increment a counter that they hold together. The network needs short epochs, as from
/// `testnet up --epoch 10s`, and --duration should be a multiple of them.
#[derive(clap::Args)]
#[command(after_help = examples(&["bench contention --rate 50 --duration 20s --svg contention.svg"]))]
pub struct Contention {
    /// Operations a second
    #[arg(long, default_value = "50")]
    rate: f64,
    /// How many operations in a hundred collide, at each point
    #[arg(long, value_name = "PERCENTS", default_value = "0,10,25,50,75,100", value_delimiter = ',', value_parser = percentage)]
    conflicts: Vec<f64>,
    /// Save the plot
    #[arg(long, value_name = "FILE")]
    svg: Option<PathBuf>,
    #[command(flatten)]
    common: Common,
}

impl Contention {
    pub async fn run(self, context: &Context) -> Result<Report> {
        let (rate, duration) = (self.rate, self.common.duration);
        check_run(rate, duration).map_err(usage)?;
        let svg = self.svg.as_deref().map(Output::open).transpose()?;
        let measure =
            async |generator: &mut Generator| generator.contention_experiment(&self.conflicts, rate, duration).await;
        let settings = self.common.settings(Workload::Contention.into());
        let Driven { value: experiment, mut faults, .. } = self.common.drive(context, settings, measure).await?;
        faults.extend(
            svg.and_then(|svg| experiment.to_svg().map_err(Into::into).and_then(|text| svg.write(&text)).err()),
        );
        Ok(with_faults(Report::new(serde_json::to_value(&experiment)?, experiment.to_string()), &faults))
    }
}
