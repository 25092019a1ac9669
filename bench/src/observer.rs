//! Watches certified checkpoints, over links of its own so that the load does not delay it.

use crate::Verification;
use cuttlefish_client::{Client, Error};
use cuttlefish_protocol::{Effects, EffectsDigest, Entry, TxDigest};
use parking_lot::Mutex;
use std::{
    collections::{HashMap, HashSet},
    sync::Arc,
    time::{Duration, Instant},
};
use tokio::{task::JoinSet, time::sleep};

const POLL_INTERVAL: Duration = Duration::from_millis(200);
const EXAMPLES: usize = 10;

/// How many transactions certified checkpoints held at some time.
#[derive(Clone, Copy)]
pub(crate) struct Sample {
    pub at: Instant,
    pub transactions: u64,
}

impl Sample {
    pub async fn take(client: Client) -> Option<Self> {
        let newest = client.latest_checkpoint().await.ok()?;
        Some(Self { at: Instant::now(), transactions: newest.map_or(0, |newest| newest.checkpoint.transactions) })
    }

    pub fn rate_since(self, earlier: Self) -> Option<f64> {
        let seconds = self.at.duration_since(earlier.at).as_secs_f64();
        (seconds > 0.0).then(|| self.transactions.saturating_sub(earlier.transactions) as f64 / seconds)
    }
}

/// Matches final effects with those in checkpoints. It reads as the run goes, ahead of any pruning.
pub(crate) struct Witnessed {
    ledger: Arc<Mutex<Unmatched>>,
    /// Dropping it ends the reader.
    _reader: JoinSet<()>,
}

#[derive(Default)]
struct Unmatched {
    finalized: HashMap<EffectsDigest, TxDigest>,
    checkpointed: HashSet<EffectsDigest>,
    total: u64,
}

impl Witnessed {
    pub async fn start(client: Client) -> Result<Self, Error> {
        let next = client.latest_checkpoint().await?.map_or(1, |newest| newest.checkpoint.sequence + 1);
        let (ledger, mut reader) = (Arc::default(), JoinSet::new());
        reader.spawn(read_checkpoints(client, next, Arc::clone(&ledger)));
        Ok(Self { ledger, _reader: reader })
    }

    pub fn add(&self, effects: &Effects) {
        let (digest, mut ledger) = (effects.digest(), self.ledger.lock());
        ledger.total += 1;
        if !ledger.checkpointed.remove(&digest) {
            ledger.finalized.insert(digest, effects.transaction);
        }
    }

    /// Waits until nothing is missing, or nothing more has turned up for `patience`.
    pub async fn conclude(&self, patience: Duration) -> Verification {
        let (mut missing, mut since) = (usize::MAX, Instant::now());
        while missing > 0 && since.elapsed() < patience {
            sleep(POLL_INTERVAL).await;
            let now_missing = self.ledger.lock().finalized.len();
            if now_missing < missing {
                (missing, since) = (now_missing, Instant::now());
            }
        }
        let ledger = self.ledger.lock();
        let examples = ledger.finalized.values().take(EXAMPLES).copied().collect();
        Verification { transactions: ledger.total, missing: ledger.finalized.len() as u64, examples }
    }
}

async fn read_checkpoints(client: Client, mut next: u64, ledger: Arc<Mutex<Unmatched>>) {
    loop {
        let before = next;
        for certified in client.checkpoints(next).await.unwrap_or_default() {
            let Ok(Some(entries)) = client.contents(&certified.checkpoint).await else { break };
            let mut ledger = ledger.lock();
            for entry in entries {
                let Entry::Transaction { effects, .. } = entry else { continue };
                let digest = effects.digest();
                if ledger.finalized.remove(&digest).is_none() {
                    ledger.checkpointed.insert(digest);
                }
            }
            next += 1;
        }
        if next == before {
            sleep(POLL_INTERVAL).await;
        }
    }
}
