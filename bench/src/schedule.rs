//! The open loop: operations fall due at a fixed rate, however the earlier ones fare.

use crate::{
    BenchError, Generator, Progress, Run, Workload,
    jobs::{self, Done, Site},
    lane::Lane,
    observer::Sample,
    pacer::{Arrivals, Pacer},
    recorder::Recorder,
    stop::Stage,
};
use std::{
    collections::VecDeque,
    sync::Arc,
    time::{Duration, Instant},
};
use tokio::{task::JoinSet, time::sleep_until};

const TICK: Duration = Duration::from_secs(1);
const SAMPLE_TIMEOUT: Duration = Duration::from_secs(5);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Ending {
    /// A run that is stopped sooner has been cut short.
    OnTime,
    WhenStopped,
}

/// One workload's part of the load.
struct Stream {
    workload: Workload,
    share: f64,
    /// How far it is behind its share.
    credit: f64,
    /// When each operation that has no lane yet was meant to start.
    waiting: VecDeque<Instant>,
}

struct Ended {
    workload: Workload,
    lane: Lane,
    intended: Instant,
    result: Result<Done, BenchError>,
}

pub(crate) struct Schedule<'a> {
    generator: &'a mut Generator,
    site: Arc<Site>,
    arrivals: Arrivals,
    arrived: u64,
    patience: Duration,
    streams: Vec<Stream>,
    running: JoinSet<Ended>,
    samples: JoinSet<Option<Sample>>,
    recorder: Recorder,
}

impl<'a> Schedule<'a> {
    pub fn new(generator: &'a mut Generator, rate: f64, duration: Duration) -> Self {
        let (settings, start) = (&generator.settings, Instant::now());
        let stream = |(workload, share)| Stream { workload, share, credit: 0.0, waiting: VecDeque::new() };
        Self {
            site: Arc::new(Site {
                client: generator.client.clone(),
                settings: settings.clone(),
                pool: generator.treasury.pool(),
            }),
            arrivals: Arrivals { start, rate },
            arrived: 0,
            patience: generator.patience(),
            streams: settings.mix.shares().map(stream).collect(),
            running: JoinSet::new(),
            samples: JoinSet::new(),
            recorder: Recorder::new(
                start + settings.warmup..start + settings.warmup + duration,
                generator.metrics.clone(),
            ),
            generator,
        }
    }

    pub async fn run(mut self, ending: Ending) -> Run {
        let pacer = Pacer::start(self.arrivals);
        let mut stop = self.generator.stop.0.subscribe();
        stop.mark_changed();
        let mut tick = std::pin::pin!(sleep_until(self.arrivals.start.into()));
        let (mut offering, planned_end) = (true, self.recorder.window.end);
        self.generator.tell(Progress::Measuring(self.recorder.window.start));
        self.generator.metrics.target_rate.set(self.arrivals.rate);
        while offering || !self.running.is_empty() || !self.samples.is_empty() {
            tokio::select! {
                biased;
                _ = stop.changed() => match self.generator.stop.stage() {
                    Stage::Running => {}
                    Stage::Stopped => {
                        self.cut_short();
                        tick.as_mut().reset(Instant::now().into());
                    }
                    Stage::Abandoned => {
                        self.cut_short();
                        self.recorder.abandoned();
                        break;
                    }
                },
                () = &mut tick => {
                    let now = Instant::now();
                    self.offer(now);
                    self.tick(now, offering);
                    offering = now < self.recorder.window.end;
                    tick.as_mut().reset(self.next_tick(now).into());
                }
                Some(sample) = self.samples.join_next() => sample.ok().flatten().into_iter().for_each(|sample| self.recorder.sampled(sample)),
                Some(ended) = self.running.join_next() => self.end(ended.expect("operations do not panic")),
                () = pacer.due(), if offering => {}
            }
            while let Some(ended) = self.running.try_join_next() {
                self.end(ended.expect("operations do not panic"));
            }
            let now = Instant::now();
            self.offer(now);
            self.dispatch(now);
        }
        self.generator.metrics.target_rate.set(0.0);
        let max_p50 = self.site.settings.max_p50;
        let window = &self.recorder.window;
        let cut_short = window.is_empty() || (ending == Ending::OnTime && window.end < planned_end);
        let run = self.recorder.finish(self.arrivals.rate, max_p50, cut_short, Instant::now());
        if let Some(Site { pool, .. }) = Arc::into_inner(self.site) {
            let closed = async {
                pool.close().await;
                Ok(())
            };
            // What the pool leaves in flight is in the funder's journal.
            let _ = self.generator.stop.unless_abandoned(closed).await;
        }
        run
    }

