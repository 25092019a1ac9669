//! The whole state at a checkpoint, a page at a time: for audits, and for validators that have no history.

use crate::{
    View,
    pages::has_page,
    store::{
        Key, Store,
        schema::{EPOCH_ENDS, EVENTS, OBJECTS, ORIGINS},
    },
};
use cuttlefish_crypto::Timestamp;
use cuttlefish_protocol::{
    EventKey, Object, ObjectId, Refusal,
    wire::{SnapshotChunk, SnapshotCursor, SnapshotPoint},
};
use std::{sync::Arc, time::Duration};

/// Of each kind. A pin holds back the store's compaction.
const MAX_PINS: usize = 4;
const IDLE_LIFE: Duration = Duration::from_secs(60);
const MAX_LIFE: Duration = Duration::from_secs(3600);

#[derive(Default)]
pub(super) struct Snapshots {
    last_at_checkpoint: Option<Arc<View>>,
    pins: Vec<Pin>,
}

struct Pin {
    point: SnapshotPoint,
    sequence: u64,
    view: Arc<View>,
    opened: Timestamp,
    expires: Timestamp,
}

impl Snapshots {
    pub fn observe(&mut self, view: &Arc<View>) {
        if view.at_checkpoint {
            self.last_at_checkpoint = Some(view.clone());
        }
    }

    pub fn open(
        &mut self,
        point: SnapshotPoint,
        current: &Arc<View>,
        store: &dyn Store,
        now: Timestamp,
    ) -> Result<u64, Refusal> {
        let found = match point {
            SnapshotPoint::Newest => self.last_at_checkpoint.as_ref().map(|view| (view.built, view)),
            SnapshotPoint::EpochEnd => match current.committee.epoch().previous() {
                Some(epoch) => EPOCH_ENDS.get(store, &epoch).map(|end| (end.checkpoint.sequence, current)),
                None => Some((0, current)),
            },
        };
        let (sequence, view) = found.map(|(sequence, view)| (sequence, view.clone())).ok_or(Refusal::Pending)?;
        self.pins.retain(|pin| (pin.point, pin.sequence) != (point, sequence));
        let rivals = self.pins.iter().enumerate().filter(|(_, pin)| pin.point == point);
        if rivals.clone().count() >= MAX_PINS
            && let Some((stalest, _)) = rivals.min_by_key(|(_, pin)| pin.expires)
        {
            self.pins.remove(stalest);
        }
        self.pins.push(Pin { point, sequence, view, opened: now, expires: now + IDLE_LIFE });
        Ok(sequence)
    }

    pub fn chunk(&mut self, sequence: u64, after: SnapshotCursor, now: Timestamp) -> Result<SnapshotChunk, Refusal> {
        let pin = self.pins.iter_mut().rfind(|pin| pin.sequence == sequence).ok_or(Refusal::Unknown)?;
        pin.expires = (now + IDLE_LIFE).min(pin.opened + MAX_LIFE);
        Ok(pin.chunk(after))
    }

    pub fn expire(&mut self, now: Timestamp) {
        self.pins.retain(|pin| pin.expires > now);
    }

    pub fn next_expiry(&self) -> Option<Timestamp> {
        self.pins.iter().map(|pin| pin.expires).min()
    }
}

impl Pin {
    fn chunk(&self, after: SnapshotCursor) -> SnapshotChunk {
        let store = &*self.view.settled;
        // An epoch end is the view with all that its epoch changed taken back.
        let undone = (self.point == SnapshotPoint::EpochEnd).then(|| self.view.committee.epoch());
        let (objects_from, events_from) = match after {
            SnapshotCursor::Start => (Vec::new(), Vec::new()),
            SnapshotCursor::Object(id) => (id.past_prefix(), Vec::new()),
            SnapshotCursor::Event(key) => (().past_prefix(), key.past_prefix()),
        };
        let (mut chunk, mut bytes) = (SnapshotChunk::default(), 0);
        OBJECTS.scan(store, &(), &objects_from, |key, stored| {
            let object = match undone.filter(|epoch| stored.changed_in == Some(*epoch)) {
                Some(epoch) => key.last_chunk().and_then(|id| ORIGINS.get(store, &(epoch, ObjectId(*id)))),
                None => stored.live(),
            };
            bytes += object.as_ref().map_or(0, Object::size);
            chunk.objects.extend(object);
            !has_page(&chunk, bytes)
        });
        if !has_page(&chunk, bytes) {
            EVENTS.scan(store, &(), &events_from, |key, emission| {
                let is_later = emission.is_some_and(|(epoch, _)| Some(epoch) == undone);
                chunk.events.extend(key.last_chunk().filter(|_| !is_later).map(|key| EventKey(*key)));
                !has_page(&chunk, bytes)
            });
        }
        chunk
    }
}
