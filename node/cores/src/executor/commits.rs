//! Reading consensus commits. A Byzantine validator can order anything, so every item is checked first.

use super::Executor;
use crate::{
    Counter, Fault, Item,
    stage::Stage,
    store::{EpochStorage, schema::Ordered},
};
use cuttlefish_consensus::{Commit, read_commit};
use cuttlefish_crypto::ValidatorIndex;
use cuttlefish_protocol::{Certificate, UnlockCertificate};
use std::collections::BTreeMap;

/// A backlog is settled a slice at a time, so that the fast path gets its turn.
const TRANSACTIONS_PER_STEP: u64 = 512;
const COMMITS_PER_STEP: usize = 64;
/// How much useless work one author may cause in a commit before the rest of its items there are skipped. An honest
/// validator that gets this far submits them again. One unit is reading a kilobyte of an object.
const WASTE_ALLOWED: usize = 16_384;
const WASTE_OF_A_VERIFICATION: usize = 64;

/// What came of an ordered item. Like all that steers settlement, it depends on the order alone.
enum Fate {
    Used,
    Wasted(usize),
    Invalid,
}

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
        let mut waste = BTreeMap::new();
        for batch in &commit.batches {
            for bytes in &batch.items {
                self.settle_item(batch.author, bytes, waste.entry(batch.author).or_default());
                if self.committee.is_quorum(self.ledger.progress.ended) {
                    return self.end_epoch_by_order();
                }
            }
        }
        self.cut_if_due(commit.batches.is_empty());
    }

    fn settle_item(&mut self, author: ValidatorIndex, bytes: &[u8], waste: &mut usize) {
        if self.ledger.progress.offenders.contains(author) || *waste > WASTE_ALLOWED {
            return;
        }
        let items = match Item::decode(bytes) {
            Ok(Item::Certificates(bundle)) => bundle.into_iter().map(Ordered::Certificate).collect(),
            Ok(Item::Unlock(unlock)) => vec![Ordered::Unlock(unlock)],
            Ok(Item::EndOfEpoch) => {
                self.ledger.progress_mut().ended.insert(author);
                return;
            }
            Err(_) => return self.convict(author),
        };
        for item in items {
            match self.consider(item) {
                Fate::Used => {}
                Fate::Wasted(work) => *waste += work,
                Fate::Invalid => return self.convict(author),
            }
            if *waste > WASTE_ALLOWED {
                return;
            }
        }
    }

    /// Honest validators submit only what they have verified, and a forgery costs everyone a signature check.
    fn convict(&mut self, author: ValidatorIndex) {
        self.ledger.progress_mut().offenders.insert(author);
        self.outbox.count(Counter::InvalidItems, 1);
        self.outbox
            .notice(format!("validator {author} had an invalid item ordered; its items are ignored for this epoch"));
    }

    fn consider(&mut self, item: Ordered) -> Fate {
        if let Some(work) = self.is_a_repeat(&item) {
            return Fate::Wasted(work);
        }
        if !self.is_valid(&item) {
            return Fate::Invalid;
        }
        let id = item.id();
        let before = self.ledger.progress.transactions;
        self.order(item);
        let is_used = self.ledger.progress.transactions > before || self.parking.contains(&id);
        if is_used { Fate::Used } else { Fate::Wasted(WASTE_OF_A_VERIFICATION) }
    }

    /// The work that it took to see that ordering it could change nothing, so that it need not be verified.
    fn is_a_repeat(&mut self, item: &Ordered) -> Option<usize> {
        if self.parking.contains(&item.id()) {
            return Some(1);
        }
        match item {
            Ordered::Certificate(certificate) => {
                let gas = certificate.transaction.gas_coin();
                let size = self.ledger.object(&gas.id).map_or(0, |object| object.size());
                self.ledger.standing(gas).is_spent().then_some(1 + size / 1024)
            }
            // Receipts of earlier epochs may be pruned here and not elsewhere.
            Ordered::Unlock(_) => {
                self.ledger.settled(&item.id()).filter(|it| it.epoch == self.committee.epoch()).map(|_| 1)
            }
        }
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
