//! Turns what happens in a run into its figures.
//!
//! Latency and errors are those of the operations that were meant to start in the window. Rates count what ended in it.

use crate::{
    BenchError, Metrics, Workload,
    metrics::WorkloadMetrics,
    observer::Sample,
    report::{Latencies, Part, Point, Run},
};
use std::{
    collections::{BTreeMap, VecDeque},
    ops::Range,
    time::{Duration, Instant, SystemTime},
};

/// An hour; a longer run keeps its newest.
const MAX_POINTS: usize = 3600;
const NOTICEABLE_LAG_MS: f64 = 5.0;

pub(crate) struct Recorder {
    pub window: Range<Instant>,
    metrics: Metrics,
    parts: BTreeMap<Workload, Tally>,
    lag: Latencies,
    offered: u64,
    unsent: u64,
    /// Operations and payments that became final in the window.
    completed: (u64, u64),
    /// Of those operations, the ones that added no transaction to the checkpoints.
    shared: u64,
    causes: BTreeMap<String, u64>,
    first_error: Option<String>,
    interval: Interval,
    timeline: VecDeque<Point>,
    /// The first and the newest.
    samples: Option<(Sample, Sample)>,
    checkpointed_per_s: f64,
}

struct Tally {
    metrics: WorkloadMetrics,
    finalized: u64,
    errors: u64,
    latencies: Latencies,
}

struct Interval {
    began: Instant,
    finalized: u64,
    errors: u64,
    latencies: Latencies,
}

impl Interval {
    fn new(began: Instant) -> Self {
        Self { began, finalized: 0, errors: 0, latencies: Latencies::default() }
    }
}

impl Recorder {
    pub fn new(window: Range<Instant>, metrics: Metrics) -> Self {
        Self {
            window,
            metrics,
            parts: BTreeMap::new(),
            lag: Latencies::default(),
            offered: 0,
            unsent: 0,
            completed: (0, 0),
            shared: 0,
            causes: BTreeMap::new(),
            first_error: None,
            interval: Interval::new(Instant::now()),
            timeline: VecDeque::new(),
            samples: None,
            checkpointed_per_s: 0.0,
        }
    }

    pub fn offered(&mut self, workload: Workload, intended: Instant, now: Instant) {
        let lag = now.duration_since(intended);
        self.part(workload).metrics.offered.inc();
        self.metrics.send_lag.observe(lag.as_secs_f64());
        if self.window.contains(&intended) {
            self.offered += 1;
            self.lag.record(lag);
        }
    }

    pub fn finalized(&mut self, workload: Workload, intended: Instant, at: Instant, staging: Duration, payments: u64) {
        let (latency, counts) = (at.duration_since(intended).saturating_sub(staging), self.window.contains(&intended));
        let part = self.part(workload);
        part.metrics.finalized.inc();
        part.metrics.latency.observe(latency.as_secs_f64());
        if counts {
            part.finalized += 1;
            part.latencies.record(latency);
        }
        if self.window.contains(&at) {
            self.completed = (self.completed.0 + 1, self.completed.1 + payments);
        }
        self.interval.finalized += 1;
        self.interval.latencies.record(latency);
    }

    /// The operation that was just finalized is in the same transaction as another.
    pub fn shared_a_transaction(&mut self, at: Instant) {
        self.shared += u64::from(self.window.contains(&at));
    }

    pub fn failed(&mut self, workload: Workload, intended: Instant, error: &BenchError) {
        self.metrics.errors(workload, error.code()).inc();
        self.interval.errors += 1;
        if self.window.contains(&intended) {
            self.part(workload).errors += 1;
            *self.causes.entry(error.code().to_string()).or_default() += 1;
            self.first_error.get_or_insert_with(|| error.to_string());
        }
    }

    /// Its wait counts as a latency, or dropping the slowest would flatter the rest.
    pub fn unsent(&mut self, workload: Workload, intended: Instant, now: Instant) {
        self.part(workload).metrics.unsent.inc();
        if self.window.contains(&intended) {
            self.unsent += 1;
            self.part(workload).latencies.record(now.duration_since(intended));
        }
    }

    pub fn sampled(&mut self, sample: Sample) {
        let (first, newest) = self.samples.get_or_insert((sample, sample));
        if sample.at > newest.at && sample.transactions >= newest.transactions {
            self.metrics.checkpointed.inc_by(sample.transactions - newest.transactions);
            self.checkpointed_per_s = sample.rate_since(*newest).unwrap_or_default();
            if first.at < self.window.start {
                *first = sample;
            }
            *newest = sample;
        }
    }

    /// Ends a point of the timeline.
    pub fn tick(&mut self, now: Instant) -> Point {
        let Interval { began, finalized, errors, latencies } =
            std::mem::replace(&mut self.interval, Interval::new(now));
        let seconds = now.duration_since(began).as_secs_f64().max(f64::EPSILON);
        let point = Point {
            second: now.duration_since(self.window.start).as_secs_f64().round() as u64,
            finalized_per_s: finalized as f64 / seconds,
            checkpointed_per_s: self.checkpointed_per_s,
            p50_ms: latencies.percentile_ms(0.5),
            p99_ms: latencies.percentile_ms(0.99),
            errors,
        };
        if began >= self.window.start && point.second > 0 {
            self.timeline.push_back(point);
            self.timeline.drain(..self.timeline.len().saturating_sub(MAX_POINTS));
        }
        point
    }

