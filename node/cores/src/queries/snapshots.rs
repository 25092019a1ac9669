//! The whole state at a checkpoint, a page at a time: for audits, and for validators that have no history.

use crate::{
    View,
    pages::has_page,
    store::{
        Key, Store,
        schema::{CENSUS, EPOCH_ENDS, EVENTS, OBJECTS, ORIGINS, element_of},
    },
};
use cuttlefish_crypto::{Epoch, Timestamp};
use cuttlefish_protocol::{
    EventKey, Refusal,
    wire::{SnapshotChunk, SnapshotCursor, SnapshotPoint},
};
use std::{sync::Arc, time::Duration};

/// Of each kind. A pin holds back the store's compaction.
const MAX_PINS: usize = 4;
const IDLE_LIFE: Duration = Duration::from_secs(60);
const MAX_LIFE: Duration = Duration::from_secs(3600);

#[derive(Default)]
pub(super) struct Snapshots {
    /// A sequence number, and the settled state at it. Keeping the whole view would keep its overlay.
    last_at_checkpoint: Option<(u64, Arc<dyn Store>)>,
    pins: Vec<Pin>,
}

struct Pin {
    point: SnapshotPoint,
    sequence: u64,
    settled: Arc<dyn Store>,
    /// The epoch whose start it gives, if it is of an epoch's end.
    epoch: Epoch,
    opened: Timestamp,
    expires: Timestamp,
}

impl Snapshots {
    pub fn observe(&mut self, view: &Arc<View>) {
        if view.at_checkpoint {
            self.last_at_checkpoint = Some((view.built, view.settled.clone()));
        }
    }

    pub fn open(
        &mut self,
        point: SnapshotPoint,
        current: &Arc<View>,
        store: &dyn Store,
        now: Timestamp,
    ) -> Result<u64, Refusal> {
        let epoch = current.census_of.unwrap_or(current.committee.epoch());
        let found = match point {
            SnapshotPoint::Newest => self.last_at_checkpoint.clone(),
            SnapshotPoint::EpochEnd if current.census_of.is_none() => None,
            SnapshotPoint::EpochEnd => match epoch.previous() {
                Some(ended) => {
                    EPOCH_ENDS.get(store, &ended).map(|end| (end.checkpoint.sequence, current.settled.clone()))
                }
                None => Some((0, current.settled.clone())),
            },
        };
        let (sequence, settled) = found.ok_or(Refusal::Pending)?;
        self.pins.retain(|pin| (pin.point, pin.sequence) != (point, sequence));
        let rivals = self.pins.iter().enumerate().filter(|(_, pin)| pin.point == point);
        if rivals.clone().count() >= MAX_PINS
            && let Some((stalest, _)) = rivals.min_by_key(|(_, pin)| pin.expires)
        {
            self.pins.remove(stalest);
        }
        self.pins.push(Pin { point, sequence, settled, epoch, opened: now, expires: now + IDLE_LIFE });
        Ok(sequence)
    }

    pub fn chunk(&mut self, sequence: u64, after: SnapshotCursor, now: Timestamp) -> Result<SnapshotChunk, Refusal> {
        let pin = self.pins.iter_mut().rfind(|pin| pin.sequence == sequence).ok_or(Refusal::Unknown)?;
        pin.expires = (now + IDLE_LIFE).min(pin.opened + MAX_LIFE);
        Ok(match pin.point {
            SnapshotPoint::Newest => pin.chunk_as_it_is(after),
            SnapshotPoint::EpochEnd => pin.chunk_as_the_epoch_began(after),
        })
    }

    pub fn expire(&mut self, now: Timestamp) {
        self.pins.retain(|pin| pin.expires > now);
    }

    pub fn next_expiry(&self) -> Option<Timestamp> {
        self.pins.iter().map(|pin| pin.expires).min()
    }
}

impl Pin {
    /// Reads only what it gives, however much the epoch has created since.
    fn chunk_as_the_epoch_began(&self, after: SnapshotCursor) -> SnapshotChunk {
        let store = &*self.settled;
        let (mut chunk, mut bytes) = (SnapshotChunk::default(), 0);
        CENSUS.scan(store, &(), &after.past_prefix(), |key, ()| {
            match element_of(key) {
                SnapshotCursor::Object(id) => {
                    let object = ORIGINS.get(store, &(self.epoch, id)).or_else(|| OBJECTS.get(store, &id)?.live());
                    if let Some(object) = object {
                        bytes += object.size();
                        chunk.objects.push(object);
                    }
                }
                SnapshotCursor::Event(event) => chunk.events.push(event),
                SnapshotCursor::Start => {}
            }
            !has_page(&chunk, bytes)
        });
        chunk
    }

    fn chunk_as_it_is(&self, after: SnapshotCursor) -> SnapshotChunk {
        let store = &*self.settled;
        let (objects_from, events_from) = match after {
            SnapshotCursor::Start => (Vec::new(), Vec::new()),
            SnapshotCursor::Object(id) => (id.past_prefix(), Vec::new()),
            SnapshotCursor::Event(key) => (().past_prefix(), key.past_prefix()),
        };
        let (mut chunk, mut bytes) = (SnapshotChunk::default(), 0);
        OBJECTS.scan(store, &(), &objects_from, |_, stored| {
            if let Some(object) = stored.live() {
                bytes += object.size();
                chunk.objects.push(object);
            }
            !has_page(&chunk, bytes)
        });
        if !has_page(&chunk, bytes) {
            EVENTS.scan(store, &(), &events_from, |key, _| {
                chunk.events.extend(key.last_chunk().map(|key| EventKey(*key)));
                !has_page(&chunk, bytes)
            });
        }
        chunk
    }
}
