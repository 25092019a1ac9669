//! Where checkpoints end. Every rule here reads the consensus output alone.

use super::Executor;
use crate::store::schema::{CHECKPOINTS, FACTS, Uncut};
use cuttlefish_consensus::Commit;
use cuttlefish_crypto::Roster;
use cuttlefish_protocol::{
    Checkpoint, Fact,
    limits::{CHECKPOINT_BYTES, MAX_CHECKPOINT_ENTRIES},
};
use std::time::Duration;

/// Each checkpoint costs every validator a BLS signature and a check.
const MIN_INTERVAL: Duration = Duration::from_millis(500);
/// Skewed clocks can hold commit time still, so commits count too: 256 of them, or 8 empty ones.
const MAX_AGE: u64 = 256;
const EMPTY_COMMIT_AGE: u64 = 32;

impl Executor {
    pub(super) fn cut_if_full(&mut self) {
        let uncut = &self.ledger.progress.uncut;
        if uncut.entries >= MAX_CHECKPOINT_ENTRIES as u64 || uncut.bytes >= CHECKPOINT_BYTES as u64 {
            self.cut(None);
        }
    }

    pub(super) fn cut_if_due(&mut self, commit: &Commit) {
        let progress = self.ledger.progress_mut();
        if progress.uncut.entries == 0 {
            return;
        }
        // The ledger's time is then from before the spell, and the next commit brings a fresh one.
        let follows_idle_spell = commit.is_stale && progress.uncut.age == 0;
        progress.uncut.age += if commit.batches.is_empty() { EMPTY_COMMIT_AGE } else { 1 };
        let is_time = !follows_idle_spell && progress.time.since(progress.last.timestamp) >= MIN_INTERVAL;
        if is_time || progress.uncut.age >= MAX_AGE {
            self.cut(None);
        }
    }

    pub(super) fn cut(&mut self, next_committee: Option<Roster>) -> Checkpoint {
        let facts = std::mem::take(&mut self.ledger.facts);
        let progress = self.ledger.progress_mut();
        let checkpoint = Checkpoint {
            epoch: progress.epoch,
            sequence: progress.last.sequence + 1,
            previous: progress.last.digest,
            timestamp: progress.time,
            root: Fact::tree(&facts).root(),
            transactions: progress.transactions,
            state: progress.state.summary(),
            next_committee,
        };
        progress.last = (&checkpoint).into();
        progress.uncut = Uncut::default();
        self.ledger.staged.put(&FACTS, &checkpoint.sequence, &facts);
        self.ledger.staged.put(&CHECKPOINTS, &checkpoint.sequence, &(checkpoint.clone(), None));
        self.news.built = true;
        // The checkpointer's signature is readable in the store from the moment that it completes a quorum.
        self.must_sync = true;
        checkpoint
    }
}