    fn cut_short(&mut self) {
        let window = &mut self.recorder.window;
        window.end = window.end.min(Instant::now());
        window.start = window.start.min(window.end);
        for Stream { workload, waiting, .. } in &mut self.streams {
            waiting.drain(..).for_each(|intended| self.recorder.unsent(*workload, intended, Instant::now()));
        }
    }

    /// Ticks fall on both edges of the window, and on its whole seconds.
    fn next_tick(&self, now: Instant) -> Instant {
        let window = &self.recorder.window;
        if now < window.start {
            return window.start.min(now + TICK);
        }
        let next = window.start + Duration::from_secs(now.duration_since(window.start).as_secs()) + TICK;
        if now < window.end { next.min(window.end) } else { next }
    }

    fn tick(&mut self, now: Instant, offering: bool) {
        if offering {
            self.samples.spawn(Sample::take(self.generator.observer.with_timeout(SAMPLE_TIMEOUT)));
            let (point, warming_up) = (self.recorder.tick(now), now < self.recorder.window.start + TICK / 2);
            let (rate, in_flight) = (self.arrivals.rate, self.running.len());
            self.generator.tell(Progress::Running { rate, warming_up, in_flight, point });
        }
    }

    fn offer(&mut self, now: Instant) {
        loop {
            let intended = self.arrivals.time_of(self.arrived);
            if intended > now || intended >= self.recorder.window.end {
                return;
            }
            self.arrived += 1;
            self.streams.iter_mut().for_each(|stream| stream.credit += stream.share);
            if let Some(stream) = self.streams.iter_mut().max_by(|left, right| left.credit.total_cmp(&right.credit)) {
                stream.credit -= 1.0;
                stream.waiting.push_back(intended);
                self.recorder.offered(stream.workload, intended, now);
            }
        }
    }

    fn dispatch(&mut self, now: Instant) {
        for Stream { workload, waiting, .. } in &mut self.streams {
            let (workload, idle) = (*workload, self.generator.lanes.entry(*workload).or_default());
            while let Some(&intended) = waiting.front() {
                if now.duration_since(intended) > self.patience {
                    self.recorder.unsent(workload, intended, now);
                } else if let Some(mut lane) = idle.pop_front() {
                    let (site, number) = (self.site.clone(), self.generator.sent);
                    self.generator.sent += 1;
                    self.running.spawn(async move {
                        let result = jobs::perform(workload, number, &mut lane, &site).await;
                        Ended { workload, lane, intended, result }
                    });
                } else {
                    break;
                }
                waiting.pop_front();
            }
        }
        let metrics = &self.generator.metrics;
        metrics.in_flight.set(self.running.len() as i64);
        metrics.backlog.set(self.streams.iter().map(|stream| stream.waiting.len() as i64).sum());
    }

    fn end(&mut self, Ended { workload, lane, intended, result }: Ended) {
        self.generator.lanes.entry(workload).or_default().push_back(lane);
        match result {
            Ok(Done { effects, at, staging }) => {
                let payments = if workload == Workload::Batch { self.site.settings.batch_size as u64 } else { 1 };
                self.recorder.finalized(workload, intended, at, staging, payments);
                match effects {
                    Some(effects) => self.generator.witnessed.iter().for_each(|witnessed| witnessed.add(&effects)),
                    None => self.recorder.shared_a_transaction(at),
                }
            }
            Err(error) => self.recorder.failed(workload, intended, Instant::now(), &error),
        }
    }
}
