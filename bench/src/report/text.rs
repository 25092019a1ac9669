//! A report in words and tables, for the terminal and for the page.

use super::{Latency, Part, Report, Run, lower_bounds};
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
        let is_shaped = self.settings.get("geography").is_some_and(|geography| geography != "none");
        let geography = if is_shaped { " plus its geography" } else { "" };
        format!(
            "{workload} on {validators} validator{plural} ({signatures}, delay {delay_ms} ms{geography}{generators})"
        )
    }

    pub(super) fn runs_table(&self) -> Table {
        let row = |run: &Run| {
            let sustained = match (run.cut_short, run.sustained) {
                (true, _) => "cut short",
                (false, true) => "yes",
                (false, false) => "no",
            };
            vec![
                run.rate.to_string(),
                format!("{:.1}", run.finalized_per_s),
                format!("{:.1}", run.checkpointed_per_s),
                figure(run.latency_ms.p50, run.is_lower_bound("p50")),
                figure(run.latency_ms.p99, run.is_lower_bound("p99")),
                run.errors.to_string(),
                run.unsent.to_string(),
                sustained.into(),
            ]
        };
        let header =
            ["offered/s", "finalized/s", "checkpointed/s", "p50 ms", "p99 ms", "errors", "unsent", "sustained"];
        Table::new(&header, self.all_runs().iter().map(row))
    }

    pub(super) fn workloads_table(&self) -> Table {
        let row = |(name, part): (&String, &Part)| {
            let Latency { p50, p90, p99, max, .. } = part.latency_ms;
            let counts = [name.clone(), part.finalized.to_string(), part.errors.to_string()];
            let bounds = lower_bounds(part.finalized, part.errors.saturating_add(part.unsent));
            let figures = [("p50", p50), ("p90", p90), ("p99", p99), ("max", max)];
            counts
                .into_iter()
                .chain(figures.map(|(name, ms)| figure(ms, bounds.iter().any(|bound| bound == name))))
                .collect()
        };
        let header = ["workload", "finalized", "errors", "p50 ms", "p90 ms", "p99 ms", "max ms"];
        Table::new(&header, self.headline.workloads.iter().map(row))
    }

    /// What the tables do not say.
    pub(crate) fn remarks(&self) -> Vec<String> {
        let run = &self.headline;
        let best = match (run.sustained, self.saturated) {
            (true, true) => format!("The highest sustained rate is {} a second.", run.rate),
            (true, false) => {
                format!("The limit was not found: {} a second was sustained, and nothing above it failed.", run.rate)
            }
            (false, _) => "No rate was sustained.".into(),
        };
        let has_lost = self.all_runs().iter().any(|run| run.is_lower_bound("max"));
        let bounds = "Some operations never became final, so a latency after `>=` is only a lower bound.";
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
            has_lost.then(|| bounds.into()),
        ];
        let gaps = self.not_measured.iter().map(|gap| format!("INCOMPLETE. Not measured: {}.", printable(gap)));
        let warnings = self.all_runs().iter().flat_map(|run| {
            let at = if self.runs.is_empty() { String::new() } else { format!(" at {} a second", run.rate) };
            run.warnings.iter().map(move |warning| format!("Warning{at}: {}.", printable(warning)))
        });
        gaps.chain(remarks.into_iter().flatten()).chain(warnings).collect()
    }

    pub(super) fn provenance(&self) -> Vec<String> {
        let facts = [
            self.build.as_ref().map(|build| format!("build {build}")),
            self.machine.as_ref().map(|machine| format!("on {machine}")),
            self.rules.map(|rules| format!("rules {rules}")),
            self.seed.map(|seed| format!("seed {seed}")),
        ];
        let settings = self.settings.keys().map(|name| format!("{name} {}", self.setting(name)));
        let lines = [("Measured with", facts.into_iter().flatten().collect()), ("Settings:", Vec::from_iter(settings))];
        let lines = lines.into_iter().filter(|(_, parts)| !parts.is_empty());
        lines.map(|(start, parts)| printable(&format!("{start} {}.", parts.join("; ")))).collect()
    }
}

/// Milliseconds, marked if the truth may be higher.
pub(crate) fn figure(ms: f64, is_lower_bound: bool) -> String {
    format!("{}{ms:.1}", if is_lower_bound { ">=" } else { "" })
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}\n\n{}\n\n{}", self.title(), self.runs_table(), self.workloads_table())?;
        let paragraphs = [self.remarks(), self.provenance()];
        paragraphs.iter().filter(|lines| !lines.is_empty()).try_for_each(|lines| write!(f, "\n\n{}", lines.join("\n")))
    }
}

impl fmt::Display for Run {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { rate, finalized_per_s, checkpointed_per_s, latency_ms: Latency { p50, p99, .. }, errors, .. } = self;
        let (p50, p99) = (figure(*p50, self.is_lower_bound("p50")), figure(*p99, self.is_lower_bound("p99")));
        write!(f, "{rate}/s offered: {finalized_per_s:.0}/s finalized, {checkpointed_per_s:.0}/s checkpointed, ")?;
        write!(f, "p50 {p50} ms, p99 {p99} ms, {errors} errors{}", if self.sustained { "" } else { ", not sustained" })
    }
}
