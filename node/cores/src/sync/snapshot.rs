//! Fetching the state at an epoch's end. It is set aside, and reaches the ledger only once all of it
//! adds up to the certified checkpoint.

use super::{Setback, Sync, Task, download::Download, patience::MIN_BYTES_PER_MS};
use crate::{
    Gauge, Message,
    message::executor,
    store::{
        Table,
        schema::{EPOCH_ENDS, INCOMING},
    },
};
use cuttlefish_crypto::Timestamp;
use cuttlefish_protocol::wire::{Query, RequestId, SnapshotChunk, SnapshotPoint};
use std::time::Duration;

const PAUSE_WHEN_BUSY: Duration = Duration::from_millis(100);

pub(super) struct Chunks {
    download: Download,
    stored: u64,
    /// For the whole snapshot: junk shows only at its end, so a peer must not be able to drip it out.
    whole_due: Timestamp,
    next_due: Timestamp,
    /// When to ask again for what the peer was too busy to give.
    retry_at: Option<Timestamp>,
}

impl Chunks {
    fn overdue_at(&self) -> Timestamp {
        self.whole_due.min(self.next_due)
    }

    pub fn is_to_be_retried(&self, now: Timestamp) -> bool {
        self.retry_at.is_some_and(|time| time <= now) && now < self.overdue_at()
    }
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
        self.wait(Task::Pause);
        let bytes = checkpoint.state.object_bytes + 32 * checkpoint.state.events;
        let next_due = now + self.bulk_timeout();
        let whole_due = next_due + Duration::from_millis(bytes / MIN_BYTES_PER_MS) * self.patience();
        self.ask_chunks(Box::new(Chunks {
            download: Download::of(end),
            stored: 0,
            whole_due,
            next_due,
            retry_at: None,
        }));
        Ok(())
    }

    pub(super) fn take_chunk(
        &mut self,
        mut chunks: Box<Chunks>,
        id: RequestId,
        chunk: SnapshotChunk,
        now: Timestamp,
    ) -> Result<(), Setback> {
        if let Some(stretch) = chunks.download.note_answered(id) {
            self.staged.put(&INCOMING, &chunks.stored, &chunks.download.add(stretch, chunk)?);
            chunks.stored += 1;
            chunks.next_due = now + self.bulk_timeout();
            self.outbox.gauge(Gauge::SnapshotObjects, chunks.download.sum.summary().objects);
        }
        if !chunks.download.is_whole() {
            self.ask_chunks(chunks);
            return Ok(());
        }
        self.pruned_at.clear();
        self.patience.note_success();
        let Download { end, sum, .. } = chunks.download;
        self.outbox.send(Message::Executor(executor::Input::Install(Box::new((end, sum)))));
        self.wait(Task::Installation);
        Ok(())
    }

    /// Another peer would have to start from nothing, so this one is asked again while it has time left.
    pub(super) fn take_busy(&mut self, mut chunks: Box<Chunks>, id: RequestId, now: Timestamp) {
        chunks.download.note_answered(id);
        let retry_at = *chunks.retry_at.get_or_insert(now + PAUSE_WHEN_BUSY);
        self.deadline = self.deadline.min(retry_at);
        self.task = Task::Chunks(chunks);
    }

    pub(super) fn ask_chunks(&mut self, mut chunks: Box<Chunks>) {
        chunks.download.fill_window(|query| self.send(query));
        chunks.retry_at = None;
        self.deadline = chunks.overdue_at();
        self.task = Task::Chunks(chunks);
    }
}
