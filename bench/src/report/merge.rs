//! Adds up the reports of generators that ran side by side.

use super::{Latencies, Latency, Part, Point, Report, Run, Verification, is_saturated, lower_bounds, with_headline};
use crate::BenchError;
use serde_json::Value;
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
        let mut not_measured: Vec<_> = reports.iter().flat_map(|report| report.not_measured.clone()).collect();
        if verification.is_none() && reports.iter().any(|report| report.verification.is_some()) {
            not_measured
                .push("whether the final transactions reached checkpoints (only some generators looked)".into());
        }
        // A failed verification must not vanish because another generator made none.
        let verification = verification.or_else(|| {
            reports.iter().filter_map(|report| report.verification.clone()).find(|found| found.missing > 0)
        });
        Ok(Self {
            workload,
            generators,
            build: common(reports, |report| report.build.clone()),
            machine: common(reports, |report| report.machine.clone()),
            rules: common(reports, |report| report.rules),
            seed: common(reports, |report| report.seed),
            settings: merge_settings(reports),
            complete: not_measured.is_empty() && reports.iter().all(|report| report.complete),
            not_measured,
            saturated: is_saturated(&headline, &runs),
            headline,
            runs,
            verification,
            ..first.clone()
        })
    }
}

/// What all the reports agree on.
fn common<T: PartialEq>(reports: &[Report], value: fn(&Report) -> Option<T>) -> Option<T> {
    let first = value(reports.first()?);
    if reports.iter().all(|report| value(report) == first) { first } else { None }
}

/// A setting on which the generators differ becomes the list of their values.
fn merge_settings(reports: &[Report]) -> BTreeMap<String, Value> {
    let merge = |name: &String| {
        let values: Vec<_> =
            reports.iter().map(|report| report.settings.get(name).cloned().unwrap_or_default()).collect();
        let agree = values.iter().all(|value| *value == values[0]);
        (name.clone(), if agree { values[0].clone() } else { values.into() })
    };
    reports.iter().flat_map(|report| report.settings.keys()).map(merge).collect()
}

/// `None` if there is no moment at which all were running.
fn merge_runs(runs: &[&Run]) -> Option<Run> {
    let started_ms = runs.iter().map(|run| run.started_ms).min()?;
    let offset = |run: &Run| (run.started_ms - started_ms) as f64 / 1e3;
    let most = |value: &dyn Fn(&Run) -> f64| runs.iter().map(|run| value(run)).fold(f64::MIN, f64::max);
    let span = most(&|run| offset(run) + run.duration_s);
    let overlap = Some(-most(&|run| -offset(run) - run.duration_s) - most(&offset)).filter(|overlap| *overlap > 0.0)?;
    let count = |value: fn(&Run) -> u64| runs.iter().map(|run| value(run)).fold(0, u64::saturating_add);
    let sum = |value: fn(&Run) -> f64| runs.iter().map(|run| value(run)).sum::<f64>();
    let together = overlap >= LEAST_OVERLAP * span;
    // Generators that took turns never made the sum of their rates.
    let over_span = |rate: fn(&Run) -> f64| {
        runs.iter().map(|run| rate(run) * if together { 1.0 } else { run.duration_s / span }).sum()
    };

    let mut warnings: BTreeSet<_> = runs.iter().flat_map(|run| run.warnings.clone()).collect();
    if !together {
        let averaged = "so the rates are averages over a load that changed";
        warnings.insert(format!("the generators ran together for {overlap:.1}s of {span:.1}s, {averaged}"));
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
        cut_short: runs.iter().any(|run| run.cut_short),
        offered: count(|run| run.offered),
        finalized: count(|run| run.finalized),
        errors: count(|run| run.errors),
        unsent: count(|run| run.unsent),
        finalized_per_s: over_span(|run| run.finalized_per_s),
        payments_per_s: over_span(|run| run.payments_per_s),
        // Each generator saw the whole network's.
        checkpointed_per_s: sum(|run| run.checkpointed_per_s) / runs.len() as f64,
        latency_ms,
        lower_bounds: lower_bounds(count(|run| run.finalized), count(|run| run.errors.saturating_add(run.unsent))),
        send_lag_ms: runs.iter().map(|run| run.send_lag_ms).max_by(|left, right| left.p90.total_cmp(&right.p90))?,
        sustained: together && runs.iter().all(|run| run.sustained),
        error_causes,
        workloads,
        warnings: warnings.into_iter().collect(),
        timeline: merge_timelines(runs, offset),
    })
}

fn merge_parts(runs: &[&Run]) -> (BTreeMap<String, Part>, Latency) {
    let (mut all, mut sums) = (Latencies::default(), BTreeMap::<&String, (Part, Latencies)>::new());
    for (name, part) in runs.iter().flat_map(|run| &run.workloads) {
        let (sum, latencies) = sums.entry(name).or_default();
        sum.finalized = sum.finalized.saturating_add(part.finalized);
        sum.errors = sum.errors.saturating_add(part.errors);
        sum.unsent = sum.unsent.saturating_add(part.unsent);
        latencies.add_buckets(&part.histogram_us);
        all.add_buckets(&part.histogram_us);
    }
    let parts = sums
        .into_iter()
        .map(|(name, (sum, latencies))| (name.clone(), Part::new(sum.finalized, sum.errors, sum.unsent, &latencies)));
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
            unsent: sum.unsent.saturating_add(point.unsent),
        };
    }
    points.into_values().collect()
}
