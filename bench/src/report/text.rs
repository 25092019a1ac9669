//! A report in words and tables, for the terminal and for the page.

use super::{Latency, Part, Report, Run};
use cuttlefish_protocol::document::printable;
use std::fmt;

/// The first row is the header.
pub struct Table(pub Vec<Vec<String>>);

impl Table {
    pub fn new(header: &[&str], rows: impl Iterator<Item = Vec<String>>) -> Self {
        Self([header.iter().map(ToString::to_string).collect()].into_iter().chain(rows).collect())
    }
}

impl fmt::Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let width = |column: usize| self.0.iter().map(|row| row[column].chars().count()).max().unwrap_or(0);
        let cell = |(column, text): (usize, &String)| match column {
            0 => format!("{:<1$}", printable(text), width(0).min(64)),
            _ => format!("{text:>0$}", width(column).min(64)),
        };
        let line = |row: &Vec<String>| row.iter().enumerate().map(cell).collect::<Vec<_>>().join("  ");
        f.write_str(&self.0.iter().map(line).collect::<Vec<_>>().join("\n"))
    }
}

impl Report {
    pub(super) fn title(&self) -> String {
        let Self { validators, signatures, delay_ms, .. } = self;
        let generators =
            Some(self.generators.len()).filter(|count| *count > 1).map(|count| format!(", {count} generators"));
        let (workload, generators) = (printable(&self.workload), generators.unwrap_or_default());
        let plural = if *validators == 1 { "" } else { "s" };
        format!("{workload} on {validators} validator{plural} ({signatures}, delay {delay_ms} ms{generators})")
    }

    pub(super) fn runs_table(&self) -> Table {
        let row = |run: &Run| {
            let figures = [run.finalized_per_s, run.checkpointed_per_s, run.latency_ms.p50, run.latency_ms.p99];
            let rest =
                [run.errors.to_string(), run.unsent.to_string(), if run.sustained { "yes" } else { "no" }.into()];
            [run.rate.to_string()].into_iter().chain(figures.map(|figure| format!("{figure:.1}"))).chain(rest).collect()
        };
        let header =
            ["offered/s", "finalized/s", "checkpointed/s", "p50 ms", "p99 ms", "errors", "unsent", "sustained"];
        Table::new(&header, self.all_runs().iter().map(row))
    }

    pub(super) fn workloads_table(&self) -> Table {
        let row = |(name, part): (&String, &Part)| {
            let Latency { p50, p90, p99, max, .. } = part.latency_ms;
            let counts = [name.clone(), part.finalized.to_string(), part.errors.to_string()];
            counts.into_iter().chain([p50, p90, p99, max].map(|figure| format!("{figure:.1}"))).collect()
        };
        let header = ["workload", "finalized", "errors", "p50 ms", "p90 ms", "p99 ms", "max ms"];
        Table::new(&header, self.headline.workloads.iter().map(row))
    }

    /// Sentences on the headline run.
    pub(super) fn remarks(&self) -> Vec<String> {
        let run = &self.headline;
        let best = match run.sustained {
            true => format!("The highest sustained rate is {} a second.", run.rate),
            false => "No rate was sustained.".into(),
        };
        let payments = format!("Counting each owner in a batch, that is {:.1} payments a second.", run.payments_per_s);
        let verdict = self.verification.as_ref().map(|found| match found.examples.first() {
            None => format!("All {} final transactions are in certified checkpoints.", found.transactions),
            Some(example) => {
                let (missing, all) = (found.missing, found.transactions);
                format!("{missing} of {all} final transactions were NOT found in a checkpoint, such as {example}.")
            }
        });
        let remarks = [
            (!self.runs.is_empty()).then_some(best),
            (run.payments_per_s > run.finalized_per_s).then_some(payments),
            verdict,
        ];
        let warnings = run.warnings.iter().map(|warning| format!("Warning: {}.", printable(warning)));
        remarks.into_iter().flatten().chain(warnings).collect()
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}\n\n{}\n\n{}", self.title(), self.runs_table(), self.workloads_table())?;
        let remarks = self.remarks();
        if remarks.is_empty() { Ok(()) } else { write!(f, "\n\n{}", remarks.join("\n")) }
    }
}

impl fmt::Display for Run {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { rate, finalized_per_s, checkpointed_per_s, latency_ms: Latency { p50, p99, .. }, errors, .. } = self;
        write!(f, "{rate}/s offered: {finalized_per_s:.0}/s finalized, {checkpointed_per_s:.0}/s checkpointed, ")?;
        write!(
            f,
            "p50 {p50:.1} ms, p99 {p99:.1} ms, {errors} errors{}",
            if self.sustained { "" } else { ", not sustained" }
        )
    }
}
