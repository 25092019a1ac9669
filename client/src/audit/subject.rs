//! One validator under audit.

use crate::{Client, Error, Validator};
use cuttlefish_protocol::{
    CertifiedCheckpoint, Refusal,
    wire::{Answer, Query, ValidatorStatus},
};
use std::time::Duration;
use tokio::time::{Instant, sleep};

const POLL_INTERVAL: Duration = Duration::from_millis(25);
/// How long to wait for what was sent just before the audit to reach a checkpoint.
const SETTLE_PATIENCE: Duration = Duration::from_secs(2);

/// Why a check of a validator ended early.
#[derive(Debug)]
pub(super) enum Fault {
    /// It stopped, or left the committee.
    Gone,
    /// It no longer keeps the snapshot: it has restarted, or others have opened newer ones.
    SnapshotLost,
    Mismatch(String),
}

/// Ends a check with a mismatch unless the condition holds.
macro_rules! require {
    ($condition:expr, $($message:tt)+) => {
        if !$condition {
            return Err(Fault::Mismatch(format!($($message)+)));
        }
    };
}
pub(super) use require;

#[derive(Clone)]
pub(super) struct Subject {
    pub client: Client,
    pub validator: Validator,
}

impl Subject {
    /// Waits while it says `Pending`, or is installing a snapshot. `None` if it says `Unknown`.
    pub async fn ask(&self, query: Query) -> Result<Option<Answer>, Fault> {
        let deadline = Instant::now() + self.client.timeout();
        loop {
            match self.client.query(self.validator.key, query.clone()).await {
                Ok(answer) => return Ok(Some(answer)),
                Err(Error::Declined(Refusal::Unknown)) => return Ok(None),
                Err(Error::Declined(Refusal::Pending | Refusal::NotSigning { .. })) if Instant::now() < deadline => {
                    sleep(POLL_INTERVAL).await
                }
                Err(error @ (Error::Declined(_) | Error::BadAnswer)) => {
                    return Err(Fault::Mismatch(format!("asked for {query:?}, {error}")));
                }
                Err(_) if query != Query::Status && self.is_running().await => {
                    return Err(Fault::Mismatch(format!("it is running, but does not answer {query:?}")));
                }
                Err(_) => return Err(Fault::Gone),
            }
        }
    }

    pub async fn status(&self) -> Result<ValidatorStatus, Fault> {
        let Some(Answer::Status(status)) = self.ask(Query::Status).await? else { return Err(lacks("its status")) };
        Ok(status)
    }

    /// A page of checkpoints, waiting for the first to be certified. `None` if it is pruned.
    pub async fn checkpoints(&self, from: u64) -> Result<Option<Vec<CertifiedCheckpoint>>, Fault> {
        let deadline = Instant::now() + self.client.timeout();
        let mut claims_it = false;
        loop {
            match self.ask(Query::Checkpoints { from }).await? {
                None => return Ok(None),
                Some(Answer::Checkpoints(page)) if !page.is_empty() => return Ok(Some(page)),
                Some(Answer::Checkpoints(_)) if !claims_it && Instant::now() < deadline => {
                    claims_it = self.status().await?.certified >= from;
                    sleep(POLL_INTERVAL).await;
                }
                Some(_) => return Err(lacks(format_args!("a certificate for its checkpoint {from}"))),
            }
        }
    }

    /// Lets what it holds now settle and be certified, so that an audit covers the payment before it.
    pub async fn wait_for_backlog(&self) -> Result<(), Fault> {
        let started = Instant::now();
        let mut status = self.status().await?;
        // Under load it is never without unsettled work.
        while status.unsettled > 0 && started.elapsed() < SETTLE_PATIENCE {
            sleep(POLL_INTERVAL).await;
            status = self.status().await?;
        }
        let settled = status.transactions;
        while settled > 0 && started.elapsed() < 2 * SETTLE_PATIENCE {
            if let Some(Answer::Checkpoints(page)) =
                self.ask(Query::Checkpoints { from: status.certified.max(1) }).await?
                && page.last().is_some_and(|newest| newest.checkpoint.transactions >= settled)
            {
                break;
            }
            sleep(POLL_INTERVAL).await;
            status = self.status().await?;
        }
        Ok(())
    }

    async fn is_running(&self) -> bool {
        self.client.with_timeout(SETTLE_PATIENCE).query(self.validator.key, Query::Status).await.is_ok()
    }
}

pub(super) fn lacks(what: impl std::fmt::Display) -> Fault {
    Fault::Mismatch(format!("it does not give {what}"))
}
