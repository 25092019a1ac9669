//! Reading consensus commits. A Byzantine validator can order anything, so every item is checked first.

use super::Executor;
use crate::{Counter, Fault, Item, sequencer::EpochStorage, store::schema::Ordered, view::Stage};
use cuttlefish_consensus::{Commit, read_commit};
use cuttlefish_crypto::ValidatorIndex;
use cuttlefish_protocol::{Certificate, UnlockCertificate};

/// A backlog is settled a slice at a time, so that the fast path gets its turn.
const TRANSACTIONS_PER_STEP: u64 = 512;
const COMMITS_PER_STEP: usize = 64;

impl Executor {
    pub(super) fn has_commits_to_settle(&self) -> bool {
        self.stage == Stage::Signing && self.ledger.progress.next_commit < self.commits_stored
    }

    /// Stops after a cut, so that some view shows the state exactly at that checkpoint.
    pub(super) fn settle_commits(&mut self) {
        let storage = EpochStorage::new(self.context.store.clone(), self.committee.epoch());
        let enough = self.ledger.progress.transactions + TRANSACTIONS_PER_STEP;
        let built = self.ledger.progress.last.sequence;
        for _ in 0..COMMITS_PER_STEP {
            let progress = &self.ledger.progress;
            if !self.has_commits_to_settle() || progress.last.sequence != built || progress.transactions >= enough {
                return;
            }
            match read_commit(&storage, progress.next_commit) {
                Some(commit) => self.settle_commit(&commit),
                None => return self.fail(Fault::Lost(format!("consensus commit {}", progress.next_commit))),
            }
        }
    }

    fn settle_commit(&mut self, commit: &Commit) {
        let progress = self.ledger.progress_mut();
        progress.next_commit += 1;
        progress.time = progress.time.max(commit.timestamp);
        for batch in &commit.batches {
            for bytes in &batch.items {
                self.settle_item(batch.author, bytes);
                if self.committee.is_quorum(self.ledger.progress.ended) {
                    return self.end_epoch_by_order();
                }
            }
        }
        self.cut_if_due(commit.batches.is_empty());
    }

    fn settle_item(&mut self, author: ValidatorIndex, bytes: &[u8]) {
        match Item::decode(bytes) {
            Ok(Item::Certificates(bundle)) => {
                bundle.into_iter().for_each(|each| self.consider(Ordered::Certificate(each)))
            }
            Ok(Item::Unlock(unlock)) => self.consider(Ordered::Unlock(unlock)),
            Ok(Item::EndOfEpoch) => _ = self.ledger.progress_mut().ended.insert(author),
            Err(_) => self.outbox.count(Counter::InvalidItems, 1),
        }
    }

    fn consider(&mut self, item: Ordered) {
        if self.is_moot(&item) {
            return;
        }
        if self.is_valid(&item) { self.order(item) } else { self.outbox.count(Counter::InvalidItems, 1) }
    }

    fn is_valid(&self, item: &Ordered) -> bool {
        // Only an identical copy vouches for it: other votes on the same transaction could be forged.
        if self.unsettled.item(&item.id()) == Some(item) {
            return true;
        }
        let (committee, verifier) = (&self.committee, self.context.signer.verifier());
        match item {
            Ordered::Certificate(certificate) => Certificate::clone(certificate).verify(committee, verifier).is_ok(),
            Ordered::Unlock(unlock) => UnlockCertificate::clone(unlock).verify(committee, verifier).is_ok(),
        }
    }
}
