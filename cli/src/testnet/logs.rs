//! `testnet logs`.

use crate::{
    context::Context,
    error::usage,
    output::{self, Report},
};
use anyhow::Result;
use cuttlefish_testnet::{Testnet, internal::Process};
use serde_json::json;
use std::{pin::pin, time::Duration};
use tokio::time::timeout;

const FOLLOW_INTERVAL: Duration = Duration::from_millis(200);

#[derive(clap::Args)]
#[command(about = None, long_about = None)]
pub struct Logs {
    /// The validator [default: every process]
    index: Option<usize>,
    /// How many of the last lines of each log
    #[arg(long, short = 'n', value_name = "N", default_value_t = 50)]
    lines: usize,
    /// Go on printing new lines until Ctrl-C
    #[arg(long, short)]
    follow: bool,
}

impl Logs {
    pub(super) async fn run(self, context: &Context, testnet: &Testnet) -> Result<Report> {
        if self.follow && context.json {
            return Err(usage("--follow never ends, so it cannot make one JSON object; leave out one of the two"));
        }
        let processes = testnet.processes(self.index)?;
        let (tails, mut offsets): (Vec<_>, Vec<_>) =
            processes.iter().map(|process| process.log_tail(self.lines)).unzip();
        let logs = processes.iter().zip(&tails).map(|(process, lines)| json!({"name": process.name(), "lines": lines}));
        let text: String = processes.iter().zip(&tails).map(|(process, lines)| self.labelled(process, lines)).collect();
        let report = Report::new(json!({"logs": logs.collect::<Vec<_>>()}), text);
        if !self.follow {
            return Ok(report);
        }
        report.print(false);
        let mut reader_leaves = pin!(output::stdout_closes());
        while !output::stdout_is_closed() && timeout(FOLLOW_INTERVAL, &mut reader_leaves).await.is_err() {
            for (process, offset) in processes.iter().zip(&mut offsets) {
                let (lines, end) = process.log_from(*offset);
                *offset = end;
                if !lines.is_empty() {
                    output::to_stdout(&self.labelled(process, &lines));
                }
            }
        }
        Ok(Report::new(json!({}), ""))
    }

    fn labelled(&self, process: &Process, lines: &[String]) -> String {
        let label = if self.index.is_some() { String::new() } else { format!("{} | ", process.name()) };
        lines.iter().map(|line| format!("{label}{line}\n")).collect()
    }
}
