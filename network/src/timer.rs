//! A timer for injected delay. Tokio's can be 2 ms late, which would show in every measured round trip.

use std::{
    collections::BTreeMap,
    io,
    sync::mpsc::{self, RecvTimeoutError},
    time::Instant,
};

use tokio::sync::oneshot;

type Alarm = (Instant, oneshot::Sender<()>);

/// A thread that lives as long as this handle. Each writer has at most one alarm set.
pub(crate) struct Timer(mpsc::Sender<Alarm>);

impl Timer {
    pub(crate) fn start() -> io::Result<Self> {
        let (sender, requests) = mpsc::channel();
        std::thread::Builder::new().name("network-delay".into()).spawn(move || ring_alarms(&requests))?;
        Ok(Self(sender))
    }

    pub(crate) async fn sleep_until(&self, due: Instant) {
        let (bell, rung) = oneshot::channel();
        if self.0.send((due, bell)).is_err() || rung.await.is_err() {
            tokio::time::sleep_until(due.into()).await;
        }
    }
}

fn ring_alarms(requests: &mpsc::Receiver<Alarm>) {
    let mut alarms = BTreeMap::<Instant, Vec<oneshot::Sender<()>>>::new();
    loop {
        while let Some(first) = alarms.first_entry().filter(|first| *first.key() <= Instant::now()) {
            for bell in first.remove() {
                let _ = bell.send(());
            }
        }
        let request = match alarms.keys().next() {
            Some(due) => requests.recv_timeout(due.saturating_duration_since(Instant::now())),
            None => requests.recv().map_err(RecvTimeoutError::from),
        };
        match request {
            Ok((due, bell)) => alarms.entry(due).or_default().push(bell),
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => return,
        }
    }
}
