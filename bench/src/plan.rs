//! A series of runs. Whatever ends it early, what was measured is kept, and the report says what was not.

use crate::{BenchError, Generator, Report, Run, Verification, check_run, search::Search};
use cuttlefish_client::ErrorCode;
use std::time::Duration;
use tokio::time::sleep;

/// An endless run takes fresh accounts and money this often.
const RENEWAL: Duration = Duration::from_secs(24 * 3600);
const RETRY_PAUSE: Duration = Duration::from_secs(2);

/// What to measure.
#[derive(Debug, Clone)]
pub struct Plan {
    pub rates: Rates,
    /// Of each run.
    pub duration: Duration,
    /// Live objects to add to the ledger first.
    pub objects: u64,
    /// Whether to look for every final transaction in the checkpoints.
    pub verify: bool,
}

#[derive(Debug, Clone)]
pub enum Rates {
    /// One run at each.
    Each(Vec<f64>),
    /// From `first` until the highest sustained one is known within 7%, or is `ceiling`.
    FindMax { first: f64, ceiling: f64 },
    /// One run until it is stopped, through any fault of the network. The result covers the last day at most.
    UntilStopped(f64),
}

/// A result, and the error that kept it from being whole, if one did.
#[derive(Debug)]
pub struct Partial<T> {
    pub value: T,
    pub error: Option<BenchError>,
}

impl Plan {
    pub fn check(&self) -> Result<(), BenchError> {
        let rates = match &self.rates {
            Rates::Each(rates) => rates.clone(),
            Rates::FindMax { first, ceiling } => vec![*first, *ceiling],
            Rates::UntilStopped(rate) => vec![*rate],
        };
        rates.into_iter().try_for_each(|rate| check_run(rate, self.duration))
    }

    fn is_a_series(&self) -> bool {
        match &self.rates {
            Rates::Each(rates) => rates.len() > 1,
            Rates::FindMax { .. } => true,
            Rates::UntilStopped(_) => false,
        }
    }

    /// The rate that follows these runs.
    fn next(&self, runs: &[Run]) -> Option<f64> {
        match self.rates {
            Rates::Each(ref rates) => rates.get(runs.len()).copied(),
            Rates::UntilStopped(rate) => runs.is_empty().then_some(rate),
            Rates::FindMax { first, ceiling } => {
                let mut search = Search::up_to(ceiling);
                runs.iter().try_fold(first.min(ceiling), |_, run| search.next(run.rate, run.sustained))
            }
        }
    }

    /// What these runs leave undone. `cause` says why.
    fn gaps(&self, runs: &[Run], verification: Option<&Verification>, cause: &str) -> Vec<String> {
        let mut gaps = Vec::new();
        for run in runs.iter().filter(|run| run.cut_short) {
            gaps.push(format!("the run at {} a second after its first {:.1}s", run.rate, run.duration_s));
        }
        match &self.rates {
            Rates::Each(rates) => {
                gaps.extend(rates.iter().skip(runs.len()).map(|rate| format!("the run at {rate} a second")));
            }
            Rates::FindMax { .. } if !gaps.is_empty() || self.next(runs).is_some() => {
                gaps.push("the rest of the search".into());
            }
            Rates::FindMax { .. } | Rates::UntilStopped(_) => {}
        }
        if self.verify && verification.is_none() {
            gaps.push("whether the final transactions reached checkpoints".into());
        }
        gaps.into_iter().map(|gap| format!("{gap} ({cause})")).collect()
    }
}

impl Generator {
    /// Fails only if there is no run to report. `save` gets the report so far after each run, and at the end.
    pub async fn measure(&mut self, plan: &Plan, mut save: impl FnMut(&Report)) -> Result<Partial<Report>, BenchError> {
        plan.check()?;
        let (mut runs, stopper) = (Vec::new(), self.stopper());
        let outcome = stopper.unless_abandoned(self.make_runs(plan, &mut runs, &mut save)).await;
        if runs.is_empty() {
            return Err(outcome.err().unwrap_or(BenchError::Stopped));
        }
        let verification = stopper.unless_abandoned(async { Ok(self.verification().await) }).await.ok().flatten();
        let error = outcome.err().unwrap_or(BenchError::Interrupted);
        let gaps = plan.gaps(&runs, verification.as_ref(), &error.to_string());
        let report = Report::new(self, plan, runs, verification, gaps)?;
        save(&report);
        Ok(Partial { error: (!report.complete).then_some(error), value: report })
    }

    async fn make_runs(
        &mut self,
        plan: &Plan,
        runs: &mut Vec<Run>,
        save: &mut impl FnMut(&Report),
    ) -> Result<(), BenchError> {
        if plan.objects > 0 {
            self.create_objects(plan.objects).await?;
        }
        if plan.verify {
            self.start_verifying().await?;
        }
        while let Some(rate) = plan.next(runs) {
            if !runs.is_empty() {
                self.wait_for_quiet().await;
            }
            let run = match plan.rates {
                Rates::UntilStopped(_) => self.run_until_stopped(rate).await,
                _ => self.run(rate, plan.duration).await,
            };
            let run = match run {
                Err(BenchError::Stopped) if !runs.is_empty() => break,
                run => run?,
            };
            if plan.is_a_series() {
                self.note(run.to_string());
            }
            runs.push(run);
            save(&Report::new(
                self,
                plan,
                runs.clone(),
                None,
                plan.gaps(runs, None, "the generator had not finished"),
            )?);
            if self.is_stopped() {
                break;
            }
        }
        Ok(())
    }

    async fn run_until_stopped(&mut self, rate: f64) -> Result<Run, BenchError> {
        let mut days = 0;
        loop {
            match self.run_endless(rate, RENEWAL).await {
                Ok(mut run) if self.is_stopped() => {
                    if days > 0 {
                        run.warnings.push(format!("the figures leave out the first {days} days of the run"));
                    }
                    return Ok(run);
                }
                Ok(_) => {
                    days += 1;
                    if let Err(error) = self.return_funds().await {
                        self.note(format!("some funds are not back yet: {error}"));
                    }
                }
                Err(error)
                    if !self.is_stopped() && matches!(error.code(), ErrorCode::NoQuorum | ErrorCode::Timeout) =>
                {
                    self.note(format!("{error}; trying again"));
                    sleep(RETRY_PAUSE).await;
                }
                Err(error) => return Err(error),
            }
        }
    }
}
