//! What a series of benchmarks on throw-away networks found: its runs, their spread, and whether they were as expected.

mod charts;
mod csv;
mod expectation;
mod measure;
mod page;
#[cfg(test)]
mod tests;
mod text;

pub use charts::{Abscissa, Plot};
pub use expectation::Expectation;
pub use measure::Measure;

use crate::{Build, Machine, Report};
use expectation::Judgement;
use measure::Summary;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use std::collections::BTreeMap;
use strum::VariantArray;

const FORMAT: u32 = 1;

/// What an experiment's file asks for.
#[derive(Debug, Clone, Default)]
pub struct Design {
    pub title: String,
    pub description: String,
    pub repetitions: u32,
    pub cases: Vec<Case>,
    pub expectations: Vec<Expectation>,
    /// Without any, latency and throughput are drawn.
    pub plots: Vec<Plot>,
}

/// One variant with one value of each swept setting. It is run once for each repetition.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Case {
    pub variant: Option<String>,
    /// In the order of the file.
    pub swept: Vec<(String, Value)>,
    /// The flags of `testnet up` and of `bench`, the swept ones included.
    pub network: BTreeMap<String, Value>,
    pub bench: BTreeMap<String, Value>,
}

/// One run of a case.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Record {
    pub repetition: u32,
    pub faults: Vec<Fault>,
    /// `None` if there was no audit.
    pub consistent: Option<bool>,
    pub audit: Option<Value>,
    /// Why the run did not go as planned. Its figures are then kept, but count for nothing.
    pub error: Option<String>,
    /// Of earlier tries at this same run.
    pub earlier_errors: Vec<String>,
    #[serde(flatten)]
    pub report: Option<Report>,
}

/// A fault as it took place. Times are seconds since the warm-up ended; one from before the load has none.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Fault {
    #[serde(rename = "do")]
    pub action: String,
    pub planned_s: Option<f64>,
    pub at_s: Option<f64>,
    /// Until it was in force.
    pub took_s: f64,
}

pub struct Results {
    pub design: Design,
    /// By the case's index and the repetition, which counts from 1.
    pub records: BTreeMap<(usize, u32), Record>,
}

impl Case {
    pub fn name(&self) -> String {
        Some(self.name_without(None)).filter(|name| !name.is_empty()).unwrap_or_else(|| "the only case".into())
    }

    fn name_without(&self, left_out: Option<&str>) -> String {
        let swept = self.swept.iter().filter(|(name, _)| Some(name.as_str()) != left_out);
        let parts =
            self.variant.clone().into_iter().chain(swept.map(|(name, value)| format!("{name} {}", plain(value))));
        parts.collect::<Vec<_>>().join(", ")
    }

    /// A flag's value, or the name of the `variant`.
    pub fn value_of(&self, name: &str) -> Option<Value> {
        match name {
            "variant" => self.variant.clone().map(Value::from),
            _ => self.network.get(name).or(self.bench.get(name)).cloned(),
        }
    }
}

impl Record {
    /// The report of a run that went as planned.
    pub fn whole_report(&self) -> Option<&Report> {
        self.report.as_ref().filter(|report| report.complete && self.error.is_none() && self.consistent.is_some())
    }

    /// What is wrong with the ledger itself. No later try may take the place of such a run.
    pub fn inconsistency(&self) -> Option<String> {
        let missing =
            self.report.as_ref().and_then(|report| report.verification.as_ref()).map_or(0, |found| found.missing);
        if self.consistent == Some(false) {
            let first = self.audit.as_ref().and_then(|audit| audit["mismatches"][0]["message"].as_str());
            Some(format!("the audit found a mismatch: {}", first.unwrap_or("see the run's audit")))
        } else {
            (missing > 0).then(|| format!("{missing} final transactions are in no checkpoint"))
        }
    }
}

impl Results {
    pub fn new(design: Design) -> Self {
        Self { design, records: BTreeMap::new() }
    }

