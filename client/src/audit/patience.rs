//! Bounds how long one validator can make an audit take, by how much it delivers.

use super::subject::Fault;
use crate::Client;
use std::time::Duration;
use tokio::time::{Instant, timeout};

const PER_ITEM: Duration = Duration::from_millis(100);
const BYTES_PER_SECOND: f64 = 65_536.0;

#[derive(Default)]
pub(super) struct Patience {
    left: Duration,
    per_item: Duration,
}

impl Patience {
    /// It outlasts one request, so that a validator that has stopped is seen as that.
    pub fn of(client: &Client) -> Self {
        Self {
            left: 3 * client.timeout().max(Duration::from_secs(2)),
            per_item: PER_ITEM + 2 * client.config().longest_delay(),
        }
    }

    /// For checkpoints or accounts that are sure to be real.
    pub fn earn_items(&mut self, items: usize) {
        self.left += self.per_item.mul_f64(items as f64);
    }

    pub fn earn_bytes(&mut self, bytes: usize) {
        self.left += Duration::from_secs_f64(bytes as f64 / BYTES_PER_SECOND);
    }

    pub async fn wait<T>(&mut self, for_what: &str, awaited: impl Future<Output = T>) -> Result<T, Fault> {
        let started = Instant::now();
        let result = timeout(self.left, awaited).await;
        self.left = self.left.saturating_sub(started.elapsed());
        result.map_err(|_| Fault::Mismatch(format!("it gives {for_what} too slowly to be audited")))
    }
}
