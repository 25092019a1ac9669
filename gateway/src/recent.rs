//! What has passed through this gateway lately, and that validators do not keep.

use crate::json::{Id, Path};
use cuttlefish_client::{Finalized, wallet::now};
use cuttlefish_protocol::{Certificate, EntryId, Transaction, TxDigest};
use parking_lot::Mutex;
use serde::Serialize;
use std::{collections::VecDeque, time::Duration};
use utoipa::ToSchema;

const KEPT: usize = 256;

#[derive(Default)]
pub struct Recent {
    transactions: Mutex<VecDeque<(Transaction, Option<Certificate>)>>,
    writes: Mutex<VecDeque<Write>>,
}

/// A transaction or unlock that this gateway took to finality.
#[derive(Clone, Serialize, ToSchema)]
pub struct Write {
    digest: Id,
    /// `null` for an unlock.
    path: Option<Path>,
    /// From the first request to a validator until finality.
    latency_ms: f64,
    /// When it was final.
    timestamp_ms: u64,
    #[serde(skip)]
    id: EntryId,
    #[serde(skip)]
    checkpointed: bool,
}

impl Recent {
    /// A rival that never runs is in no checkpoint, so this is the only way to look it up.
    pub fn saw(&self, transaction: &Transaction, certificate: Option<Certificate>) {
        let mut transactions = self.transactions.lock();
        match transactions.iter_mut().find(|(known, _)| known.digest() == transaction.digest()) {
            Some((_, known)) => *known = certificate.or(known.take()),
            None => push(&mut transactions, (transaction.clone(), certificate)),
        }
    }

    pub fn transaction(&self, digest: TxDigest) -> Option<(Transaction, Option<Certificate>)> {
        self.transactions.lock().iter().find(|(known, _)| known.digest() == digest).cloned()
    }

    pub fn finalized(&self, finalized: &Finalized, latency: Duration) {
        // Without a certificate it was only looked up again, and the time says nothing.
        if let Some(certificate) = &finalized.certificate {
            self.saw(&certificate.transaction, Some(certificate.clone()));
            self.wrote(EntryId::Transaction(certificate.digest()), Some(finalized.path.into()), latency);
        }
    }

    pub fn wrote(&self, id: EntryId, path: Option<Path>, latency: Duration) {
        let digest = Id(match id {
            EntryId::Transaction(digest) => digest.0,
            EntryId::Unlock(digest) => digest.0,
        });
        let latency_ms = latency.as_micros() as f64 / 1000.0;
        let mut writes = self.writes.lock();
        if writes.iter().all(|write| write.id != id) {
            push(&mut writes, Write { digest, path, latency_ms, timestamp_ms: now().0, id, checkpointed: false });
        }
    }

    pub fn path(&self, digest: TxDigest) -> Option<Path> {
        self.writes.lock().iter().find(|write| write.id == EntryId::Transaction(digest))?.path
    }

    /// Oldest first.
    pub fn writes(&self) -> Vec<Write> {
        self.writes.lock().iter().cloned().collect()
    }

    /// The writes no older than `age` that have not been seen in a checkpoint.
    pub fn unlisted(&self, age: Duration) -> Vec<EntryId> {
        let is_young = |write: &&Write| now().since(cuttlefish_crypto::Timestamp(write.timestamp_ms)) <= age;
        self.writes.lock().iter().filter(|write| !write.checkpointed).filter(is_young).map(|write| write.id).collect()
    }

    pub fn listed(&self, id: EntryId) {
        self.writes.lock().iter_mut().filter(|write| write.id == id).for_each(|write| write.checkpointed = true);
    }
}

fn push<T>(queue: &mut VecDeque<T>, item: T) {
    if queue.len() == KEPT {
        queue.pop_front();
    }
    queue.push_back(item);
}
