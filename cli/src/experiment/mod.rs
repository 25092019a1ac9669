//! `cuttlefish experiment`.

mod faults;
mod file;
mod flags;
mod folder;
mod layers;
mod program;
mod run;
mod source;
#[cfg(test)]
mod tests;

use crate::{
    bench::on_one_thread,
    context::{Context, shown},
    error::usage,
    files::read_at_most,
    help::examples,
    interrupt::signalled,
    output::Report,
};
use anyhow::Result;
use cuttlefish_bench::experiment::Results;
use cuttlefish_client::ErrorCode;
use folder::Folder;
use futures_util::FutureExt;
use program::{Program, Trial};
use serde_json::json;
use std::{
    path::{Path, PathBuf},
    time::{Duration, Instant},
};

const MAX_FILE_BYTES: u64 = 1 << 20;

/// Run the benchmarks that a TOML file describes, each on a throw-away testnet
///
/// The file gives the network, the load, the values to sweep, repetitions, faults and expectations. Each run is audited.
/// The same command goes on where an interrupted one stopped. It exits 1 if an expectation fails, or a run is not whole.
#[derive(clap::Args)]
#[command(after_help = examples(&[
    "experiment crash.toml --output crash",
    "experiment crash.toml --check",
    "experiment crash.toml --repetitions 1 --set rate=10 --set validators=7",
]))]
pub struct Command {
    /// The experiment
    file: PathBuf,
    /// Where report.html, report.json, the CSV files and the plots go [default: the file's name, ending in -results]
    #[arg(long, value_name = "FOLDER")]
    output: Option<PathBuf>,
    /// Check the file and list its cases, but run nothing
    #[arg(long)]
    check: bool,
    /// Measure again what the folder already holds
    #[arg(long)]
    fresh: bool,
    /// Run each case this many times, whatever the file says
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=i64::from(program::MAX_REPETITIONS)))]
    repetitions: Option<u32>,
    /// Give a flag this value in every case, whatever the file says; may be repeated
    #[arg(long, value_name = "FLAG=VALUE", value_parser = assignment)]
    set: Vec<(String, toml::Value)>,
}

impl Command {
    pub fn run(self, context: &Context) -> Result<Report> {
        let mut program = Program::read(&self.file, &read_at_most(&self.file, MAX_FILE_BYTES)?, &self.set)?;
        program.design.repetitions = self.repetitions.unwrap_or(program.design.repetitions);
        if self.check {
            return Ok(outline(&program));
        }
        let folder = Folder::open(&self.output.unwrap_or_else(|| default_folder(&self.file)))?;
        on_one_thread(context, conduct(context, program, folder, self.fresh))
    }
}

async fn conduct(context: &Context, program: Program, folder: Folder, fresh: bool) -> Result<Report> {
    let interruption = signalled()?.map(drop).shared();
    let (Program { design, trials }, began) = (program, Instant::now());
    let mut results = Results::new(design);
    let mut pending = Vec::new();
    for run @ (case, repetition) in results.planned() {
        if fresh {
            folder.forget(&trials[case], repetition)?;
        }
        let earlier = folder.recall(&trials[case], repetition)?;
        if !earlier.as_ref().is_some_and(|record| record.whole_report().is_some() || record.inconsistency().is_some()) {
            pending.push(run);
        }
        results.records.extend(earlier.map(|record| (run, record)));
    }
    let kept = results.planned().len() - pending.len();
    if kept > 0 {
        context.progress(format!(
            "{} already holds {kept} of the runs; --fresh measures them again",
            shown(folder.path())
        ));
    }

    for (done, &run @ (case, repetition)) in pending.iter().enumerate() {
        folder.publish_so_far(&results)?;
        let left = began.elapsed().checked_div(done as u32).map(|each| each * (pending.len() - done) as u32);
        let left = left.map(|left| format!(" (about {} left)", in_words(left))).unwrap_or_default();
        context.progress(format!("[{}/{}] {}{left}", kept + done + 1, kept + pending.len(), results.run_name(run)));

        let (mut record, logs) = run::run(context, &trials[case], repetition, interruption.clone()).await;
        if let Some(earlier) = results.records.remove(&run) {
            let failure = earlier.error.filter(|error| error != run::INTERRUPTED);
            record.earlier_errors = earlier.earlier_errors.into_iter().chain(failure).collect();
        }
        match (record.inconsistency().or(record.error.clone()), &record.report) {
            (Some(error), _) => context.progress(format!("  {error}")),
            (None, report) => report.iter().for_each(|report| context.progress(format!("  {}", report.headline))),
        }
        folder.remember(&trials[case], &record)?;
        if let Some(logs) = logs {
            context.progress(format!(
                "  the validators' logs are in {}",
                shown(&folder.keep_logs(&trials[case], repetition, &logs)?)
            ));
        }
        results.records.insert(run, record);
        if interruption.clone().now_or_never().is_some() {
            context.progress("stopped; the same command goes on from here");
            break;
        }
    }

    folder.publish(&results)?;
    let text = format!("{results}\nThe plots are in {}.", shown(&folder.page()));
    let report = Report::new(results.to_json(), text);
    Ok(if results.passed() { report } else { report.failing(ErrorCode::Failed) })
}

fn outline(Program { design, trials }: &Program) -> Report {
    let runs = trials.len() as u32 * design.repetitions;
    let load = trials.iter().map(Trial::length).sum::<Duration>() * design.repetitions;
    let names: Vec<_> = design.cases.iter().map(|case| case.name()).collect();
    let text = format!(
        "{}\n\nThe file is sound: {runs} runs with {} of load, and the time to start and audit each.",
        names.iter().map(|name| cuttlefish_protocol::document::printable(name)).collect::<Vec<_>>().join("\n"),
        in_words(load)
    );
    Report::new(json!({"cases": names, "planned_runs": runs, "load_s": load.as_secs_f64()}), text)
}

fn in_words(duration: Duration) -> impl std::fmt::Display {
    humantime::format_duration(Duration::from_secs(duration.as_secs()))
}

fn default_folder(file: &Path) -> PathBuf {
    let mut name = file.file_stem().unwrap_or_default().to_owned();
    name.push("-results");
    name.into()
}

/// The value is TOML if it can be read as that, and otherwise text.
fn assignment(text: &str) -> Result<(String, toml::Value)> {
    let (name, value) = text.split_once('=').ok_or_else(|| usage("write it like rate=100"))?;
    Ok((name.trim().into(), value.trim().parse().unwrap_or_else(|_| value.trim().into())))
}
