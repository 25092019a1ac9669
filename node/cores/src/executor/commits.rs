//! Reading consensus commits. A Byzantine validator can order anything, so every item is checked first.

use super::{Executor, waste::WASTE_ALLOWED};
use crate::{
    Counter, Fault, Item,
    stage::Stage,
    store::{
        EpochStorage,
        schema::{CommitCursor, Ordered, UNFINISHED_COMMIT},
    },
};
use cuttlefish_consensus::{Commit, read_commit};
use cuttlefish_crypto::ValidatorIndex;
use cuttlefish_protocol::{Certificate, UnlockCertificate, planted};

/// A backlog is settled a slice at a time, so that the fast path gets its turn.
const TRANSACTIONS_PER_STEP: u64 = 512;
const COMMITS_PER_STEP: usize = 64;

/// How far a step got with an item.
#[derive(PartialEq)]
enum Reached {
    ItsEnd,
    TheStepsLimit,
}

/// What came of an ordered certificate or unlock.
enum Fate {
    Used,
    Wasted(u64),
    Invalid,
}

impl Executor {
    pub(super) fn has_commits_to_settle(&self) -> bool {
        self.stage == Stage::Signing
            && (self.unfinished_commit.is_some() || self.ledger.progress.next_commit < self.commits_stored)
    }

    /// Stops after a cut, so that some view shows the state exactly at that checkpoint.
    pub(super) fn settle_commits(&mut self) {
        let storage = EpochStorage::new(self.context.store.clone(), self.committee.epoch());
        let enough = self.ledger.progress.transactions + TRANSACTIONS_PER_STEP;
        let built = self.ledger.progress.last.sequence;
        for _ in 0..COMMITS_PER_STEP {
            let progress = &self.ledger.progress;
            let has_done_enough = progress.transactions >= enough || self.ledger.is_step_full();
            if !self.has_commits_to_settle() || progress.last.sequence != built || has_done_enough {
                return;
            }
            let index = if self.unfinished_commit.is_some() { progress.next_commit - 1 } else { progress.next_commit };
            let Some(commit) = read_commit(&storage, index) else {
                return self.fail(Fault::Lost(format!("consensus commit {index}")));
            };
            let cursor = match self.unfinished_commit.take() {
                Some(cursor) => self.resume_commit(cursor),
                None => self.begin_commit(&commit),
            };
            self.settle_commit(&commit, cursor);
        }
    }

    fn begin_commit(&mut self, commit: &Commit) -> CommitCursor {
        let progress = self.ledger.progress_mut();
        progress.next_commit += 1;
        progress.time = progress.time.max(commit.timestamp);
        CommitCursor::default()
    }

    /// The last step may have ended while parked items were ready, and they come before the next item.
    fn resume_commit(&mut self, cursor: CommitCursor) -> CommitCursor {
        self.ledger.staged.delete(&UNFINISHED_COMMIT, &());
        self.run_parked();
        cursor
    }

    /// Where a step ends is a local choice, and changes nothing that settles.
    fn settle_commit(&mut self, commit: &Commit, mut cursor: CommitCursor) {
        let items = commit.batches.iter().flat_map(|batch| batch.items.iter().map(|bytes| (batch.author, bytes)));
        for (author, bytes) in items.skip(cursor.items) {
            if self.ledger.is_step_full() || self.settle_item(author, bytes, &mut cursor) == Reached::TheStepsLimit {
                break;
            }
            cursor.items += 1;
            cursor.certificates = 0;
            if self.committee.is_quorum(self.ledger.progress.ended) {
                return self.end_epoch_by_order();
            }
        }
        if self.ledger.is_step_full() {
            self.ledger.staged.put(&UNFINISHED_COMMIT, &(), &cursor);
            self.unfinished_commit = Some(cursor);
        } else {
            self.cut_if_due(commit);
        }
    }

    fn settle_item(&mut self, author: ValidatorIndex, bytes: &[u8], cursor: &mut CommitCursor) -> Reached {
        let waste = cursor.waste.entry(author).or_default();
        if self.ledger.progress.offenders.contains(author) || *waste > WASTE_ALLOWED {
            return Reached::ItsEnd;
        }
        let items = match Item::decode_under(self.ledger.rules, bytes) {
            Ok(Item::Certificates(bundle)) => bundle.into_iter().map(Ordered::Certificate).collect(),
            Ok(Item::Unlock(unlock)) => vec![Ordered::Unlock(unlock)],
            Ok(Item::EndOfEpoch) => {
                self.ledger.progress_mut().ended.insert(author);
                Vec::new()
            }
            Err(_) => {
                self.convict(author);
                Vec::new()
            }
        };
        for item in items.iter().skip(cursor.certificates) {
            if self.ledger.is_step_full() {
                return Reached::TheStepsLimit;
            }
            cursor.certificates += 1;
            match self.consider(item) {
                Fate::Used => {}
                Fate::Wasted(work) => *waste += work,
                Fate::Invalid => {
                    self.convict(author);
                    break;
                }
            }
            if *waste > WASTE_ALLOWED {
                break;
            }
        }
        Reached::ItsEnd
    }

    /// Honest validators submit only what they have verified, and a forgery costs everyone a signature check.
    fn convict(&mut self, author: ValidatorIndex) {
        self.ledger.progress_mut().offenders.insert(author);
        self.outbox.count(Counter::InvalidItems, 1);
        self.outbox
            .notice(format!("validator {author} had an invalid item ordered; its items are ignored for this epoch"));
    }

    fn consider(&mut self, item: &Ordered) -> Fate {
        if let Some(work) = self.is_a_repeat(item) {
            return Fate::Wasted(work);
        }
        if !self.is_valid(item) {
            return Fate::Invalid;
        }
        let Some(item) = self.without_dead_certificates(item) else { return Fate::Wasted(self.waste_of(item)) };
        if self.has_no_room_to_wait(&item) {
            return Fate::Wasted(self.waste_of_turning_away(&item));
        }
        let before = self.ledger.progress.transactions;
        self.order(item.clone());
        if self.ledger.progress.transactions > before { Fate::Used } else { Fate::Wasted(self.waste_of(&item)) }
    }

    fn is_valid(&self, item: &Ordered) -> bool {
        // Only an identical copy vouches for it: other votes on the same transaction could be forged.
        if self.unsettled.item(&item.id()).is_some_and(|held| held == item || planted!(TrustHeldItems)) {
            return true;
        }
        let (committee, verifier) = (&self.committee, self.context.signer.verifier());
        match item {
            Ordered::Certificate(certificate) => Certificate::clone(certificate).verify(committee, verifier).is_ok(),
            Ordered::Unlock(unlock) => UnlockCertificate::clone(unlock).verify(committee, verifier).is_ok(),
        }
    }
}
