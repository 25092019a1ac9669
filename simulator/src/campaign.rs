use crate::{Coverage, Invariant, Violation, world::World};
use serde::Serialize;
use std::{
    num::NonZeroUsize,
    ops::RangeInclusive,
    panic::{AssertUnwindSafe, catch_unwind},
    sync::{Mutex, PoisonError, mpsc},
    thread,
};

#[derive(Debug, Clone, Copy, Default)]
pub struct Options {
    /// Gives Byzantine validators half of the stake, which the protocol cannot survive.
    pub too_many_faulty: bool,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Run {
    pub seed: u64,
    /// The first, which ended the run.
    pub violation: Option<Violation>,
    pub coverage: Coverage,
    pub events: u64,
    pub simulated_ms: u64,
}

/// Runs one seed on this thread. `trace` is given a line for each thing that happens, and changes nothing.
pub fn simulate(seed: u64, options: Options, trace: Option<&mut dyn FnMut(&str)>) -> Run {
    let mut world = World::new(seed, options, trace);
    let verdict = catch_unwind(AssertUnwindSafe(|| world.run())).unwrap_or_else(|panic| {
        let message = panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref::<&str>().copied());
        Err(Invariant::NoPanic.broken(message.unwrap_or("a panic with no message")))
    });
    world.conclude(seed, verdict.err())
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub struct Failure {
    pub seed: u64,
    #[serde(flatten)]
    pub violation: Violation,
}

/// The sum of some runs.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize)]
pub struct Campaign {
    pub runs: u64,
    /// In the order of their seeds.
    pub failures: Vec<Failure>,
    pub events: u64,
    pub simulated_ms: u64,
    pub coverage: Coverage,
}

impl Campaign {
    /// Fewer runs than this can miss a rare path by chance.
    pub const RUNS_FOR_COVERAGE: u64 = 500;

    pub fn add(&mut self, run: Run) {
        self.runs += 1;
        self.events += run.events;
        self.simulated_ms += run.simulated_ms;
        self.coverage.merge(&run.coverage);
        if let Some(violation) = run.violation {
            let position = self.failures.partition_point(|failure| failure.seed < run.seed);
            self.failures.insert(position, Failure { seed: run.seed, violation });
        }
    }

    /// The paths that a campaign of this size should have reached, and did not.
    pub fn gaps(&self) -> Vec<&'static str> {
        if self.runs < Self::RUNS_FOR_COVERAGE { Vec::new() } else { self.coverage.unreached() }
    }

    pub fn passed(&self) -> bool {
        self.failures.is_empty() && self.gaps().is_empty()
    }
}

/// Runs the seeds on all cores. `on_run` sees each as it ends; the sum does not depend on that order.
pub fn search(seeds: RangeInclusive<u64>, options: Options, mut on_run: impl FnMut(&Run)) -> Campaign {
    let seeds = Mutex::new(seeds);
    let next_seed = || seeds.lock().unwrap_or_else(PoisonError::into_inner).next();
    let (sender, runs) = mpsc::sync_channel(64);
    let mut campaign = Campaign::default();
    thread::scope(|scope| {
        for sender in vec![sender; thread::available_parallelism().map_or(1, NonZeroUsize::get)] {
            scope.spawn(move || {
                std::iter::from_fn(next_seed).all(|seed| sender.send(simulate(seed, options, None)).is_ok())
            });
        }
        for run in runs {
            on_run(&run);
            campaign.add(run);
        }
    });
    campaign
}
