//! Adds up the reports of generators that ran side by side.

use super::{Latencies, Latency, Part, Point, Report, Run, Verification, with_headline};
use crate::BenchError;
use std::collections::{BTreeMap, BTreeSet};

/// Rates add up only if the windows overlap at least this much.
const LEAST_OVERLAP: f64 = 0.9;

impl Report {
    /// One report for the whole load. The generators must have made as many runs each, on one network, at one time.
    pub fn merge(reports: &[Self]) -> Result<Self, BenchError> {
        let refuse = |cause: &str| BenchError::Report(format!("the reports cannot be merged: {cause}"));
        let first = reports.first().ok_or_else(|| refuse("there are none"))?;
        let generators: Vec<_> = reports.iter().flat_map(|report| report.generators.clone()).collect();
        if generators.iter().collect::<BTreeSet<_>>().len() < generators.len() {
            return Err(refuse("one generator's figures are there twice"));
        }
        if reports.iter().any(|report| report.chain != first.chain) {
            return Err(refuse("they are of different networks"));
        }
        if reports.iter().any(|report| report.all_runs().len() != first.all_runs().len()) {
            return Err(refuse("they have different numbers of runs"));
        }
        let step = |step| merge_runs(&reports.iter().map(|report| &report.all_runs()[step]).collect::<Vec<_>>());
        let runs = (0..first.all_runs().len()).map(step).collect::<Option<_>>();
        let (headline, runs) =
            runs.and_then(with_headline).ok_or_else(|| refuse("they did not run at the same time"))?;
        let workloads: BTreeSet<_> = reports.iter().map(|report| report.workload.as_str()).collect();
        let verification = reports.iter().try_fold(Verification::default(), |sum, report| {
            let one = report.verification.as_ref()?;
            Some(Verification {
                transactions: sum.transactions.saturating_add(one.transactions),
                missing: sum.missing.saturating_add(one.missing),
                examples: [&sum.examples[..], &one.examples].concat(),
            })
        });
        let workload = Vec::from_iter(workloads).join(" + ");
        Ok(Self { workload, generators, headline, runs, verification, ..first.clone() })
    }
}

/// `None` if there is no moment at which all were running.
fn merge_runs(runs: &[&Run]) -> Option<Run> {
    let started_ms = runs.iter().map(|run| run.started_ms).min()?;
    let offset = |run: &Run| (run.started_ms - started_ms) as f64 / 1e3;
    let most = |value: &dyn Fn(&Run) -> f64| runs.iter().map(|run| value(run)).fold(f64::MIN, f64::max);
    let span = most(&|run| offset(run) + run.duration_s);
    let overlap = Some(-most(&|run| -offset(run) - run.duration_s) - most(&offset)).filter(|overlap| *overlap > 0.0)?;
    let count = |value: fn(&Run) -> u64| runs.iter().map(|run| value(run)).fold(0, u64::saturating_add);
    let sum = |value: fn(&Run) -> f64| runs.iter().map(|run| value(run)).sum();

    let mut warnings: BTreeSet<_> = runs.iter().flat_map(|run| run.warnings.clone()).collect();
    let together = overlap >= LEAST_OVERLAP * span;
    if !together {
        warnings
            .insert(format!("the generators ran together for {overlap:.1}s of {span:.1}s, so the rates are too high"));
    }
    let mut error_causes = BTreeMap::<String, u64>::new();
    for (cause, errors) in runs.iter().flat_map(|run| &run.error_causes) {
        let sum = error_causes.entry(cause.clone()).or_default();
        *sum = sum.saturating_add(*errors);
    }
    let (workloads, latency_ms) = merge_parts(runs);
    Some(Run {
        rate: sum(|run| run.rate),
        started_ms,
        duration_s: span,
        offered: count(|run| run.offered),
        finalized: count(|run| run.finalized),
        errors: count(|run| run.errors),
        unsent: count(|run| run.unsent),
        finalized_per_s: sum(|run| run.finalized_per_s),
        payments_per_s: sum(|run| run.payments_per_s),
        // Each generator saw the whole network's.
        checkpointed_per_s: sum(|run| run.checkpointed_per_s) / runs.len() as f64,
        latency_ms,
        send_lag_ms: runs.iter().map(|run| run.send_lag_ms).max_by(|left, right| left.p90.total_cmp(&right.p90))?,
        sustained: together && runs.iter().all(|run| run.sustained),
        error_causes,
        workloads,
        warnings: warnings.into_iter().collect(),
        timeline: merge_timelines(runs, offset),
    })
}

fn merge_parts(runs: &[&Run]) -> (BTreeMap<String, Part>, Latency) {
    let (mut all, mut sums) = (Latencies::default(), BTreeMap::<&String, (u64, u64, Latencies)>::new());
    for (name, part) in runs.iter().flat_map(|run| &run.workloads) {
        let (finalized, errors, latencies) = sums.entry(name).or_default();
        (*finalized, *errors) = (finalized.saturating_add(part.finalized), errors.saturating_add(part.errors));
        latencies.add_buckets(&part.histogram_us);
        all.add_buckets(&part.histogram_us);
    }
    let parts = sums
        .into_iter()
        .map(|(name, (finalized, errors, latencies))| (name.clone(), Part::new(finalized, errors, &latencies)));
    (parts.collect(), all.summary())
}

/// Percentiles do not add, so each second shows its worst generator's.
fn merge_timelines(runs: &[&Run], offset: impl Fn(&Run) -> f64) -> Vec<Point> {
    let mut points = BTreeMap::<u64, Point>::new();
    for (run, point) in runs.iter().flat_map(|run| run.timeline.iter().map(move |point| (run, point))) {
        let second = point.second.saturating_add(offset(run).round() as u64);
        let sum = points.entry(second).or_default();
        *sum = Point {
            second,
            finalized_per_s: sum.finalized_per_s + point.finalized_per_s,
            checkpointed_per_s: sum.checkpointed_per_s.max(point.checkpointed_per_s),
            p50_ms: sum.p50_ms.max(point.p50_ms),
            p99_ms: sum.p99_ms.max(point.p99_ms),
            errors: sum.errors.saturating_add(point.errors),
        };
    }
    points.into_values().collect()
}
