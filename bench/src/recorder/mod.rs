//! Turns what happens in a run into its figures.
//!
//! Latency and errors are those of the operations that were meant to start in the window. Rates count what ended in it.
//!
//! An operation that failed or was never sent has no latency, and leaving it out would flatter the rest. It counts as
//! having waited until the run ended, and as no quicker than any that became final.

use crate::{
    BenchError, Metrics, Workload,
    metrics::{BEYOND_EVERY_BUCKET, WorkloadMetrics},
    observer::Sample,
    report::{Latencies, Part, Point, Run, lower_bounds},
};
use std::{
    collections::{BTreeMap, VecDeque},
    ops::Range,
    time::{Duration, Instant, SystemTime},
};

/// An hour; a longer run keeps its newest.
const MAX_POINTS: usize = 3600;
/// Lost operations are counted by the step in which they fell due, which bounds the memory that they take.
const LOST_STEP: Duration = Duration::from_millis(100);
const NOTICEABLE_LAG_MS: f64 = 5.0;

pub(crate) struct Recorder {
    pub window: Range<Instant>,
    metrics: Metrics,
    parts: BTreeMap<Workload, Tally>,
    lag: Latencies,
    /// Operations and payments that became final in the window.
    completed: (u64, u64),
    /// Of those operations, the ones that added no transaction to the checkpoints.
    shared: u64,
    causes: BTreeMap<String, u64>,
    first_error: Option<String>,
    interval: Interval,
    timeline: VecDeque<Point>,
    dropped_points: bool,
    /// The first and the newest.
    samples: Option<(Sample, Sample)>,
    checkpointed_per_s: f64,
}

struct Tally {
    metrics: WorkloadMetrics,
    offered: u64,
    finalized: u64,
    errors: u64,
    unsent: u64,
    /// Of those that became final.
    latencies: Latencies,
    /// How many of the others fell due in each [`LOST_STEP`] of the window.
    lost: BTreeMap<u32, u64>,
}

struct Interval {
    began: Instant,
    finalized: u64,
    errors: u64,
    unsent: u64,
    latencies: Latencies,
    /// Of the operations that failed or were never sent.
    longest_wait: Duration,
}

impl Interval {
    fn new(began: Instant) -> Self {
        let (latencies, longest_wait) = (Latencies::default(), Duration::ZERO);
        Self { began, finalized: 0, errors: 0, unsent: 0, latencies, longest_wait }
    }
}

impl Recorder {
    pub fn new(window: Range<Instant>, metrics: Metrics) -> Self {
        Self {
            window,
            metrics,
            parts: BTreeMap::new(),
            lag: Latencies::default(),
            completed: (0, 0),
            shared: 0,
            causes: BTreeMap::new(),
            first_error: None,
            interval: Interval::new(Instant::now()),
            timeline: VecDeque::new(),
            dropped_points: false,
            samples: None,
            checkpointed_per_s: 0.0,
        }
    }

