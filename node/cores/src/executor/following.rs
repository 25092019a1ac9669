//! Catching up without consensus: running certified checkpoints again, or installing a verified snapshot.

use super::Executor;
use crate::{
    Counter, Fault, Message,
    ancestry::Proven,
    message::{checkpointer, sync},
    stage::Stage,
    store::{
        Table,
        schema::{CENSUS, CHECKPOINTS, EVENTS, INCOMING, SNAPSHOT_BASE},
    },
};
use cuttlefish_crypto::encoding::encoded_len;
use cuttlefish_protocol::{CertifiedCheckpoint, Entry, StateAccumulator, wire::SnapshotCursor};
use std::collections::VecDeque;

const CHUNKS_PER_STEP: u64 = 4;

/// How much of a checkpoint a step has dealt with.
enum Run {
    Whole,
    InPart,
}

impl Executor {
    pub(super) fn queue_to_follow(&mut self, run: VecDeque<(Proven, Vec<Entry>)>) {
        self.to_follow_bytes += run.iter().map(|(_, entries)| encoded_len(entries)).sum::<usize>();
        self.to_follow.push_back(run);
    }

    /// Runs the next checkpoint, or as much of it as fits in a step.
    pub(super) fn follow_next(&mut self) {
        self.refresh_stage();
        let Some(mut run) = self.to_follow.pop_front() else { return };
        if let Some((proven, entries)) = run.pop_front() {
            match self.follow(&proven, &entries) {
                Ok(Run::Whole) => self.to_follow_bytes -= encoded_len(&entries),
                Ok(Run::InPart) => run.push_front((proven, entries)),
                Err(fault) => return self.fail(fault),
            }
        }
        if run.is_empty() {
            self.outbox.send(Message::Sync(sync::Input::Followed));
        } else {
            self.to_follow.push_front(run);
        }
    }

    /// Runs the entries here, so that the checkpoint that we cut also vouches for our state.
    fn follow(&mut self, Proven { checkpoint, signature }: &Proven, entries: &[Entry]) -> Result<Run, Fault> {
        let sequence = checkpoint.sequence;
        if self.stage != Stage::Following || sequence != self.ledger.progress.last.sequence + 1 {
            return Ok(Run::Whole);
        }
        // Consensus, or an earlier step, may have brought us part of the way into this checkpoint.
        for entry in entries.iter().skip(self.ledger.progress.uncut.entries as usize) {
            if self.ledger.is_step_full() {
                return Ok(Run::InPart);
            }
            match entry {
                Entry::Transaction { action, .. } => {
                    let execution = self.ledger.execute(action).map_err(|_| Fault::CheckpointUnfit { sequence })?;
                    self.outbox.count(Counter::OrderedExecutions, 1);
                    self.record(&execution);
                }
                Entry::Unlock(_) => self.ledger.append(entry.clone()),
            }
        }
        self.ledger.progress_mut().time = checkpoint.timestamp;
        let ours = if checkpoint.next_committee.is_some() { self.end_epoch() } else { Some(self.cut(None)) };
        let ours = ours.ok_or(Fault::CheckpointUnfit { sequence })?;
        if ours != *checkpoint {
            return Err(Fault::CheckpointMismatch { sequence, ours: ours.digest(), certified: checkpoint.digest() });
        }
        self.outbox.count(Counter::FollowedCheckpoints, 1);
        if let Some(signature) = signature.clone() {
            let certified = CertifiedCheckpoint { checkpoint: ours, signature };
            self.outbox.send(Message::Checkpointer(checkpointer::Input::Certified(vec![certified])));
        }
        Ok(Run::Whole)
    }

    /// One write drops the old state and records that the copy has begun, so a crash resumes it.
    pub(super) fn begin_install(&mut self, end: CertifiedCheckpoint, state: StateAccumulator) {
        let CertifiedCheckpoint { checkpoint, signature } = end;
        let is_ahead = checkpoint.sequence > self.ledger.progress.last.sequence;
        let Some(roster) = checkpoint.next_committee.clone().filter(|_| is_ahead) else {
            return self.outbox.send(Message::Sync(sync::Input::Installed));
        };
        use Table::{
            Activity, Census, Checkpoints, Entries, Events, Facts, Holdings, Objects, Places, Spends, Turnover,
        };
        for table in
            [Objects, Holdings, Events, Entries, Places, Spends, Facts, Checkpoints, Census, Turnover, Activity]
        {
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
            for object in chunk.objects {
                self.ledger.staged.put_inherited(object);
            }
            for event in chunk.events {
                self.ledger.staged.put(&EVENTS, &event, &None);
                self.ledger.staged.put(&CENSUS, &SnapshotCursor::Event(event), &());
            }
        }
    }

    fn finish_install(&mut self) {
        self.ledger.staged.clear(Table::Incoming);
        self.ledger.forget_cached();
        self.ledger.progress_mut().installing = false;
        self.refresh_stage();
        self.outbox.count(Counter::SnapshotsInstalled, 1);
        self.outbox.send(Message::Sync(sync::Input::Installed));
    }
}