    pub fn finish(self, rate: f64, max_p50: Duration) -> Run {
        let seconds = self.window.end.duration_since(self.window.start).as_secs_f64();
        let per_second = |count: u64| if seconds > 0.0 { count as f64 / seconds } else { 0.0 };
        let mut all = Latencies::default();
        self.parts.values().for_each(|part| all.add(&part.latencies));
        let checkpointed = self.samples.and_then(|(first, newest)| newest.rate_since(first));
        let part = |tally: &Tally| Part::new(tally.finalized, tally.errors, &tally.latencies);
        let mut run = Run {
            rate,
            started_ms: unix_ms(self.window.start),
            duration_s: seconds,
            offered: self.offered,
            finalized: self.parts.values().map(|part| part.finalized).sum(),
            errors: self.parts.values().map(|part| part.errors).sum(),
            unsent: self.unsent,
            finalized_per_s: per_second(self.completed.0),
            payments_per_s: per_second(self.completed.1),
            checkpointed_per_s: checkpointed.unwrap_or_default(),
            latency_ms: all.summary(),
            send_lag_ms: self.lag.summary(),
            sustained: false,
            error_causes: self.causes,
            workloads: self.parts.iter().map(|(workload, tally)| (workload.to_string(), part(tally))).collect(),
            warnings: Vec::new(),
            timeline: self.timeline.into(),
        };
        run.warnings.extend(self.first_error.map(|error| format!("the first operation that failed: {error}")));
        judge(&mut run, per_second(self.completed.0 - self.shared), checkpointed.is_some(), max_p50);
        run
    }

    fn part(&mut self, workload: Workload) -> &mut Tally {
        let new =
            || Tally { metrics: self.metrics.of(workload), finalized: 0, errors: 0, latencies: Latencies::default() };
        self.parts.entry(workload).or_insert_with(new)
    }
}

fn judge(run: &mut Run, transactions_per_s: f64, has_checkpoints: bool, max_p50: Duration) {
    // Checkpoints come in steps, which a short window sees as noise.
    let checkpoints_lag = run.checkpointed_per_s < transactions_per_s * (0.95 - 0.5 / run.duration_s);
    let lag = run.send_lag_ms;
    let warnings = [
        (!has_checkpoints).then(|| "the checkpoints could not be read twice, so their rate is not known".into()),
        (has_checkpoints && checkpoints_lag).then(|| "checkpoints fell behind finality: a backlog was growing".into()),
        (run.unsent > 0).then(|| format!("{} operations were never sent: every account was still busy", run.unsent)),
        (lag.p90 > NOTICEABLE_LAG_MS && lag.p90 > run.latency_ms.p90 / 4.0).then(|| {
            format!("the generator is a bottleneck: it ran {:.0} ms late (p90); give it a core or run several", lag.p90)
        }),
    ];
    run.warnings.extend(warnings.into_iter().flatten());
    run.sustained = run.finalized > 0
        && run.errors + run.unsent == 0
        && run.finalized_per_s >= 0.95 * run.rate - 1.0 / run.duration_s
        && has_checkpoints
        && !checkpoints_lag
        && run.latency_ms.p50 <= max_p50.as_secs_f64() * 1e3;
}

fn unix_ms(past: Instant) -> u64 {
    let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    now.saturating_sub(past.elapsed()).as_millis() as u64
}

#[cfg(test)]
mod tests {
    use super::*;

    const SECOND: Duration = Duration::from_secs(1);

    /// Ten operations a second for 2 s of warm-up and 10 s of window.
    fn record(latency_of: impl Fn(u32) -> Duration, lag: Duration, checkpointed: u64) -> Run {
        let start = Instant::now();
        let window = start + 2 * SECOND..start + 12 * SECOND;
        let mut recorder = Recorder::new(window.clone(), Metrics::new(&Workload::Transfer.into()));
        for arrival in 0..120 {
            let intended = start + SECOND / 10 * arrival;
            recorder.offered(Workload::Transfer, intended, intended + lag);
            recorder.finalized(Workload::Transfer, intended, intended + lag + latency_of(arrival), Duration::ZERO, 1);
        }
        recorder.sampled(Sample { at: start, transactions: 0 });
        recorder.sampled(Sample { at: window.start, transactions: 20 });
        recorder.sampled(Sample { at: window.end, transactions: 20 + checkpointed });
        recorder.finish(10.0, SECOND / 4)
    }

    #[test]
    fn the_warm_up_is_left_out() {
        let run = record(|arrival| if arrival < 10 { SECOND / 2 } else { SECOND / 100 }, Duration::ZERO, 100);
        assert_eq!((run.offered, run.finalized, run.finalized_per_s, run.checkpointed_per_s), (100, 100, 10.0, 10.0));
        assert!(run.latency_ms.max < 10.1 && run.sustained && run.warnings.is_empty(), "{run:?}");
    }

    #[test]
    fn a_late_generator_counts_as_latency_and_is_named() {
        let run = record(|_| SECOND / 100, SECOND / 10, 100);
        assert!(run.latency_ms.p50 >= 110.0);
        assert!(run.warnings[0].starts_with("the generator is a bottleneck"));
    }

    #[test]
    fn a_growing_backlog_is_not_sustained() {
        let run = record(|_| SECOND / 100, Duration::ZERO, 60);
        assert_eq!((run.finalized_per_s, run.sustained), (10.0, false));
        assert_eq!(run.warnings, ["checkpoints fell behind finality: a backlog was growing"]);
    }
}
