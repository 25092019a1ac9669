use crate::{
    BenchError, Metrics, Point, Report, Run, Settings, Verification, Workload, check_run,
    lane::Lane,
    observer::Witnessed,
    schedule::Schedule,
    search::Search,
    treasury::{BALLAST_PER_TRANSACTION, Treasury},
};
use cuttlefish_client::{Client, ErrorCode, wallet::Spender};
use cuttlefish_protocol::Address;
use std::{
    collections::{BTreeMap, VecDeque},
    time::{Duration, Instant},
};
use tokio::{sync::watch, time::sleep};

const MIN_LANES: usize = 8;
const MAX_DEFAULT_LANES: usize = 1 << 15;
/// Lanes are used again by later steps of a search, so each has money for at least this many operations.
const MIN_OPERATIONS: u64 = 20_000;
/// An endless run takes fresh accounts and money this often.
const RENEWAL: Duration = Duration::from_secs(24 * 3600);
const RETRY_PAUSE: Duration = Duration::from_secs(2);
/// Fewer unsettled transactions than this are no backlog.
const QUIET_BACKLOG: u64 = 100;

/// What a generator is doing.
#[derive(Debug, Clone)]
pub enum Progress {
    Note(String),
    /// The last second of a run.
    Running {
        rate: f64,
        warming_up: bool,
        in_flight: usize,
        point: Point,
    },
}

/// Ends a generator's runs early, from any task. They still wait for what is in flight, and report.
#[derive(Clone)]
pub struct Stopper(watch::Sender<bool>);

impl Stopper {
    pub fn stop(&self) {
        self.0.send_replace(true);
    }
}

/// Makes load with accounts of its own, whose keys it never stores. Call [`return_funds`](Self::return_funds) last.
pub struct Generator {
    pub(crate) client: Client,
    pub(crate) observer: Client,
    pub(crate) settings: Settings,
    pub(crate) metrics: Metrics,
    /// The idle ones, the longest idle first.
    pub(crate) lanes: BTreeMap<Workload, VecDeque<Lane>>,
    pub(crate) witnessed: Option<Witnessed>,
    pub(crate) stop: watch::Sender<bool>,
    pub(crate) treasury: Treasury,
    listener: Box<dyn Fn(Progress) + Send + Sync>,
}

impl Generator {
    /// `spender` signs for `funder`, who pays for it all.
    pub fn new(spender: Spender, funder: Address, settings: Settings) -> Result<Self, BenchError> {
        settings.check()?;
        let client = spender.client().clone();
        Ok(Self {
            observer: Client::connect(client.config().clone())?.with_timeout(client.timeout()),
            client,
            metrics: Metrics::new(&settings.mix),
            settings,
            lanes: BTreeMap::new(),
            witnessed: None,
            stop: watch::Sender::new(false),
            treasury: Treasury::new(spender, funder),
            listener: Box::new(drop),
        })
    }

    pub fn with_listener(self, listener: impl Fn(Progress) + Send + Sync + 'static) -> Self {
        Self { listener: Box::new(listener), ..self }
    }

    pub fn metrics(&self) -> Metrics {
        self.metrics.clone()
    }

    pub fn stopper(&self) -> Stopper {
        Stopper(self.stop.clone())
    }

    /// Adds live objects to the ledger, for good. No workload touches them.
    pub async fn create_objects(&mut self, count: u64) -> Result<(), BenchError> {
        self.treasury.fund_ballast(count).await?;
        for made in (0..count).step_by(BALLAST_PER_TRANSACTION as usize) {
            self.require_running()?;
            if made.is_multiple_of(100 * BALLAST_PER_TRANSACTION) {
                self.note(format!("creating objects: {made} of {count}"));
            }
            self.treasury.make_ballast(BALLAST_PER_TRANSACTION.min(count - made)).await?;
        }
        self.wait_for_quiet().await;
        Ok(())
    }

    /// From now on, remembers every final transaction until it is seen in a checkpoint. That costs time and memory.
    pub async fn start_verifying(&mut self) -> Result<(), BenchError> {
        self.witnessed = Some(Witnessed::start(self.observer.clone()).await?);
        Ok(())
    }

    /// Offers `rate` operations a second for the warm-up and then for `duration`.
    pub async fn run(&mut self, rate: f64, duration: Duration) -> Result<Run, BenchError> {
        check_run(rate, duration)?;
        self.provide_lanes(rate, duration).await?;
        self.require_running()?;
        Ok(Schedule::new(self, rate, duration).run().await)
    }

