//! Three ways to share an object, as collisions grow more frequent.

use crate::{
    BenchError, Generator, Latency, Run, Strategy, Workload,
    report::plots::{self, Chart, Series},
};
use serde::Serialize;
use std::{fmt, time::Duration};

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
}

#[derive(Debug, Clone, Serialize)]
pub struct Trial {
    pub strategy: Strategy,
    /// The part of the operations that collided, from 0 to 1.
    pub conflicts: f64,
    pub finalized: u64,
    pub finalized_per_s: f64,
    pub latency_ms: Latency,
    pub errors: u64,
    pub unsent: u64,
}

impl Generator {
    /// Runs the `contention` workload under each strategy at each level of conflicts, in place of its own mix.
    pub async fn contention_experiment(
        &mut self,
        levels: &[f64],
        rate: f64,
        duration: Duration,
    ) -> Result<Experiment, BenchError> {
        let epoch = self.client.genesis().epoch_duration();
        if epoch > LONGEST_EPOCH {
            let (epoch, most) = (epoch.as_secs(), LONGEST_EPOCH.as_secs());
            let rule =
                format!("the experiment waits for epochs to end, so they must last at most {most}s, not {epoch}s");
            return Err(BenchError::Settings(rule));
        }
        let original = self.settings.clone();
        (self.settings.mix, self.settings.patience) = (Workload::Contention.into(), original.patience + epoch);
        let trials = self.run_trials(levels, rate, duration).await;
        self.settings = original;
        Ok(Experiment {
            rate,
            validators: self.client.committee().size(),
            delay_ms: self.client.config().delay.as_millis() as u64,
            epoch_ms: self.client.genesis().epoch_ms,
            trials: trials?,
        })
    }

    async fn run_trials(&mut self, levels: &[f64], rate: f64, duration: Duration) -> Result<Vec<Trial>, BenchError> {
        let mut trials = Vec::new();
        for (strategy, _) in STRATEGIES {
            // Each strategy has objects of its own kind.
            self.return_funds().await?;
            for &conflicts in levels {
                (self.settings.strategy, self.settings.conflicts) = (strategy, conflicts);
                self.settings.check()?;
                let run = self.run(rate, duration).await?;
                self.note(format!("{strategy} at {:.0}% conflicts, {run}", 100.0 * conflicts));
                let Run { finalized, finalized_per_s, latency_ms, errors, unsent, .. } = run;
                trials.push(Trial { strategy, conflicts, finalized, finalized_per_s, latency_ms, errors, unsent });
            }
        }
        Ok(trials)
    }
}

impl Experiment {
    /// Mean latency and goodput against conflicts, side by side. A median would hide the collisions until half collide.
    pub fn to_svg(&self) -> Result<String, BenchError> {
        let chart = |title, y_label, logarithmic, value: fn(&Trial) -> f64| {
            let series = STRATEGIES.map(|(strategy, label)| {
                let trials = self.trials.iter().filter(|trial| trial.strategy == strategy);
                Series::new(label, trials.map(|trial| (100.0 * trial.conflicts, value(trial))))
            });
            Chart { title, x_label: "operations that collide (%)", y_label, logarithmic, series: series.into() }
        };
        plots::draw(&[
            chart("Mean latency", "ms", true, |trial| trial.latency_ms.mean),
            chart("Goodput", "operations a second", false, |trial| trial.finalized_per_s),
        ])
    }
}

impl fmt::Display for Experiment {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { rate, validators, delay_ms, epoch_ms, trials } = self;
        writeln!(
            f,
            "{rate} operations a second, {validators} validators, delay {delay_ms} ms, epochs of {epoch_ms} ms"
        )?;
        write!(f, "strategy        conflicts  goodput/s    mean ms     p50 ms     p99 ms  errors  unsent")?;
        trials.iter().try_for_each(
            |Trial { strategy, conflicts, finalized_per_s, latency_ms, errors, unsent, .. }| {
                let (percent, Latency { mean, p50, p99, .. }) = (100.0 * conflicts, latency_ms);
                write!(
                    f,
                    "\n{strategy:<15} {percent:>8.0}% {finalized_per_s:>10.1} {mean:>10.1} {p50:>10.1} {p99:>10.1}"
                )?;
                write!(f, " {errors:>7} {unsent:>7}")
            },
        )
    }
}
