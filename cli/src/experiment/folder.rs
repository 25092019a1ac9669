//! The folder of an experiment's results. Each run has a file in `runs`, from which the reports are made again.

use super::program::Trial;
use crate::{
    context::shown,
    error::failure,
    files::{Output, read_at_most},
};
use anyhow::Result;
use cuttlefish_bench::experiment::{Record, Results};
use cuttlefish_client::ErrorCode;
use std::{
    fs::{self, File, TryLockError},
    io::ErrorKind,
    path::{Path, PathBuf},
};

const RUNS: &str = "runs";
const PAGE: &str = "report.html";
const MAX_RECORD_BYTES: u64 = 64 << 20;

type Render = fn(&Results) -> Result<String>;

const REPORTS: [(&str, Render); 4] = [
    ("report.json", |results| Ok(format!("{}\n", results.to_json()))),
    ("report.csv", |results| Ok(results.runs_csv())),
    ("timeline.csv", |results| Ok(results.timeline_csv())),
    (PAGE, |results| Ok(results.to_html()?)),
];

pub struct Folder {
    path: PathBuf,
    reports: Vec<(Output, Render)>,
    _lock: File,
}

impl Folder {
    pub fn open(path: &Path) -> Result<Self> {
        let unfit =
            |cause: String| failure(ErrorCode::BadFile, format!("cannot use the folder {}: {cause}", shown(path)));
        let lock = fs::create_dir_all(path.join(RUNS)).and_then(|()| File::open(path.join(RUNS)));
        let lock = lock.map_err(|error| unfit(error.to_string()))?;
        match lock.try_lock() {
            Ok(()) => {}
            Err(TryLockError::WouldBlock) => return Err(unfit("another experiment is writing to it".into())),
            Err(TryLockError::Error(error)) => return Err(unfit(error.to_string())),
        }
        let reports = REPORTS.iter().map(|(name, render)| Ok((Output::open(&path.join(name))?, *render)));
        Ok(Self { path: path.to_owned(), reports: reports.collect::<Result<_>>()?, _lock: lock })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn page(&self) -> PathBuf {
        self.path.join(PAGE)
    }

    pub fn recall(&self, trial: &Trial, repetition: u32) -> Result<Option<Record>> {
        let file = self.file_of(trial, repetition, "json");
        if !file.exists() {
            return Ok(None);
        }
        serde_json::from_slice(&read_at_most(&file, MAX_RECORD_BYTES)?).map(Some).map_err(|error| {
            let advice = "delete it, and that run is made again";
            failure(ErrorCode::BadFile, format!("cannot read {}: {error}; {advice}", shown(&file)))
        })
    }

    pub fn remember(&self, trial: &Trial, record: &Record) -> Result<()> {
        Output::open(&self.file_of(trial, record.repetition, "json"))?.write(&serde_json::to_string(record)?)
    }

    pub fn forget(&self, trial: &Trial, repetition: u32) -> Result<()> {
        for file in ["json", "log"].map(|extension| self.file_of(trial, repetition, extension)) {
            if let Some(error) = fs::remove_file(&file).err().filter(|error| error.kind() != ErrorKind::NotFound) {
                return Err(failure(ErrorCode::BadFile, format!("cannot delete {}: {error}", shown(&file))));
            }
        }
        Ok(())
    }

    pub fn keep_logs(&self, trial: &Trial, repetition: u32, logs: &str) -> Result<PathBuf> {
        let file = self.file_of(trial, repetition, "log");
        Output::open(&file)?.write(logs).map(|()| file)
    }

    /// So that even after SIGKILL the reports hold each run that ended, and say which did not.
    pub fn publish_so_far(&self, results: &Results) -> Result<()> {
        self.write(results, Output::is_file)
    }

    pub fn publish(&self, results: &Results) -> Result<()> {
        self.write(results, |_| true)
    }

    fn write(&self, results: &Results, wanted: fn(&Output) -> bool) -> Result<()> {
        for (output, render) in self.reports.iter().filter(|(output, _)| wanted(output)) {
            output.write(&render(results)?)?;
        }
        results.plots()?.iter().try_for_each(|(name, svg)| Output::open(&self.path.join(name))?.write(svg))
    }

    fn file_of(&self, trial: &Trial, repetition: u32, extension: &str) -> PathBuf {
        self.path.join(RUNS).join(format!("{:.16}-{repetition}.{extension}", trial.fingerprint()))
    }
}
