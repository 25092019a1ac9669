use super::{Measure, Results, measure::Reading};
use crate::Report;
use serde::Serialize;
use std::{fmt, ops::Range};

/// A bound that every run of some cases must keep.
#[derive(Debug, Clone)]
pub struct Expectation {
    /// Where the file has it.
    pub line: usize,
    pub measure: Measure,
    pub at_least: Option<f64>,
    pub at_most: Option<f64>,
    /// Their indices.
    pub cases: Vec<usize>,
    /// Only this part of the timeline, which ends with the run at the latest.
    pub seconds: Option<Range<u64>>,
}

#[derive(Debug, Clone, Serialize)]
pub(super) struct Judgement {
    pub line: usize,
    pub expected: String,
    /// False too while some of its runs are missing.
    pub passed: bool,
    pub failures: Vec<String>,
}

impl Expectation {
    pub(super) fn judge(&self, results: &Results) -> Judgement {
        let (mut failures, mut saw_all) = (Vec::new(), true);
        for run in results.planned().into_iter().filter(|(case, _)| self.cases.contains(case)) {
            match results.records.get(&run).and_then(|record| record.whole_report()) {
                Some(report) => {
                    failures.extend(self.breach(report).map(|found| format!("{} {found}", results.run_name(run))))
                }
                None => saw_all = false,
            }
        }
        Judgement { line: self.line, expected: self.to_string(), passed: saw_all && failures.is_empty(), failures }
    }

    /// A figure that is only a lower bound keeps no upper limit.
    fn breach(&self, report: &Report) -> Option<String> {
        let reading = match &self.seconds {
            // A point is named for the second at which it ends.
            Some(seconds) => {
                let points = report.headline.timeline.iter();
                self.measure
                    .of_seconds(points.filter(|point| seconds.start < point.second && point.second <= seconds.end))
            }
            None => Some(self.measure.of_report(report)),
        };
        let Some(Reading { value, lower_bound }) = reading else { return Some("has no such seconds".into()) };
        let is_low = self.at_least.is_some_and(|least| value < least);
        let is_high = self.at_most.is_some_and(|most| value > most || lower_bound);
        let doubt = if lower_bound { " or more" } else { "" };
        (is_low || is_high).then(|| format!("has {}{doubt}", (value * 100.0).round() / 100.0))
    }
}

impl fmt::Display for Expectation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let bounds = [("at least", self.at_least), ("at most", self.at_most)];
        let bounds: Vec<_> =
            bounds.iter().filter_map(|(words, bound)| Some(format!("{words} {}", (*bound)?))).collect();
        write!(f, "{} {}", self.measure, bounds.join(" and "))?;
        match &self.seconds {
            Some(Range { start, end: u64::MAX }) => write!(f, " from {start}s on"),
            Some(Range { start, end }) => write!(f, " from {start}s to {end}s"),
            None => Ok(()),
        }
    }
}
