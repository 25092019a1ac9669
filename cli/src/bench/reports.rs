//! Saving, showing, comparing and merging reports.

use crate::{context::shown, error::failure, files, help::examples, output::Report};
use anyhow::{Context, Result};
use cuttlefish_bench as bench;
use cuttlefish_client::ErrorCode;
use std::{
    fs,
    path::{Path, PathBuf},
};

#[derive(clap::Args)]
pub struct Outputs {
    /// Save the report as JSON
    #[arg(long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Save the report as one page with plots
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
    /// Compare with an earlier report that was saved as JSON
    #[arg(long, value_name = "FILE")]
    compare: Option<PathBuf>,
}

impl Outputs {
    /// Finds bad paths before a long run rather than after it, and gives the report to compare with.
    pub fn prepare(&self) -> Result<Option<bench::Report>> {
        self.output.iter().chain(&self.html).try_for_each(|path| files::require_writable(path))?;
        self.compare.as_deref().map(read).transpose()
    }

    pub fn present(&self, report: &bench::Report, earlier: Option<&bench::Report>) -> Result<Report> {
        let (mut json, mut text) = (serde_json::to_value(report)?, report.to_string());
        if let Some(path) = &self.output {
            files::write(path, &format!("{json}\n"))?;
        }
        if let Some(path) = &self.html {
            files::write(path, &report.to_html(earlier)?)?;
        }
        if let Some(comparison) = earlier.map(|earlier| report.compared_with(earlier)) {
            json["comparison"] = serde_json::to_value(&comparison)?;
            text += &format!("\n\n{comparison}");
        }
        let shown = Report::new(json, text);
        Ok(if report.verification.as_ref().is_some_and(|found| found.missing > 0) {
            shown.failing(ErrorCode::Inconsistent)
        } else if report.all_runs().iter().all(|run| run.finalized == 0 && run.offered > 0) {
            let no_quorum = report.headline.error_causes.contains_key(&ErrorCode::NoQuorum.to_string());
            shown.failing(if no_quorum { ErrorCode::NoQuorum } else { ErrorCode::Failed })
        } else {
            shown
        })
    }
}

/// Add up the reports of generators that ran side by side
#[derive(clap::Args)]
#[command(after_help = examples(&["bench merge host-1.json host-2.json --html all.html"]))]
pub struct Merge {
    /// Reports saved with --output or --json
    #[arg(value_name = "REPORT", required = true)]
    reports: Vec<PathBuf>,
    #[command(flatten)]
    outputs: Outputs,
}

impl Merge {
    pub fn run(self) -> Result<Report> {
        let reports: Vec<_> = self.reports.iter().map(|path| read(path)).collect::<Result<_>>()?;
        self.outputs.present(&bench::Report::merge(&reports)?, self.outputs.prepare()?.as_ref())
    }
}

/// Print a saved report, draw it, or compare it with another
#[derive(clap::Args)]
#[command(after_help = examples(&["bench show after.json --compare before.json --html report.html"]))]
pub struct Show {
    /// A report saved with --output or --json
    report: PathBuf,
    #[command(flatten)]
    outputs: Outputs,
}

impl Show {
    pub fn run(self) -> Result<Report> {
        self.outputs.present(&read(&self.report)?, self.outputs.prepare()?.as_ref())
    }
}

fn read(path: &Path) -> Result<bench::Report> {
    let bytes = fs::read(path).map_err(|error| failure(ErrorCode::BadFile, error));
    bytes
        .and_then(|bytes| Ok(bench::Report::from_json(&bytes)?))
        .with_context(|| format!("cannot read {}", shown(path)))
}
