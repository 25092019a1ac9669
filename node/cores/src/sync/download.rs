//! One snapshot on its way from one peer.
//!
//! A chunk is asked for by the element that it follows, so chunks come one after another. Ids and event keys are hashes,
//! though, and spread evenly. So the snapshot is cut into stretches of keys, which are fetched side by side.

use super::Setback;
use crate::pages::{PAGE_BYTES, PAGE_ELEMENTS, is_full};
use cuttlefish_protocol::{
    CertifiedCheckpoint, EventKey, ObjectId, StateAccumulator, StateSummary,
    wire::{Query, RequestId, SnapshotChunk, SnapshotCursor},
};

/// The chunks that are asked for at once.
const WINDOW: usize = 8;
/// A stretch's last chunk reaches into the next, and that part is fetched twice.
const LEAST_CHUNKS_PER_STRETCH: u64 = 2;

pub(super) struct Download {
    pub end: CertifiedCheckpoint,
    pub sum: StateAccumulator,
    /// Those that are not finished, in order.
    stretches: Vec<Stretch>,
}

struct Stretch {
    after: SnapshotCursor,
    /// `None` if it goes to the end of the snapshot.
    through: Option<SnapshotCursor>,
    asked: Option<RequestId>,
}

impl Download {
    pub fn of(end: CertifiedCheckpoint) -> Self {
        let cuts = cuts(&end.checkpoint.state);
        let starts = [SnapshotCursor::Start].into_iter().chain(cuts.iter().copied());
        let ends = cuts.iter().copied().map(Some).chain([None]);
        let stretches = starts.zip(ends).map(|(after, through)| Stretch { after, through, asked: None }).collect();
        Self { sum: StateAccumulator::empty(end.checkpoint.state.fees), end, stretches }
    }

    pub fn is_whole(&self) -> bool {
        self.sum.summary() == self.end.checkpoint.state
    }

    pub fn fill_window(&mut self, mut send: impl FnMut(Query) -> RequestId) {
        let sequence = self.end.checkpoint.sequence;
        for stretch in self.stretches.iter_mut().take(WINDOW).filter(|stretch| stretch.asked.is_none()) {
            stretch.asked = Some(send(Query::Chunk { sequence, after: stretch.after }));
        }
    }

    /// Gives the position of the stretch that asked. With none, the network has repeated an answer.
    pub fn note_answered(&mut self, id: RequestId) -> Option<usize> {
        let position = self.stretches.iter().position(|stretch| stretch.asked == Some(id))?;
        self.stretches[position].asked = None;
        Some(position)
    }

    /// Adds the part of the chunk that belongs to the stretch, and gives it. So no element can count twice.
    pub fn add(&mut self, position: usize, mut chunk: SnapshotChunk) -> Result<SnapshotChunk, Setback> {
        let stretch = &mut self.stretches[position];
        let (was_full, sent) = (is_full(&chunk), chunk.objects.len() + chunk.events.len());
        if let Some(through) = stretch.through {
            chunk.objects.retain(|object| SnapshotCursor::Object(object.id) <= through);
            chunk.events.retain(|key| SnapshotCursor::Event(*key) <= through);
        }
        stretch.after = chunk.add_to(&mut self.sum, stretch.after, &self.end.checkpoint).ok_or(Setback::BadAnswer)?;
        if !was_full || chunk.objects.len() + chunk.events.len() < sent {
            self.stretches.remove(position);
        }
        if self.stretches.is_empty() && !self.is_whole() { Err(Setback::BadAnswer) } else { Ok(chunk) }
    }
}

/// Where one stretch ends and the next begins, in order.
fn cuts(state: &StateSummary) -> Vec<SnapshotCursor> {
    let stretches = |chunks: u64| (chunks / LEAST_CHUNKS_PER_STRETCH).min(WINDOW as u64);
    let of_objects = stretches((state.object_bytes / PAGE_BYTES as u64).max(state.objects / PAGE_ELEMENTS as u64));
    let of_events = stretches(state.events / PAGE_ELEMENTS as u64);
    let key = |part: u64, parts: u64| {
        let mut key = [0; 32];
        key[0] = (256 * part / parts) as u8;
        key
    };
    let objects = (1..of_objects).map(|part| SnapshotCursor::Object(ObjectId(key(part, of_objects))));
    objects.chain((0..of_events).map(|part| SnapshotCursor::Event(EventKey(key(part, of_events))))).collect()
}
