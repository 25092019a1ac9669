//! `cuttlefish bench contention`.

use super::session::Common;
use crate::{context::Context, error::usage, files, help::examples, output::Report, values::percentage};
use anyhow::Result;
use cuttlefish_bench::{Generator, Settings, Workload, check_run};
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
        self.svg.as_deref().map(files::require_writable).transpose()?;
        let measure =
            async |generator: &mut Generator| generator.contention_experiment(&self.conflicts, rate, duration).await;
        let experiment = self.common.drive(context, Settings::new(Workload::Contention.into()), measure).await?;
        if let Some(path) = &self.svg {
            files::write(path, &experiment.to_svg()?)?;
        }
        Ok(Report::new(serde_json::to_value(&experiment)?, experiment.to_string()))
    }
}