    pub fn offered(&mut self, workload: Workload, intended: Instant, now: Instant) {
        let (lag, counts) = (now.duration_since(intended), self.window.contains(&intended));
        let part = self.part(workload);
        part.metrics.offered.inc();
        part.offered += u64::from(counts);
        self.metrics.send_lag.observe(lag.as_secs_f64());
        if counts {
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

    pub fn failed(&mut self, workload: Workload, intended: Instant, now: Instant, error: &BenchError) {
        self.metrics.errors(workload, error.code()).inc();
        self.interval.errors += 1;
        if self.lose(workload, intended, now) {
            self.part(workload).errors += 1;
            *self.causes.entry(error.code().to_string()).or_default() += 1;
            self.first_error.get_or_insert_with(|| error.to_string());
        }
    }

    pub fn unsent(&mut self, workload: Workload, intended: Instant, now: Instant) {
        self.part(workload).metrics.unsent.inc();
        self.interval.unsent += 1;
        if self.lose(workload, intended, now) {
            self.part(workload).unsent += 1;
        }
    }

    /// Says whether the operation belongs to the window.
    fn lose(&mut self, workload: Workload, intended: Instant, now: Instant) -> bool {
        let wait = now.duration_since(intended);
        self.interval.longest_wait = self.interval.longest_wait.max(wait);
        self.part(workload).metrics.latency.observe(wait.as_secs_f64().max(BEYOND_EVERY_BUCKET));
        let counts = self.window.contains(&intended);
        if counts {
            let step = intended.duration_since(self.window.start).div_duration_f64(LOST_STEP) as u32;
            *self.part(workload).lost.entry(step).or_default() += 1;
        }
        counts
    }

    /// Whatever is still in flight has failed. When it fell due is not known, so it counts from the start.
    pub fn abandoned(&mut self) {
        for part in self.parts.values_mut() {
            let in_flight = part.offered.saturating_sub(part.finalized + part.errors + part.unsent);
            if in_flight > 0 {
                part.errors += in_flight;
                *part.lost.entry(0).or_default() += in_flight;
                *self.causes.entry(BenchError::Interrupted.code().to_string()).or_default() += in_flight;
                self.first_error.get_or_insert_with(|| BenchError::Interrupted.to_string());
            }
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
        let Interval { began, finalized, errors, unsent, mut latencies, longest_wait } =
            std::mem::replace(&mut self.interval, Interval::new(now));
        latencies.record_many(longest_wait.max(latencies.longest()), errors + unsent);
        let seconds = now.duration_since(began).as_secs_f64().max(f64::EPSILON);
        let point = Point {
            second: now.duration_since(self.window.start).as_secs_f64().round() as u64,
            finalized_per_s: finalized as f64 / seconds,
            // A second without a sample must not repeat the rate of the one before.
            checkpointed_per_s: std::mem::take(&mut self.checkpointed_per_s),
            p50_ms: latencies.percentile_ms(0.5),
            p99_ms: latencies.percentile_ms(0.99),
            errors,
            unsent,
        };
        if began >= self.window.start && point.second > 0 {
            self.timeline.push_back(point);
            if self.timeline.len() > MAX_POINTS {
                self.timeline.pop_front();
                self.dropped_points = true;
            }
        }
        point
    }

    pub fn finish(mut self, rate: f64, max_p50: Duration, cut_short: bool, now: Instant) -> Run {
        let seconds = self.window.end.duration_since(self.window.start).as_secs_f64();
        let all = self.count_the_lost(now);
        let sum = |count: fn(&Tally) -> u64| self.parts.values().map(count).sum::<u64>();
        let (finalized, errors, unsent) =
            (sum(|part| part.finalized), sum(|part| part.errors), sum(|part| part.unsent));
        // A backlog from the warm-up also ends in the window, and must not make up for what the window lost.
        let own_share = (finalized as f64 / self.completed.0.max(1) as f64).min(1.0);
        let per_second = |count: u64| if seconds > 0.0 { own_share * count as f64 / seconds } else { 0.0 };
        // In an outage no sample can be taken, and those seconds count too.
        let checkpointed = self.samples.filter(|(first, newest)| newest.at > first.at).map(|(first, newest)| {
            (newest.transactions - first.transactions) as f64 / (newest.at - first.at).as_secs_f64().max(seconds)
        });
        let part = |tally: &Tally| Part::new(tally.finalized, tally.errors, tally.unsent, &tally.latencies);
        let mut run = Run {
            rate,
            started_ms: unix_ms(self.window.start),
            duration_s: seconds,
            cut_short,
            offered: sum(|part| part.offered),
            finalized,
            errors,
            unsent,
            finalized_per_s: per_second(self.completed.0),
            payments_per_s: per_second(self.completed.1),
            checkpointed_per_s: checkpointed.unwrap_or_default(),
            latency_ms: all.summary(),
            lower_bounds: lower_bounds(finalized, errors + unsent),
            send_lag_ms: self.lag.summary(),
            sustained: false,
            error_causes: self.causes,
            workloads: self.parts.iter().map(|(workload, tally)| (workload.to_string(), part(tally))).collect(),
            warnings: Vec::new(),
            timeline: self.timeline.into(),
        };
        run.warnings.extend(self.first_error.map(|error| format!("the first operation that failed: {error}")));
        if self.dropped_points {
            run.warnings.push("the timeline shows only the last hour".into());
        }
        judge(&mut run, per_second(self.completed.0 - self.shared), checkpointed.is_some(), max_p50);
        run
    }

    /// Adds the operations that never became final to each workload's latencies, and gives those of all workloads.
    fn count_the_lost(&mut self, now: Instant) -> Latencies {
        let slowest = self.parts.values().map(|part| part.latencies.longest()).max().unwrap_or_default();
        let mut all = Latencies::default();
        for part in self.parts.values_mut() {
            for (step, count) in std::mem::take(&mut part.lost) {
                let waited = now.duration_since(self.window.start + LOST_STEP * step);
                part.latencies.record_many(waited.max(slowest), count);
            }
            all.add(&part.latencies);
        }
        all
    }

    fn part(&mut self, workload: Workload) -> &mut Tally {
        self.parts.entry(workload).or_insert_with(|| Tally {
            metrics: self.metrics.of(workload),
            offered: 0,
            finalized: 0,
            errors: 0,
            unsent: 0,
            latencies: Latencies::default(),
            lost: BTreeMap::new(),
        })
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
        && !run.cut_short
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
mod tests;
