//! Where checkpoints end. Every rule here reads the consensus output alone.

use super::Executor;
use crate::store::schema::{CHECKPOINTS, LISTINGS};
use cuttlefish_crypto::Roster;
use cuttlefish_protocol::{
    Checkpoint, Fact,
    limits::{CHECKPOINT_BYTES, MAX_CHECKPOINT_ENTRIES},
};
use std::time::Duration;

/// Each checkpoint costs every validator a BLS signature and a check.
const MIN_INTERVAL: Duration = Duration::from_millis(250);
/// Skewed clocks can hold commit time still, so commits count too: 256 of them, or 8 empty ones.
const MAX_AGE: u64 = 256;
const EMPTY_COMMIT_AGE: u64 = 32;

impl Executor {
    pub(super) fn cut_if_full(&mut self) {
        let uncut = &self.ledger.progress.uncut;
        if uncut.entries.len() >= MAX_CHECKPOINT_ENTRIES || uncut.bytes >= CHECKPOINT_BYTES as u64 {
            self.cut(None);
        }
    }

    pub(super) fn cut_if_due(&mut self, commit_was_empty: bool) {
        let progress = self.ledger.progress_mut();
        if progress.uncut.entries.is_empty() {
            return;
        }
        progress.uncut_age += if commit_was_empty { EMPTY_COMMIT_AGE } else { 1 };
        if progress.time.since(progress.last.timestamp) >= MIN_INTERVAL || progress.uncut_age >= MAX_AGE {
            self.cut(None);
        }
    }

    pub(super) fn cut(&mut self, next_committee: Option<Roster>) -> Checkpoint {
        let progress = self.ledger.progress_mut();
        let listing = std::mem::take(&mut progress.uncut);
        let checkpoint = Checkpoint {
            epoch: progress.epoch,
            sequence: progress.last.sequence + 1,
            previous: progress.last.digest,
            timestamp: progress.time,
            root: Fact::tree(&listing.facts).root(),
            transactions: progress.transactions,
            state: progress.state.summary(),
            next_committee,
        };
        progress.last = (&checkpoint).into();
        progress.uncut_age = 0;
        self.ledger.staged.put(&LISTINGS, &checkpoint.sequence, &listing);
        self.ledger.staged.put(&CHECKPOINTS, &checkpoint.sequence, &(checkpoint.clone(), None));
        self.news.built = true;
        // The checkpointer's signature is readable in the store from the moment that it completes a quorum.
        self.must_sync = true;
        checkpoint
    }
}
