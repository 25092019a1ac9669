//! `cuttlefish bench`.

mod contention;
mod exporter;
mod load;
mod reports;
mod session;

pub use load::Load;
pub use session::{progress_line, running_text};

use crate::{commands::run_on, context::Context, help::examples, output::Report};
use anyhow::Result;

/// Put load on a network, and measure latency and throughput
///
/// Operations start at a fixed rate whatever became of earlier ones, and latency counts from when each should have
/// started. The generator funds accounts of its own and gives back what is left, also after Ctrl-C. If it
/// cannot, the next run does, and so does `wallet resume`. It exits 1 if it was cut short, and still reports.
#[derive(clap::Args)]
#[command(subcommand_negates_reqs = true, after_help = examples(&[
    "bench --workload transfer --rate 1000 --duration 20s",
    "bench --workload transfer --find-max --html report.html --output report.json",
    "bench --workload transfer=8,swap=1,unlock=1 --sweep 100,200,400 --compare report.json",
    "bench --workload contention --conflicts 20 --rate 50 --until-stopped --metrics 127.0.0.1:9200",
]))]
pub struct Command {
    #[command(subcommand)]
    other: Option<Other>,
    #[command(flatten)]
    load: Load,
}

#[derive(clap::Subcommand)]
enum Other {
    Contention(contention::Contention),
    Merge(reports::Merge),
    Show(reports::Show),
}

impl Command {
    pub fn run(self, context: &Context) -> Result<Report> {
        match self.other {
            None => on_one_thread(context, self.load.run(context)),
            Some(Other::Contention(command)) => on_one_thread(context, command.run(context)),
            Some(Other::Merge(command)) => command.run(),
            Some(Other::Show(command)) => command.run(),
        }
    }
}

/// A generator often shares its cores with the validators, and handing work between threads would waste them.
pub fn on_one_thread(context: &Context, command: impl Future<Output = Result<Report>>) -> Result<Report> {
    run_on(tokio::runtime::Builder::new_current_thread().enable_all().build()?, context, command)
}
