//! The real [`Host`]: QUIC links, tokio and the system's clock.

use super::{out_of_time, service::Call};
use crate::{
    Committees, Error, NetworkConfig,
    driver::{Operation, Output},
    host::{BoxFuture, Host},
};
use cuttlefish_crypto::Timestamp;
use std::{sync::Arc, thread};
use tokio::{
    runtime::Builder,
    sync::{mpsc, oneshot, watch},
    time::{Instant, sleep_until, timeout_at},
};

pub(super) struct Machine {
    pub config: Arc<NetworkConfig>,
    pub calls: mpsc::Sender<Call>,
    pub committees: watch::Receiver<Arc<Committees>>,
}

impl Host for Machine {
    fn run(&self, operation: Operation, deadline: Instant) -> BoxFuture<'_, Result<Output, Error>> {
        Box::pin(async move {
            let (reply, result) = oneshot::channel();
            let queued = timeout_at(deadline, self.calls.send(Call::Start { operation, deadline, reply })).await;
            queued.map_err(|_| out_of_time())?.map_err(|_| Error::Closed)?;
            result.await.map_err(|_| Error::Closed)?
        })
    }

    fn committees(&self) -> Arc<Committees> {
        self.committees.borrow().clone()
    }

    fn close(&self) -> BoxFuture<'_, ()> {
        Box::pin(async {
            let _ = self.calls.send(Call::Close).await;
            self.calls.closed().await;
        })
    }

    fn now(&self) -> Instant {
        Instant::now()
    }

    fn date(&self) -> Timestamp {
        self.config.now()
    }

    fn sleep_until(&self, time: Instant) -> BoxFuture<'_, ()> {
        Box::pin(sleep_until(time))
    }

    fn random(&self) -> u64 {
        rand::random()
    }

    /// On a thread of its own, since it waits for the disk. If none starts, the task's callers find it closed.
    fn spawn(&self, task: BoxFuture<'static, ()>) {
        let run = move || Builder::new_current_thread().enable_time().build().map(|runtime| runtime.block_on(task));
        if let Err(error) = thread::Builder::new().name("payments".into()).spawn(run) {
            tracing::error!(%error, "cannot start a thread");
        }
    }
}
