use crate::{
    BenchError, Metrics, Point, Run, Settings, Stopper, Strategy, Verification, Workload, check_run,
    lane::Lane,
    observer::Witnessed,
    recover_funds,
    schedule::{Ending, Schedule},
    stop::Stage,
    treasury::{BALLAST_PER_TRANSACTION, Treasury},
};
use cuttlefish_client::{
    Client,
    wallet::{Spender, Wallet},
};
use cuttlefish_protocol::Address;
use std::{
    collections::{BTreeMap, VecDeque},
    time::{Duration, Instant},
};
use tokio::time::sleep;

const MIN_LANES: usize = 8;
const MAX_DEFAULT_LANES: usize = 1 << 15;
/// Lanes are used again by later steps of a search, so each has money for at least this many operations.
const MIN_OPERATIONS: u64 = 20_000;
/// How long a validator that says nothing can hold up a question to all of them.
const SURVEY_PATIENCE: Duration = Duration::from_secs(1);
/// Fewer unsettled transactions than this are no backlog.
const QUIET_BACKLOG: u64 = 100;

/// What a generator is doing.
#[derive(Debug, Clone)]
pub enum Progress {
    Note(String),
    /// A run has begun, and its warm-up ends at this time.
    Measuring(Instant),
    /// The last second of a run.
    Running {
        rate: f64,
        warming_up: bool,
        in_flight: usize,
        point: Point,
    },
}

/// Makes load with accounts of its own. Call [`return_funds`](Self::return_funds) last.
pub struct Generator {
    /// Random. It keeps one generator's figures from being merged in twice.
    pub(crate) name: u64,
    pub(crate) client: Client,
    pub(crate) observer: Client,
    pub(crate) settings: Settings,
    pub(crate) metrics: Metrics,
    /// The idle ones, the longest idle first.
    pub(crate) lanes: BTreeMap<Workload, VecDeque<Lane>>,
    pub(crate) witnessed: Option<Witnessed>,
    pub(crate) stop: Stopper,
    /// The number of the ledger's rules at the first run.
    pub(crate) rules: Option<u32>,
    /// The regions and the rules for links, as they were at the start.
    first_geography: String,
    /// How many operations have been sent, over all runs.
    pub(crate) sent: u64,
    pub(crate) treasury: Treasury,
    listener: Box<dyn Fn(Progress) + Send + Sync>,
}

impl Generator {
    /// `spender` signs for `funder`, who pays for it all.
    pub fn new(spender: Spender, funder: Address, settings: Settings) -> Result<Self, BenchError> {
        settings.check()?;
        let client = spender.client().clone();
        Ok(Self {
            name: rand::random(),
            observer: Client::connect(client.config().clone())?.with_timeout(client.timeout()),
            first_geography: geography_of(&client),
            client,
            metrics: Metrics::new(&settings.mix),
            settings,
            lanes: BTreeMap::new(),
            witnessed: None,
            stop: Stopper::default(),
            rules: None,
            sent: 0,
            treasury: Treasury::new(spender, funder, None),
            listener: Box::new(drop),
        })
    }

    /// Keeps its keys in `wallet` while they own money, and first recovers what earlier generators left there. Without
    /// this, a generator that dies loses what it holds. The spender must journal in the same wallet.
    pub fn with_wallet(mut self, wallet: Wallet) -> Self {
        self.treasury.wallet = Some(wallet);
        self
    }

    pub fn with_listener(self, listener: impl Fn(Progress) + Send + Sync + 'static) -> Self {
        Self { listener: Box::new(listener), ..self }
    }

    pub fn metrics(&self) -> Metrics {
        self.metrics.clone()
    }

    pub fn stopper(&self) -> Stopper {
        self.stop.clone()
    }

    /// Adds live objects to the ledger, for good. No workload touches them.
    pub async fn create_objects(&mut self, count: u64) -> Result<(), BenchError> {
        self.prepare().await?;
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
        self.run_to(Ending::OnTime, rate, duration).await
    }

    /// The same, for a run that is meant to be stopped.
    pub(crate) async fn run_endless(&mut self, rate: f64, longest: Duration) -> Result<Run, BenchError> {
        self.run_to(Ending::WhenStopped, rate, longest).await
    }

    async fn run_to(&mut self, ending: Ending, rate: f64, duration: Duration) -> Result<Run, BenchError> {
        check_run(rate, duration)?;
        self.prepare().await?;
        self.provide_lanes(rate, duration).await?;
        self.require_running()?;
        Ok(Schedule::new(self, rate, duration).run(ending).await)
    }

    /// If it is verifying, this waits for the last checkpoints.
    pub(crate) async fn verification(&self) -> Option<Verification> {
        Some(self.witnessed.as_ref()?.conclude(self.client.timeout()).await)
    }

    /// Gives the funder back all but the fees. A later run takes new accounts.
    pub async fn return_funds(&mut self) -> Result<(), BenchError> {
        // Its lanes hold nothing.
        self.lanes.remove(&Workload::OneAccount);
        let lanes = std::mem::take(&mut self.lanes).into_values().flatten().collect();
        self.stop.unless_abandoned(self.treasury.close(lanes)).await
    }

    /// How long an operation waits for an idle lane. Lanes whose owners wait for the epoch are busy for that long too.
    pub(crate) fn patience(&self) -> Duration {
        let waits = self.settings.strategy == Strategy::WaitForEpoch;
        self.settings.patience + if waits { self.client.genesis().epoch_duration() } else { Duration::ZERO }
    }

    pub(crate) fn geography(&self) -> String {
        let (first, now) = (&self.first_geography, geography_of(&self.client));
        if *first == now { now } else { format!("{first}, and later {now}") }
    }

    /// Fails before any money is taken if the network does not answer.
    async fn prepare(&mut self) -> Result<(), BenchError> {
        if self.treasury.has_drawn() {
            return Ok(());
        }
        if self.rules.is_none() {
            self.client.refresh().await?;
            let readiness = match self.surveyor().readiness().await {
                Ok(readiness) => readiness,
                Err(_) => self.observer.readiness().await?,
            };
            self.rules = Some(readiness.rules);
        }
        if let Some(wallet) = &self.treasury.wallet {
            let recovered = recover_funds(&self.client, wallet, |note| self.note(note)).await;
            for (funder, amount) in recovered.returned {
                self.note(format!("returned {amount} from an earlier benchmark to {funder}"));
            }
            for fault in recovered.faults {
                self.note(format!("warning: the money of an earlier benchmark is not back yet: {fault}"));
            }
        }
        Ok(())
    }

    fn surveyor(&self) -> Client {
        self.observer.with_timeout(SURVEY_PATIENCE + 10 * self.client.config().longest_delay())
    }

    async fn provide_lanes(&mut self, rate: f64, duration: Duration) -> Result<(), BenchError> {
        // The slowest workloads take about twenty one-way delays.
        let latency = Duration::from_secs(1) + 20 * self.client.config().longest_delay();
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
    pub(crate) async fn wait_for_quiet(&self) {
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
        self.stop.stage() >= Stage::Stopped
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

fn geography_of(client: &Client) -> String {
    client.config().geography().map_or_else(|_| "unknown".into(), |geography| geography.summary())
}
