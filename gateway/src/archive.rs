//! Verified checkpoints and their entries, fetched when first asked for and kept while there is room.

use crate::{error::ApiError, links::glancing, recent::Recent};
use cuttlefish_client::Client;
use cuttlefish_crypto::encoding::encoded_len;
use cuttlefish_protocol::{CertifiedCheckpoint, Checkpoint, Entry};
use futures_util::future::join_all;
use parking_lot::Mutex;
use std::{
    collections::{BTreeMap, VecDeque},
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
    time::Duration,
};
use tokio::time::Instant;

const KEPT_CHECKPOINTS: usize = 2048;
const KEPT_ENTRY_BYTES: usize = 16 << 20;
/// However many streams there are, validators are asked for news no more often.
pub const POLL_INTERVAL: Duration = Duration::from_millis(200);
/// A write that is still in no checkpoint after this long holds up no more lists.
const WRITE_LIFE: Duration = Duration::from_secs(30);

pub struct Archive {
    checkpoints: Mutex<Cache<CertifiedCheckpoint>>,
    entries: Mutex<Cache<Vec<Entry>>>,
    /// The highest sequence verified so far.
    head: AtomicU64,
    polled: Mutex<Option<Instant>>,
}

impl Archive {
    pub fn new() -> Self {
        let (checkpoints, entries) = (Cache::new(KEPT_CHECKPOINTS).into(), Cache::new(KEPT_ENTRY_BYTES).into());
        Self { checkpoints, entries, head: AtomicU64::new(0), polled: Mutex::default() }
    }

    /// The newest sequence, 0 if there is none.
    pub async fn head(&self, client: &Client) -> Result<u64, ApiError> {
        if let Some(latest) = client.latest_checkpoint().await? {
            self.keep(latest);
        }
        Ok(self.head.load(Ordering::Relaxed))
    }

    /// The same, but possibly as it was at the last poll.
    pub async fn polled_head(&self, client: &Client) -> Result<u64, ApiError> {
        let is_due = {
            let mut polled = self.polled.lock();
            polled.take_if(|at| at.elapsed() >= POLL_INTERVAL);
            polled.is_none().then(|| *polled = Some(Instant::now())).is_some()
        };
        if is_due { self.head(client).await } else { Ok(self.head.load(Ordering::Relaxed)) }
    }

    /// Waits until checkpoints hold what this gateway has written, so that a list read after a write has it.
    pub async fn await_writes(&self, client: &Client, recent: &Recent) {
        let client = &glancing(client);
        let wait = async |id| {
            if let Some(inclusion) = client.wait_for_record(id).await.ok().and_then(|record| record.inclusion) {
                self.keep(inclusion.checkpoint);
                recent.listed(id);
            }
        };
        join_all(recent.unlisted(WRITE_LIFE).into_iter().map(wait)).await;
    }

    /// `None` if it is yet to come, or pruned.
    pub async fn checkpoint(
        &self,
        client: &Client,
        sequence: u64,
    ) -> Result<Option<Arc<CertifiedCheckpoint>>, ApiError> {
        if let Some(known) = self.checkpoints.lock().get(sequence) {
            return Ok(Some(known));
        }
        Ok(client.checkpoint(sequence).await?.map(|certified| self.keep(certified)))
    }

    /// `None` if they are pruned.
    pub async fn entries(&self, client: &Client, checkpoint: &Checkpoint) -> Result<Option<Arc<Vec<Entry>>>, ApiError> {
        if let Some(known) = self.entries.lock().get(checkpoint.sequence) {
            return Ok(Some(known));
        }
        Ok(client.contents(checkpoint).await?.map(|entries| {
            let size = encoded_len(&entries).max(256);
            self.entries.lock().insert(checkpoint.sequence, entries, size)
        }))
    }

    /// A checkpoint with its entries.
    pub async fn open(&self, client: &Client, sequence: u64) -> Result<Option<Opened>, ApiError> {
        let Some(certified) = self.checkpoint(client, sequence).await? else { return Ok(None) };
        Ok(self.entries(client, &certified.checkpoint).await?.map(|entries| Opened { certified, entries }))
    }

    fn keep(&self, certified: CertifiedCheckpoint) -> Arc<CertifiedCheckpoint> {
        let sequence = certified.checkpoint.sequence;
        self.head.fetch_max(sequence, Ordering::Relaxed);
        self.checkpoints.lock().insert(sequence, certified, 1)
    }
}

pub struct Opened {
    pub certified: Arc<CertifiedCheckpoint>,
    pub entries: Arc<Vec<Entry>>,
}

/// Forgets first what it learnt first.
struct Cache<T> {
    values: BTreeMap<u64, Arc<T>>,
    sizes: VecDeque<(u64, usize)>,
    used: usize,
    room: usize,
}

impl<T> Cache<T> {
    fn new(room: usize) -> Self {
        Self { values: BTreeMap::new(), sizes: VecDeque::new(), used: 0, room }
    }

    fn get(&self, sequence: u64) -> Option<Arc<T>> {
        self.values.get(&sequence).cloned()
    }

    fn insert(&mut self, sequence: u64, value: T, size: usize) -> Arc<T> {
        let value = Arc::new(value);
        if self.values.insert(sequence, value.clone()).is_none() {
            self.sizes.push_back((sequence, size));
            self.used += size;
        }
        while self.used > self.room
            && let Some((oldest, size)) = self.sizes.pop_front()
        {
            self.values.remove(&oldest);
            self.used -= size;
        }
        value
    }
}

#[cfg(test)]
mod tests {
    use super::Cache;

    #[test]
    fn the_cache_keeps_within_its_room() {
        let mut cache = Cache::new(10);
        for sequence in [7, 7, 3, 9] {
            cache.insert(sequence, (), 4);
        }
        assert_eq!([7, 3, 9].map(|sequence| cache.get(sequence).is_some()), [false, true, true]);
    }
}
