use super::{Point, Report, Run, text::Table};
use cuttlefish_protocol::document::printable;
use serde::Serialize;
use std::{collections::BTreeSet, fmt};

/// Fewer seconds than this show no spread.
const LEAST_SECONDS: usize = 3;

/// Two reports' headline figures, side by side.
#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Comparison {
    /// There are no `differences`.
    pub comparable: bool,
    pub changes: Vec<Change>,
    /// Ways in which the two were not the same experiment. Another program or another seed is none.
    pub differences: Vec<String>,
}

#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Change {
    pub measure: &'static str,
    pub before: f64,
    pub after: f64,
    /// `None` from zero, and where either figure is only a lower bound.
    pub percent: Option<f64>,
    /// The standard deviation of the difference between a second of one run and a second of the other.
    pub spread: Option<f64>,
    pub verdict: Verdict,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Verdict {
    BeyondSpread,
    WithinSpread,
    /// The measure has none, or a run was too short to show it.
    SpreadUnknown,
    /// Operations failed, so one of the latencies is not known.
    LowerBound,
    NotComparable,
}

struct Measure {
    name: &'static str,
    of_run: fn(&Run) -> f64,
    of_second: Option<fn(&Point) -> f64>,
    /// For a latency.
    percentile: Option<&'static str>,
}

const MEASURES: [Measure; 6] = [
    Measure { name: "rate", of_run: |run| run.rate, of_second: None, percentile: None },
    Measure {
        name: "finalized_per_s",
        of_run: |run| run.finalized_per_s,
        of_second: Some(|point| point.finalized_per_s),
        percentile: None,
    },
    Measure {
        name: "checkpointed_per_s",
        of_run: |run| run.checkpointed_per_s,
        of_second: Some(|point| point.checkpointed_per_s),
        percentile: None,
    },
    Measure {
        name: "p50_ms",
        of_run: |run| run.latency_ms.p50,
        of_second: Some(|point| point.p50_ms),
        percentile: Some("p50"),
    },
    Measure {
        name: "p99_ms",
        of_run: |run| run.latency_ms.p99,
        of_second: Some(|point| point.p99_ms),
        percentile: Some("p99"),
    },
    Measure { name: "errors", of_run: |run| run.errors as f64, of_second: None, percentile: None },
];

impl Report {
    pub fn compared_with(&self, earlier: &Self) -> Comparison {
        let differences = self.differences_from(earlier);
        let comparable = differences.is_empty();
        let changes = MEASURES.iter().map(|measure| measure.change(&earlier.headline, &self.headline, comparable));
        Comparison { comparable, changes: changes.collect(), differences }
    }

    fn differences_from(&self, earlier: &Self) -> Vec<String> {
        let mut differences = Vec::new();
        let mut compare = |what: &str, value: &dyn Fn(&Self) -> Option<String>| {
            if let Some((before, after)) = value(earlier).zip(value(self)).filter(|(before, after)| before != after) {
                differences.push(format!("{what} was {before}, and is {after}"));
            }
        };
        compare("the workload", &|report| Some(report.workload.clone()));
        compare("the number of validators", &|report| Some(report.validators.to_string()));
        compare("the signature scheme", &|report| Some(report.signatures.to_string()));
        compare("the delay", &|report| Some(format!("{} ms", report.delay_ms)));
        compare("the number of generators", &|report| Some(report.generators.len().to_string()));
        compare("the number of the rules", &|report| Some(report.rules?.to_string()));
        compare("the machine", &|report| Some(report.machine.as_ref()?.to_string()));
        compare("the build", &|report| {
            Some(if report.build.as_ref()?.optimised { "optimised" } else { "debug" }.into())
        });
        for name in earlier.settings.keys().chain(self.settings.keys()).collect::<BTreeSet<_>>() {
            compare(&format!("the setting {name}"), &|report| {
                (!report.settings.is_empty()).then(|| report.setting(name))
            });
        }
        for (which, report) in [("the earlier report", earlier), ("this report", self)] {
            if !report.complete {
                differences.push(format!("{which} is incomplete"));
            }
            if report.settings.is_empty() {
                differences.push(format!("{which} does not record its build, machine or settings"));
            }
        }
        differences
    }
}

impl Measure {
    fn change(&self, earlier: &Run, later: &Run, comparable: bool) -> Change {
        let (before, after) = ((self.of_run)(earlier), (self.of_run)(later));
        let is_bound = self.percentile.is_some_and(|name| earlier.is_lower_bound(name) || later.is_lower_bound(name));
        let spread = self.variance(earlier).zip(self.variance(later)).map(|(one, other)| (one + other).sqrt());
        // Two searches can end at different rates, and a latency belongs to its rate.
        let at_another_rate = self.percentile.is_some() && earlier.rate != later.rate;
        let verdict = match spread {
            _ if is_bound => Verdict::LowerBound,
            _ if !comparable || at_another_rate => Verdict::NotComparable,
            Some(spread) if (after - before).abs() <= spread => Verdict::WithinSpread,
            Some(_) => Verdict::BeyondSpread,
            None => Verdict::SpreadUnknown,
        };
        let percent = (before != 0.0 && !is_bound).then(|| 100.0 * (after - before) / before);
        Change { measure: self.name, before, after, percent, spread, verdict }
    }

    fn variance(&self, run: &Run) -> Option<f64> {
        let values = run.timeline.iter().map(self.of_second?);
        // A second in which nothing ended has no latency.
        let values: Vec<_> = values.filter(|value| self.percentile.is_none() || *value > 0.0).collect();
        let count = values.len() as f64;
        let mean = values.iter().sum::<f64>() / count;
        let squares: f64 = values.iter().map(|value| (value - mean).powi(2)).sum();
        (values.len() >= LEAST_SECONDS).then(|| squares / (count - 1.0))
    }
}

impl Change {
    fn cells(&self) -> Vec<String> {
        let percent = self.percent.map(|percent| format!("{percent:+.1}%")).unwrap_or_default();
        let spread = self.spread.map(|spread| format!("{spread:.1}")).unwrap_or_default();
        let verdict = match self.verdict {
            Verdict::BeyondSpread => "more than the spread",
            Verdict::WithinSpread => "within the spread",
            Verdict::SpreadUnknown => "spread unknown",
            Verdict::LowerBound => "unknown: operations failed",
            Verdict::NotComparable => "not comparable",
        };
        let [before, after] = [self.before, self.after].map(|figure| format!("{figure:.1}"));
        vec![self.measure.into(), before, after, percent, spread, verdict.into()]
    }
}

impl Comparison {
    pub(super) fn table(&self) -> Table {
        let header = ["measure", "before", "after", "change", "spread", "verdict"];
        Table::new(&header, self.changes.iter().map(Change::cells))
    }

    pub(super) fn remarks(&self) -> Vec<String> {
        self.differences.iter().map(|difference| format!("Not comparable: {}.", printable(difference))).collect()
    }
}

impl fmt::Display for Comparison {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.table().fmt(f)?;
        self.remarks().iter().try_for_each(|remark| write!(f, "\n{remark}"))
    }
}
