//! An experiment's results in words and tables, for the terminal and for the page.

use super::{Measure, Results, measure::Summary};
use crate::{
    Build, Machine,
    report::text::{Table, figure},
};
use cuttlefish_protocol::document::printable;
use std::fmt;

/// The terminal gets this many lines of each kind.
const MOST_LINES: usize = 10;

impl Results {
    pub(super) fn verdict(&self) -> String {
        let (planned, missing) = (self.planned().len(), self.not_measured().len());
        match (self.failures().is_empty(), missing) {
            (true, 0) => {
                let met = if self.design.expectations.is_empty() { "" } else { ", and met every expectation" };
                format!("Passed: {planned} of {planned} runs were whole, audited and consistent{met}.")
            }
            (true, _) => format!("INCOMPLETE: {missing} of {planned} runs were not measured."),
            (false, 0) => "FAILED.".into(),
            (false, _) => format!("FAILED, and {missing} of {planned} runs were not measured."),
        }
    }

    pub(super) fn cases_table(&self) -> Table {
        let row = |index: usize| {
            let spread = |measure| self.summary(index, measure).map_or_else(|| "-".into(), with_range);
            let total = |measure: Measure| {
                self.whole_records(index)
                    .map(|(_, report)| measure.of_report(report).value as u64)
                    .sum::<u64>()
                    .to_string()
            };
            vec![
                self.design.cases[index].name(),
                format!("{}/{}", self.whole_records(index).count(), self.design.repetitions),
                spread(Measure::FinalizedPerS),
                spread(Measure::P50Ms),
                spread(Measure::P99Ms),
                total(Measure::Errors),
                total(Measure::Unsent),
            ]
        };
        let header = ["case", "runs", "finalized/s", "p50 ms", "p99 ms", "errors", "unsent"];
        Table::new(&header, (0..self.design.cases.len()).map(row))
    }

    /// Failures, gaps and warnings, each kind apart.
    pub(super) fn remarks(&self) -> [Vec<String>; 3] {
        let mut warnings = Vec::new();
        for (run, record) in &self.records {
            let earlier = record.earlier_errors.iter().map(|error| format!("an earlier try failed: {error}"));
            let own = record.whole_report().into_iter().flat_map(|report| report.headline.warnings.clone());
            warnings.extend(earlier.chain(own).map(|warning| format!("{}: {warning}", self.run_name(*run))));
        }
        let kinds = [("Failed", self.failures()), ("Not measured", self.not_measured()), ("Warning", warnings)];
        kinds.map(|(kind, lines)| lines.iter().map(|line| format!("{kind}: {}.", printable(line))).collect())
    }

    pub(super) fn method(&self) -> String {
        let figures = match self.design.repetitions {
            1 => "Each figure is from one run, so its spread is not known.".into(),
            runs => format!("Each figure is the mean of {runs} runs, with the least and the most of them."),
        };
        let bounds = self.records.values().filter_map(|record| record.whole_report());
        let has_bounds = bounds.into_iter().any(|report| report.headline.is_lower_bound("p99"));
        let bounds =
            if has_bounds { " After `>=` it is a lower bound, since some operations never became final." } else { "" };
        format!("{figures}{bounds}\nMeasured with build {} on {}.", Build::current(), Machine::current())
    }
}

fn with_range(Summary { mean, min, max, lower_bound }: Summary) -> String {
    let range = if min < max { format!(" ({min:.1} to {max:.1})") } else { String::new() };
    figure(mean, lower_bound) + &range
}

impl fmt::Display for Results {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}\n\n{}\n\n{}\n", printable(&self.design.title), self.cases_table(), self.method())?;
        for lines in self.remarks().iter().rev() {
            lines.iter().take(MOST_LINES).try_for_each(|line| writeln!(f, "{line}"))?;
            if lines.len() > MOST_LINES {
                writeln!(f, "The report has {} more.", lines.len() - MOST_LINES)?;
            }
        }
        f.write_str(&self.verdict())
    }
}
