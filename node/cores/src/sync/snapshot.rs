//! Fetching the state at an epoch's end. It is set aside, and reaches the ledger only once all of it
//! adds up to the certified checkpoint.

use super::{Setback, Sync, Task};
use crate::{
    Gauge, Message,
    message::executor,
    pages::is_full,
    store::{
        Table,
        schema::{EPOCH_ENDS, INCOMING},
    },
};
use cuttlefish_crypto::Timestamp;
use cuttlefish_protocol::{
    CertifiedCheckpoint, StateAccumulator,
    wire::{Query, SnapshotChunk, SnapshotCursor, SnapshotPoint},
};
use std::time::Duration;

/// The slowest download that is waited for, at the least patience.
const MIN_BYTES_PER_MS: u64 = 2000;

pub(super) struct Download {
    end: CertifiedCheckpoint,
    sum: StateAccumulator,
    cursor: SnapshotCursor,
    chunks: u64,
    /// For the whole snapshot: junk shows only at its end, so a peer must not be able to drip it out.
    pub deadline: Timestamp,
}

impl Sync {
    /// A snapshot costs us our history, so a liar's word is not enough, and each peer first gets a turn to serve it.
    pub(super) fn note_pruned(&mut self, wanted: u64, now: Timestamp) -> Result<(), Setback> {
        let said_before = self.peers.current().is_some_and(|peer| !self.pruned_at.insert(peer));
        if !said_before || !self.tip.blocks_quorum(self.among_tip(&self.pruned_at)) {
            return Err(Setback::Exhausted);
        }
        if self.context.settings.keeps_history && self.position().0.last.sequence > 0 {
            if self.stranded_at.replace(wanted) != Some(wanted) {
                self.outbox.notice(format!(
                    "peers have pruned checkpoint {wanted}, and going on would delete this archive; copy the store, \
                     then set `archive = false`"
                ));
            }
            return Err(Setback::Exhausted);
        }
        self.ask_for_snapshot(now);
        Ok(())
    }

    pub(super) fn ask_for_snapshot(&mut self, now: Timestamp) {
        self.ask(Task::SnapshotOffer, Query::Snapshot(SnapshotPoint::EpochEnd), now);
    }

    pub(super) fn take_offer(&mut self, sequence: u64, now: Timestamp) -> Result<(), Setback> {
        let (progress, _) = self.position();
        let recent_epochs = std::iter::successors(self.tip.epoch().previous(), |epoch| epoch.previous()).take(2);
        let mut ends = recent_epochs.filter_map(|epoch| EPOCH_ENDS.get(&self.staged, &epoch));
        let is_useful = sequence > progress.last.sequence && !progress.installing;
        let Some(end) = ends.find(|end| is_useful && end.checkpoint.sequence == sequence) else {
            return Err(Setback::Exhausted);
        };
        let checkpoint = &end.checkpoint;
        self.outbox.notice(format!(
            "fetching the {} objects of the end of epoch {}",
            checkpoint.state.objects, checkpoint.epoch
        ));
        self.staged.clear(Table::Incoming);
        let sum = StateAccumulator::empty(checkpoint.state.fees);
        let bytes = checkpoint.state.object_bytes + 32 * checkpoint.state.events;
        let deadline = now + self.bulk_timeout() + Duration::from_millis(bytes / MIN_BYTES_PER_MS) * self.patience();
        self.ask_chunk(Box::new(Download { end, sum, cursor: SnapshotCursor::Start, chunks: 0, deadline }), now);
        Ok(())
    }

    pub(super) fn take_chunk(
        &mut self,
        mut download: Box<Download>,
        chunk: SnapshotChunk,
        now: Timestamp,
    ) -> Result<(), Setback> {
        let Download { end, sum, cursor, chunks, .. } = &mut *download;
        *cursor = chunk.add_to(sum, *cursor, &end.checkpoint).ok_or(Setback::BadAnswer)?;
        self.staged.put(&INCOMING, chunks, &chunk);
        *chunks += 1;
        let received = sum.summary();
        self.outbox.gauge(Gauge::SnapshotObjects, received.objects);
        if received == end.checkpoint.state {
            self.pruned_at.clear();
            self.timeouts = 0;
            self.outbox.send(Message::Executor(executor::Input::Install(Box::new((download.end, download.sum)))));
            self.wait(Task::Installation);
        } else if is_full(&chunk) {
            self.ask_chunk(download, now);
        } else {
            return Err(Setback::BadAnswer);
        }
        Ok(())
    }

    fn ask_chunk(&mut self, download: Box<Download>, now: Timestamp) {
        let query = Query::Chunk { sequence: download.end.checkpoint.sequence, after: download.cursor };
        self.ask(Task::Chunks(download), query, now);
    }
}
