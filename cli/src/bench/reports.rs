//! Saving, showing, comparing and merging reports.

use super::session::with_faults;
use crate::{
    context::shown,
    error::{failure, usage},
    files::Output,
    help::examples,
    output::Report,
};
use anyhow::{Context, Result};
use cuttlefish_bench as bench;
use cuttlefish_client::ErrorCode;
use std::{
    fs::File,
    io::Read,
    path::{Path, PathBuf},
};

/// A search of twenty runs, each an hour long, takes a sixth of it.
const MAX_REPORT_BYTES: u64 = 64 << 20;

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

/// The same, ready to be written.
pub struct Opened {
    json: Option<Output>,
    html: Option<Output>,
    earlier: Option<bench::Report>,
}

impl Outputs {
    /// Finds bad paths before a long run rather than after it.
    pub fn open(&self) -> Result<Opened> {
        let earlier = self.compare.as_deref().map(read).transpose()?;
        let json = self.output.as_deref().map(Output::open).transpose()?;
        let html = self.html.as_deref().map(Output::open).transpose()?;
        if json.as_ref().zip(html.as_ref()).is_some_and(|(json, html)| json.is_same_file_as(html)) {
            return Err(usage("--output and --html name the same file"));
        }
        Ok(Opened { json, html, earlier })
    }
}

impl Opened {
    /// Saves a report that may yet grow, so that even SIGKILL leaves the runs that have ended.
    pub fn save_files(&self, report: &bench::Report) -> Vec<anyhow::Error> {
        self.save(report, Output::is_file)
    }

    fn save(&self, report: &bench::Report, wanted: fn(&Output) -> bool) -> Vec<anyhow::Error> {
        let json = self.json.iter().filter(|output| wanted(output));
        let json = json.map(|output| output.write(&format!("{}\n", serde_json::to_value(report)?)));
        let html = self.html.iter().filter(|output| wanted(output));
        let html = html.map(|output| output.write(&report.to_html(self.earlier.as_ref())?));
        json.chain(html).filter_map(Result::err).collect()
    }

    /// The report is printed whatever else has failed.
    pub fn present(&self, report: &bench::Report, mut faults: Vec<anyhow::Error>) -> Result<Report> {
        faults.extend(self.save(report, |_| true));
        let (mut json, mut text) = (serde_json::to_value(report)?, report.to_string());
        if let Some(comparison) = self.earlier.as_ref().map(|earlier| report.compared_with(earlier)) {
            json["comparison"] = serde_json::to_value(&comparison)?;
            text += &format!("\n\n{comparison}");
        }
        let shown = with_faults(Report::new(json, text), &faults);
        Ok(if report.verification.as_ref().is_some_and(|found| found.missing > 0) {
            shown.failing(ErrorCode::Inconsistent)
        } else if faults.is_empty() && report.all_runs().iter().all(|run| run.finalized == 0 && run.offered > 0) {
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
        let merged = bench::Report::merge(&reports)?;
        self.outputs.open()?.present(&merged, Vec::new())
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
        let report = read(&self.report)?;
        self.outputs.open()?.present(&report, Vec::new())
    }
}

fn read(path: &Path) -> Result<bench::Report> {
    let read = || {
        let mut bytes = Vec::new();
        let length = File::open(path).and_then(|file| file.take(MAX_REPORT_BYTES + 1).read_to_end(&mut bytes));
        if length.map_err(|error| failure(ErrorCode::BadFile, error))? as u64 > MAX_REPORT_BYTES {
            return Err(failure(
                ErrorCode::BadFile,
                format!("it is over {} MiB, so it is no report", MAX_REPORT_BYTES >> 20),
            ));
        }
        Ok(bench::Report::from_json(&bytes)?)
    };
    read().with_context(|| format!("cannot read {}", shown(path)))
}
