use super::{Report, Run};
use serde::Serialize;
use std::fmt;

/// Two reports' headline figures, side by side.
#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Comparison {
    pub changes: Vec<Change>,
    /// Ways in which the two were not the same experiment.
    pub differences: Vec<String>,
}

#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Change {
    pub measure: &'static str,
    pub before: f64,
    pub after: f64,
    /// `None` from zero.
    pub percent: Option<f64>,
}

impl Report {
    pub fn compared_with(&self, earlier: &Self) -> Comparison {
        let change = |measure, value: fn(&Run) -> f64| {
            let (before, after) = (value(&earlier.headline), value(&self.headline));
            Change { measure, before, after, percent: (before != 0.0).then(|| 100.0 * (after - before) / before) }
        };
        let difference = |what, value: fn(&Self) -> String| {
            let (before, after) = (value(earlier), value(self));
            (before != after).then(|| format!("{what} was {before}, and is {after}"))
        };
        let differences = [
            difference("the workload", |report| report.workload.clone()),
            difference("the number of validators", |report| report.validators.to_string()),
            difference("the signature scheme", |report| report.signatures.to_string()),
            difference("the delay", |report| format!("{} ms", report.delay_ms)),
        ];
        Comparison {
            changes: vec![
                change("rate", |run| run.rate),
                change("finalized_per_s", |run| run.finalized_per_s),
                change("checkpointed_per_s", |run| run.checkpointed_per_s),
                change("p50_ms", |run| run.latency_ms.p50),
                change("p99_ms", |run| run.latency_ms.p99),
                change("errors", |run| run.errors as f64),
            ],
            differences: differences.into_iter().flatten().collect(),
        }
    }
}

impl Change {
    pub(super) fn cells(&self) -> Vec<String> {
        let percent = self.percent.map(|percent| format!("{percent:+.1}%")).unwrap_or_default();
        vec![self.measure.into(), format!("{:.1}", self.before), format!("{:.1}", self.after), percent]
    }
}

impl Comparison {
    pub(super) fn table(&self) -> super::text::Table {
        super::text::Table::new(&["measure", "before", "after", "change"], self.changes.iter().map(Change::cells))
    }
}

impl fmt::Display for Comparison {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.table().fmt(f)?;
        self.differences.iter().try_for_each(|difference| write!(f, "\nNote: {difference}."))
    }
}
