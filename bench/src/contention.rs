//! Three ways to share an object, as collisions grow more frequent.

use crate::{
    BenchError, Build, Generator, Latency, Machine, Partial, Plan, Rates, Run, Strategy, Workload,
    report::{
        plots::{self, Chart, Dot, Series},
        settings_of,
        text::figure,
    },
};
use serde::Serialize;
use serde_json::Value;
use std::{collections::BTreeMap, fmt, time::Duration};

const STRATEGIES: [(Strategy, &str); 3] = [
    (Strategy::FastUnlock, "collective object, FastUnlock"),
    (Strategy::SharedObject, "shared object"),
    (Strategy::WaitForEpoch, "collective object, wait for the epoch"),
];
/// Every point of one strategy waits for an epoch to end, at least once.
const LONGEST_EPOCH: Duration = Duration::from_secs(120);

#[derive(Debug, Clone, Serialize)]
pub struct Experiment {
    pub rate: f64,
    pub validators: usize,
    pub delay_ms: u64,
    pub epoch_ms: u64,
    pub trials: Vec<Trial>,
    /// These are as in a [`Report`](crate::Report).
    pub complete: bool,
    pub not_measured: Vec<String>,
    pub build: Build,
    pub machine: Machine,
    pub rules: Option<u32>,
    pub seed: u64,
    pub settings: BTreeMap<String, Value>,
}

#[derive(Debug, Clone, Serialize)]
pub struct Trial {
    pub strategy: Strategy,
    /// The part of the operations that collided, from 0 to 1.
    pub conflicts: f64,
    pub finalized: u64,
    pub finalized_per_s: f64,
    pub latency_ms: Latency,
    pub lower_bounds: Vec<String>,
    pub errors: u64,
    pub unsent: u64,
    pub cut_short: bool,
}

impl Generator {
    /// Runs the `contention` workload under each strategy at each level of conflicts, in place of its own mix.
    pub async fn contention_experiment(
        &mut self,
        levels: &[f64],
        rate: f64,
        duration: Duration,
    ) -> Result<Partial<Experiment>, BenchError> {
        let epoch = self.client.genesis().epoch_duration();
        if epoch > LONGEST_EPOCH {
            let (epoch, most) = (epoch.as_secs(), LONGEST_EPOCH.as_secs());
            let rule =
                format!("the experiment waits for epochs to end, so they must last at most {most}s, not {epoch}s");
            return Err(BenchError::Settings(rule));
        }
        let original = self.settings.clone();
        self.settings.mix = Workload::Contention.into();
        let planned: Vec<_> = STRATEGIES
            .iter()
            .flat_map(|(strategy, _)| levels.iter().map(|conflicts| (*strategy, *conflicts)))
            .collect();
        let mut trials = Vec::new();
        let outcome = self.stopper().unless_abandoned(self.run_trials(&planned, rate, duration, &mut trials)).await;
        self.settings = original;
        let error = match outcome {
            Err(error) if trials.is_empty() => return Err(error),
            Ok(()) | Err(BenchError::Stopped) => BenchError::Interrupted,
            Err(error) => error,
        };
        let whole = trials.iter().filter(|trial| !trial.cut_short).count();
        let gap = |(strategy, conflicts): &(Strategy, f64)| {
            format!("{strategy} at {:.0}% conflicts ({error})", 100.0 * conflicts)
        };
        let not_measured: Vec<_> = planned.iter().skip(whole).map(gap).collect();
        let mut settings =
            settings_of(self, &Plan { rates: Rates::Each(vec![rate]), duration, objects: 0, verify: false });
        settings.retain(|name, _| name != "strategy" && name != "conflicts");
        let experiment = Experiment {
            rate,
            validators: self.client.committee().size(),
            delay_ms: self.client.config().delay.as_millis() as u64,
            epoch_ms: self.client.genesis().epoch_ms,
            trials,
            complete: not_measured.is_empty(),
            not_measured,
            build: Build::current(),
            machine: Machine::current(),
            rules: self.rules,
            seed: self.settings.seed,
            settings,
        };
        Ok(Partial { error: (!experiment.complete).then_some(error), value: experiment })
    }

    async fn run_trials(
        &mut self,
        planned: &[(Strategy, f64)],
        rate: f64,
        duration: Duration,
        trials: &mut Vec<Trial>,
    ) -> Result<(), BenchError> {
        for &(strategy, conflicts) in planned {
            // Each strategy has objects of its own kind.
            if trials.last().is_none_or(|last| last.strategy != strategy) {
                self.return_funds().await?;
            }
            (self.settings.strategy, self.settings.conflicts) = (strategy, conflicts);
            self.settings.check()?;
            let run = self.run(rate, duration).await?;
            self.note(format!("{strategy} at {:.0}% conflicts, {run}", 100.0 * conflicts));
            let Run { finalized, finalized_per_s, latency_ms, lower_bounds, errors, unsent, cut_short, .. } = run;
            trials.push(Trial {
                strategy,
                conflicts,
                finalized,
                finalized_per_s,
                latency_ms,
                lower_bounds,
                errors,
                unsent,
                cut_short,
            });
        }
        Ok(())
    }
}

impl Experiment {
    /// Mean latency and goodput against conflicts, side by side. A median would hide the collisions until half collide.
    pub fn to_svg(&self) -> Result<String, BenchError> {
        let chart = |title, y_label, dot: fn(&Trial) -> Dot| {
            let series = STRATEGIES.map(|(strategy, label)| {
                let trials = self.trials.iter().filter(|trial| trial.strategy == strategy && !trial.cut_short);
                Series::new(label, trials.map(dot))
            });
            Chart::new(title, "operations that collide (%)", y_label, series.into())
        };
        let latency = |trial: &Trial| Dot {
            in_doubt: !trial.lower_bounds.is_empty(),
            ..Dot::at(100.0 * trial.conflicts, trial.latency_ms.mean)
        };
        plots::draw(&[
            chart("Mean latency", "ms", latency).logarithmic(),
            chart("Goodput", "operations a second", |trial| Dot::at(100.0 * trial.conflicts, trial.finalized_per_s)),
        ])
    }
}

impl fmt::Display for Experiment {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { rate, validators, delay_ms, epoch_ms, trials, .. } = self;
        writeln!(
            f,
            "{rate} operations a second, {validators} validators, delay {delay_ms} ms, epochs of {epoch_ms} ms"
        )?;
        write!(f, "strategy        conflicts  goodput/s    mean ms     p50 ms     p99 ms  errors  unsent")?;
        for trial in trials.iter().filter(|trial| !trial.cut_short) {
            let Trial { strategy, conflicts, finalized_per_s, latency_ms, errors, unsent, .. } = trial;
            let [mean, p50, p99] = [("mean", latency_ms.mean), ("p50", latency_ms.p50), ("p99", latency_ms.p99)]
                .map(|(name, ms)| figure(ms, trial.lower_bounds.iter().any(|bound| bound == name)));
            write!(f, "\n{strategy:<15} {:>8.0}% {finalized_per_s:>10.1} ", 100.0 * conflicts)?;
            write!(f, "{mean:>10} {p50:>10} {p99:>10} {errors:>7} {unsent:>7}")?;
        }
        self.not_measured.iter().try_for_each(|gap| write!(f, "\nINCOMPLETE. Not measured: {gap}."))
    }
}
