//! Catching up without consensus: running certified checkpoints again, or installing a verified snapshot.

use super::Executor;
use crate::{
    Counter, Fault, Message,
    message::{checkpointer, sync},
    stage::Stage,
    store::{
        Table,
        schema::{CHECKPOINTS, EVENTS, INCOMING, SNAPSHOT_BASE},
    },
};
use cuttlefish_protocol::{CertifiedCheckpoint, Checkpoint, Entry, StateAccumulator};

const CHUNKS_PER_STEP: u64 = 4;

impl Executor {
    pub(super) fn follow_next(&mut self) {
        self.refresh_stage();
        if let Some((certified, entries)) = self.to_follow.pop_front()
            && self.stage == Stage::Following
            && certified.checkpoint.sequence == self.ledger.progress.last.sequence + 1
        {
            let (sequence, theirs) = (certified.checkpoint.sequence, certified.checkpoint.digest());
            match self.rebuild(&certified.checkpoint, entries).map(|ours| ours.digest()) {
                None => self.fail(Fault::CheckpointUnfit { sequence }),
                Some(ours) if ours != theirs => {
                    self.fail(Fault::CheckpointMismatch { sequence, ours, certified: theirs })
                }
                Some(_) => {
                    self.outbox.count(Counter::FollowedCheckpoints, 1);
                    self.outbox.send(Message::Checkpointer(checkpointer::Input::Certified(vec![certified])));
                }
            }
        }
        if self.to_follow.is_empty() {
            self.outbox.send(Message::Sync(sync::Input::Applied));
        }
    }

    /// Runs the entries here, so that the checkpoint that we cut also vouches for our state.
    fn rebuild(&mut self, certified: &Checkpoint, entries: Vec<Entry>) -> Option<Checkpoint> {
        // Consensus may have brought us part of the way into this checkpoint.
        for entry in entries.into_iter().skip(self.ledger.progress.uncut.entries as usize) {
            match entry {
                Entry::Transaction { action, .. } => {
                    let execution = self.ledger.execute(&action).ok()?;
                    self.outbox.count(Counter::OrderedExecutions, 1);
                    self.record(&execution);
                }
                Entry::Unlock(_) => self.ledger.append(entry),
            }
        }
        self.ledger.progress_mut().time = certified.timestamp;
        if certified.next_committee.is_some() { self.end_epoch() } else { Some(self.cut(None)) }
    }

    /// One write drops the old state and records that the copy has begun, so a crash resumes it.
    pub(super) fn begin_install(&mut self, end: CertifiedCheckpoint, state: StateAccumulator) {
        let CertifiedCheckpoint { checkpoint, signature } = end;
        let is_ahead = checkpoint.sequence > self.ledger.progress.last.sequence;
        let Some(roster) = checkpoint.next_committee.clone().filter(|_| is_ahead) else {
            return self.outbox.send(Message::Sync(sync::Input::Applied));
        };
        use Table::{Checkpoints, Entries, Events, Facts, Holdings, Objects, Places, Spends};
        for table in [Objects, Holdings, Events, Entries, Places, Spends, Facts, Checkpoints] {
            self.ledger.staged.clear(table);
        }
        self.ledger.forget_cached();
        self.enter_epoch_after(&checkpoint, roster, state);
        self.ledger.progress_mut().installing = true;
        self.ledger.staged.put(&SNAPSHOT_BASE, &(), &checkpoint.sequence);
        self.ledger.staged.put(&CHECKPOINTS, &checkpoint.sequence.clone(), &(checkpoint, Some(signature)));
        self.next_incoming_chunk = 0;
        self.news.built = true;
        self.refresh_stage();
    }

    pub(super) fn continue_install(&mut self) {
        for _ in 0..CHUNKS_PER_STEP {
            let Some(chunk) = INCOMING.get(&self.ledger.staged, &self.next_incoming_chunk) else {
                return self.finish_install();
            };
            self.next_incoming_chunk += 1;
            chunk.objects.into_iter().for_each(|object| self.ledger.staged.put_inherited(object));
            chunk.events.iter().for_each(|event| self.ledger.staged.put(&EVENTS, event, &None));
        }
    }

    fn finish_install(&mut self) {
        self.ledger.staged.clear(Table::Incoming);
        self.ledger.forget_cached();
        self.ledger.progress_mut().installing = false;
        self.refresh_stage();
        self.outbox.count(Counter::SnapshotsInstalled, 1);
        self.outbox.send(Message::Sync(sync::Input::Applied));
    }
}
