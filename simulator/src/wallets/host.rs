//! The machine that a simulated wallet runs on: virtual time, seeded chance, and the run's network.

use crate::{agenda::Micros, dice::Dice};
use cuttlefish_client::{
    Committees, Error,
    driver::{Operation, Output},
    host::{BoxFuture, Host},
};
use cuttlefish_crypto::Timestamp;
use std::{
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::Duration,
};
use tokio::{sync::oneshot, time::Instant};

pub type Reply = oneshot::Sender<Result<Output, Error>>;

pub struct Machine {
    /// Stands for the start of the run. Only differences from it matter.
    origin: Instant,
    state: Mutex<State>,
}

/// The wallet's code fills the lists, and its process empties them.
pub struct State {
    pub now: Micros,
    pub date: Timestamp,
    pub committees: Arc<Committees>,
    /// Each with its timeout.
    pub calls: Vec<(Operation, Duration, Reply)>,
    pub alarms: Vec<(Micros, oneshot::Sender<()>)>,
    pub spawned: Vec<BoxFuture<'static, ()>>,
    dice: Dice,
}

impl Machine {
    pub fn new(committees: Committees, seed: u64) -> Self {
        let (calls, alarms, spawned) = Default::default();
        let (committees, dice) = (Arc::new(committees), Dice::new(seed));
        let state = State { now: 0, date: Timestamp(0), committees, calls, alarms, spawned, dice };
        Self { origin: Instant::now(), state: Mutex::new(state) }
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub async fn sleep(&self, duration: Duration) {
        self.sleep_until(self.now() + duration).await;
    }
}

impl Host for Machine {
    fn run(&self, operation: Operation, deadline: Instant) -> BoxFuture<'_, Result<Output, Error>> {
        let ((reply, result), timeout) = (oneshot::channel(), deadline.saturating_duration_since(self.now()));
        self.state().calls.push((operation, timeout, reply));
        Box::pin(async { result.await.unwrap_or(Err(Error::Closed)) })
    }

    fn committees(&self) -> Arc<Committees> {
        self.state().committees.clone()
    }

    fn close(&self) -> BoxFuture<'_, ()> {
        Box::pin(async {})
    }

    fn now(&self) -> Instant {
        self.origin + Duration::from_micros(self.state().now)
    }

    fn date(&self) -> Timestamp {
        self.state().date
    }

    fn sleep_until(&self, time: Instant) -> BoxFuture<'_, ()> {
        Box::pin(async move {
            let (ring, rung) = oneshot::channel();
            self.state().alarms.push(((time - self.origin).as_nanos().div_ceil(1000) as Micros, ring));
            let _ = rung.await;
        })
    }

    fn random(&self) -> u64 {
        self.state().dice.range(0..u64::MAX)
    }

    fn spawn(&self, task: BoxFuture<'static, ()>) {
        self.state().spawned.push(task);
    }
}
