//! What a client and its wallet take from the machine, so that a simulator can stand in for it.

use crate::{
    Committees, Error,
    driver::{Operation, Output},
};
use cuttlefish_crypto::Timestamp;
use std::sync::Arc;
use tokio::time::Instant;

pub use crate::wallet::disk::{CrashingDisk, Disk, Lock, Moment};
pub use futures_util::future::BoxFuture;

/// The network, the clocks, chance and tasks.
pub trait Host: Send + Sync {
    /// The operation goes on until `deadline` even if its future is dropped.
    fn run(&self, operation: Operation, deadline: Instant) -> BoxFuture<'_, Result<Output, Error>>;

    fn committees(&self) -> Arc<Committees>;

    fn close(&self) -> BoxFuture<'_, ()>;

    fn now(&self) -> Instant;

    /// The time against which policies are judged.
    fn date(&self) -> Timestamp;

    fn sleep_until(&self, time: Instant) -> BoxFuture<'_, ()>;

    fn random(&self) -> u64;

    fn spawn(&self, task: BoxFuture<'static, ()>);
}
