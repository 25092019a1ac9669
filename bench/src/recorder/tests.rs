use super::*;

const SECOND: Duration = Duration::from_secs(1);
const QUICK: Duration = Duration::from_millis(10);
const TRANSFER: Workload = Workload::Transfer;

#[derive(Clone, Copy)]
enum Fate {
    FinalAfter(Duration),
    FailsAfter(Duration),
    InFlight,
}

/// Ten operations a second for 2 s of warm-up and 10 s of window.
struct Trace {
    start: Instant,
    recorder: Recorder,
}

impl Trace {
    fn new(lag: Duration, fate_of: impl Fn(u32) -> Fate) -> Self {
        let start = Instant::now();
        let mut recorder = Recorder::new(start + 2 * SECOND..start + 12 * SECOND, Metrics::new(&TRANSFER.into()));
        for arrival in 0..120 {
            let intended = start + SECOND / 10 * arrival;
            recorder.offered(TRANSFER, intended, intended + lag);
            match fate_of(arrival) {
                Fate::FinalAfter(wait) => {
                    recorder.finalized(TRANSFER, intended, intended + lag + wait, Duration::ZERO, 1)
                }
                Fate::FailsAfter(wait) => recorder.failed(TRANSFER, intended, intended + wait, &BenchError::Starved),
                Fate::InFlight => {}
            }
        }
        Self { start, recorder }
    }

    /// Each sample is a second since the start, and the transactions in checkpoints by then.
    fn finish(mut self, samples: &[(u32, u64)]) -> Run {
        for &(second, transactions) in samples {
            self.recorder.sampled(Sample { at: self.start + second * SECOND, transactions });
        }
        self.recorder.finish(10.0, SECOND / 4, false, self.start + 12 * SECOND)
    }
}

const KEEPING_UP: &[(u32, u64)] = &[(0, 0), (2, 20), (12, 120)];

#[test]
fn the_warm_up_is_left_out() {
    let fate = |arrival| Fate::FinalAfter(if arrival < 10 { SECOND / 2 } else { QUICK });
    let run = Trace::new(Duration::ZERO, fate).finish(KEEPING_UP);
    assert_eq!((run.offered, run.finalized, run.finalized_per_s, run.checkpointed_per_s), (100, 100, 10.0, 10.0));
    assert!(run.latency_ms.max < 10.1 && run.sustained && run.warnings.is_empty(), "{run:?}");
    assert!(run.lower_bounds.is_empty());
}

#[test]
fn a_late_generator_counts_as_latency_and_is_named() {
    let run = Trace::new(SECOND / 10, |_| Fate::FinalAfter(QUICK)).finish(KEEPING_UP);
    assert!(run.latency_ms.p50 >= 110.0);
    assert!(run.warnings[0].starts_with("the generator is a bottleneck"));
}

#[test]
fn a_growing_backlog_is_not_sustained() {
    let run = Trace::new(Duration::ZERO, |_| Fate::FinalAfter(QUICK)).finish(&[(0, 0), (2, 20), (12, 80)]);
    assert_eq!((run.finalized_per_s, run.sustained), (10.0, false));
    assert_eq!(run.warnings, ["checkpoints fell behind finality: a backlog was growing"]);
}

#[test]
fn giving_up_sooner_makes_no_latency_look_better() {
    // The network stands still from the third second to the seventh.
    let stalled = |timeout: Duration| {
        let fate = |arrival| match SECOND / 10 * 70_u32.saturating_sub(arrival) {
            wait if !(30..70).contains(&arrival) || wait.is_zero() => Fate::FinalAfter(QUICK),
            wait if wait > timeout => Fate::FailsAfter(timeout),
            wait => Fate::FinalAfter(wait),
        };
        Trace::new(Duration::ZERO, fate).finish(KEEPING_UP)
    };
    let figures = |run: &Run| [run.latency_ms.p50, run.latency_ms.p90, run.latency_ms.p99, run.latency_ms.mean];
    let patient = stalled(30 * SECOND);

    for hasty in [stalled(SECOND), stalled(Duration::from_micros(1))] {
        assert!(figures(&hasty).iter().zip(figures(&patient)).all(|(hasty, patient)| *hasty >= patient), "{hasty:?}");
        assert_eq!(hasty.lower_bounds, ["p90", "p99", "p999", "max", "mean"]);
    }
}

#[test]
fn a_quick_failure_at_the_very_end_ranks_above_every_success() {
    let fate = |arrival| if arrival == 119 { Fate::FailsAfter(Duration::ZERO) } else { Fate::FinalAfter(SECOND) };
    let run = Trace::new(Duration::ZERO, fate).finish(KEEPING_UP);
    assert!(run.latency_ms.mean >= 1000.0, "{run:?}");
    assert_eq!(run.lower_bounds, ["p999", "max", "mean"]);
}

#[test]
fn a_stall_in_the_warm_up_does_not_raise_the_throughput() {
    let fate = |arrival| Fate::FinalAfter(if arrival < 20 { 2 * SECOND } else { QUICK });
    let run = Trace::new(Duration::ZERO, fate).finish(KEEPING_UP);
    assert!((run.finalized_per_s - 10.0).abs() < 1e-9, "{run:?}");
}

#[test]
fn seconds_in_which_no_checkpoint_could_be_read_count_against_their_rate() {
    for samples in [[(2, 20), (7, 70)], [(7, 70), (12, 120)]] {
        let run = Trace::new(Duration::ZERO, |_| Fate::FinalAfter(QUICK)).finish(&samples);
        assert_eq!((run.checkpointed_per_s, run.sustained), (5.0, false));
    }
}

#[test]
fn a_second_of_the_timeline_shows_its_failures_and_no_stale_rate() {
    let Trace { start, mut recorder } = Trace::new(Duration::ZERO, |_| Fate::FailsAfter(3 * SECOND));
    recorder.sampled(Sample { at: start, transactions: 0 });
    recorder.sampled(Sample { at: start + SECOND, transactions: 10 });

    let (first, second) = (recorder.tick(start + SECOND), recorder.tick(start + 2 * SECOND));

    assert!(first.p50_ms >= 3000.0);
    assert_eq!((first.checkpointed_per_s, second.checkpointed_per_s), (10.0, 0.0));
}

#[test]
fn what_is_abandoned_in_flight_has_failed() {
    let mut trace =
        Trace::new(Duration::ZERO, |arrival| if arrival < 60 { Fate::FinalAfter(QUICK) } else { Fate::InFlight });
    trace.recorder.abandoned();
    let run = trace.finish(KEEPING_UP);
    assert_eq!((run.offered, run.finalized, run.errors), (100, 40, 60));
    assert!(run.latency_ms.p50 >= 6000.0);
}