    /// One run at each rate.
    pub async fn sweep(&mut self, rates: &[f64], duration: Duration) -> Result<Vec<Run>, BenchError> {
        rates.iter().try_for_each(|rate| check_run(*rate, duration))?;
        let mut rates = rates.iter().copied();
        self.run_series(rates.next(), duration, |_| rates.next()).await
    }

    /// Runs at rates from `first` until the highest sustained one is known within 7%, or is `ceiling`.
    pub async fn find_max(&mut self, first: f64, ceiling: f64, duration: Duration) -> Result<Vec<Run>, BenchError> {
        check_run(ceiling, duration)?;
        let mut search = Search::up_to(ceiling);
        self.run_series(Some(first.min(ceiling)), duration, |run| search.next(run.rate, run.sustained)).await
    }

    /// Runs until it is stopped, through any fault of the network. The result covers the last day at most.
    pub async fn run_until_stopped(&mut self, rate: f64) -> Result<Run, BenchError> {
        loop {
            match self.run(rate, RENEWAL).await {
                Ok(run) if self.is_stopped() => return Ok(run),
                Ok(_) => self
                    .return_funds()
                    .await
                    .unwrap_or_else(|error| self.note(format!("funds are left behind: {error}"))),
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

    /// Describes these runs. If it is verifying, this first waits for the last checkpoints.
    pub async fn report(&self, runs: Vec<Run>) -> Result<Report, BenchError> {
        let verification: Option<Verification> = match &self.witnessed {
            Some(witnessed) => Some(witnessed.conclude(self.client.timeout()).await),
            None => None,
        };
        Report::new(&self.client, &self.settings, runs, verification)
    }

    /// Gives the funder back all but the fees. A later run takes new accounts.
    pub async fn return_funds(&mut self) -> Result<(), BenchError> {
        // Its lanes hold nothing.
        self.lanes.remove(&Workload::OneAccount);
        self.treasury.sweep(std::mem::take(&mut self.lanes).into_values().flatten()).await
    }

    async fn run_series(
        &mut self,
        mut rate: Option<f64>,
        duration: Duration,
        mut next: impl FnMut(&Run) -> Option<f64>,
    ) -> Result<Vec<Run>, BenchError> {
        let mut runs = Vec::new();
        while let Some(current) = rate {
            let run = match self.run(current, duration).await {
                Err(BenchError::Stopped) => break,
                run => run?,
            };
            self.note(run.to_string());
            rate = next(&run).filter(|_| !self.is_stopped());
            runs.push(run);
            if rate.is_some() {
                self.wait_for_quiet().await;
            }
        }
        Ok(runs)
    }

    async fn provide_lanes(&mut self, rate: f64, duration: Duration) -> Result<(), BenchError> {
        // The slowest workloads take about twenty one-way delays.
        let latency = Duration::from_secs(1) + 20 * self.client.config().delay;
        let in_flight = (rate * latency.as_secs_f64()).min(MAX_DEFAULT_LANES as f64);
        for (workload, share) in self.settings.mix.shares() {
            let wanted = match self.settings.lanes {
                Some(lanes) => (lanes as f64 * share).ceil() as usize,
                None => ((in_flight * share).ceil() as usize).max(MIN_LANES),
            };
            let lacking = wanted.saturating_sub(self.lanes.get(&workload).map_or(0, VecDeque::len));
            if lacking > 0 {
                self.require_running()?;
                self.note(format!("funding {lacking} lanes for {workload}"));
                let each = rate * share * (duration + self.settings.warmup).as_secs_f64() / wanted as f64;
                let order = (workload, lacking, MIN_OPERATIONS.max((4.0 * each) as u64));
                self.treasury.make_lanes(order, &self.settings, self.lanes.entry(workload).or_default()).await?;
            }
        }
        Ok(())
    }

    /// Keeps one run's backlog out of the next.
    async fn wait_for_quiet(&self) {
        let started = Instant::now();
        while started.elapsed() < self.client.timeout() && !self.is_stopped() {
            let statuses = self.observer.statuses().await.unwrap_or_default();
            if statuses.iter().flat_map(|(_, status)| status).all(|status| status.unsettled < QUIET_BACKLOG) {
                return;
            }
            sleep(Duration::from_millis(200)).await;
        }
    }

    pub(crate) fn is_stopped(&self) -> bool {
        *self.stop.borrow()
    }

    fn require_running(&self) -> Result<(), BenchError> {
        if self.is_stopped() { Err(BenchError::Stopped) } else { Ok(()) }
    }

    pub(crate) fn tell(&self, progress: Progress) {
        (self.listener)(progress);
    }

    pub(crate) fn note(&self, note: String) {
        self.tell(Progress::Note(note));
    }
}