    /// Every case once, and then again, so that a machine that slows down spreads over all of them.
    pub fn planned(&self) -> Vec<(usize, u32)> {
        let cases = self.design.cases.len();
        (1..=self.design.repetitions).flat_map(|repetition| (0..cases).map(move |case| (case, repetition))).collect()
    }

    pub fn run_name(&self, (case, repetition): (usize, u32)) -> String {
        match (self.design.cases[case].name_without(None), self.design.repetitions) {
            (name, _) if name.is_empty() => format!("run {repetition}"),
            (name, 1) => name,
            (name, _) => format!("{name}, run {repetition}"),
        }
    }

    /// Every run was whole and consistent, and met every expectation.
    pub fn passed(&self) -> bool {
        self.not_measured().is_empty() && self.failures().is_empty()
    }

    pub fn not_measured(&self) -> Vec<String> {
        let gap = |run| match self.records.get(&run) {
            Some(record) if record.whole_report().is_some() => None,
            Some(Record { error: Some(error), .. }) => Some(format!("{} ({error})", self.run_name(run))),
            _ => Some(format!("{} (not run yet)", self.run_name(run))),
        };
        self.planned().into_iter().filter_map(gap).collect()
    }

    /// Inconsistent ledgers, and expectations that a run did not meet.
    pub fn failures(&self) -> Vec<String> {
        let inconsistent = self
            .records
            .iter()
            .filter_map(|(run, record)| Some(format!("{}: {}", self.run_name(*run), record.inconsistency()?)));
        let unmet = self.judgements().into_iter().flat_map(|Judgement { line, expected, failures, .. }| {
            failures.into_iter().map(move |failure| format!("line {line} expects {expected}, but {failure}"))
        });
        inconsistent.chain(unmet).collect()
    }

    fn judgements(&self) -> Vec<Judgement> {
        self.design.expectations.iter().map(|expectation| expectation.judge(self)).collect()
    }

    fn whole_records(&self, case: usize) -> impl Iterator<Item = (&Record, &Report)> {
        let records = self.records.range((case, 0)..=(case, u32::MAX)).map(|(_, record)| record);
        records.filter_map(|record| Some((record, record.whole_report()?)))
    }

    fn summary(&self, case: usize, measure: Measure) -> Option<Summary> {
        Summary::of(self.whole_records(case).map(|(_, report)| measure.of_report(report)))
    }

    pub fn to_json(&self) -> Value {
        let values = |case: &Case| Value::Object(case.swept.iter().cloned().collect());
        let case = |(index, case): (usize, &Case)| {
            let measures =
                Measure::VARIANTS.iter().map(|measure| (measure.to_string(), json!(self.summary(index, *measure))));
            json!({
                "name": case.name(),
                "variant": case.variant,
                "values": values(case),
                "network": case.network,
                "bench": case.bench,
                "whole_runs": self.whole_records(index).count(),
                "measures": Value::Object(measures.collect()),
            })
        };
        let run = |(&(index, _), record): (&(usize, u32), &Record)| {
            let (case, mut run) = (&self.design.cases[index], json!(record));
            run["case"] = case.name().into();
            run["variant"] = case.variant.clone().into();
            run["values"] = values(case);
            run["complete"] = record.whole_report().is_some().into();
            run
        };
        let not_measured = self.not_measured();
        json!({
            "format": FORMAT,
            "title": self.design.title,
            "description": self.design.description,
            "passed": self.passed(),
            "complete": not_measured.is_empty(),
            "not_measured": not_measured,
            "failures": self.failures(),
            "build": Build::current(),
            "machine": Machine::current(),
            "repetitions": self.design.repetitions,
            "expectations": self.judgements(),
            "plots": self.plot_list(),
            "cases": self.design.cases.iter().enumerate().map(case).collect::<Vec<_>>(),
            "runs": self.records.iter().map(run).collect::<Vec<_>>(),
        })
    }
}

/// As it would be typed after a flag.
pub fn plain(value: &Value) -> String {
    match value {
        Value::String(text) => text.clone(),
        Value::Array(items) if items.is_empty() => "none".into(),
        Value::Array(items) => items.iter().map(plain).collect::<Vec<_>>().join(","),
        other => other.to_string(),
    }
}
