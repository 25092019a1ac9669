//! Takes the census of a store of format 1, which has none.

use super::{
    Slot, Staged,
    schema::{CENSUS, EVENTS, OBJECTS, ORIGINS, Progress, TURNOVER},
};
use cuttlefish_protocol::{EventKey, Genesis, ObjectId, wire::SnapshotCursor};

pub(super) fn count_object(staged: &mut Staged, _: &Genesis, key: &[u8], value: &[u8]) {
    let id = ObjectId(name(key));
    let stored = OBJECTS.decode(value);
    let is_live = matches!(stored.slot, Slot::Live(_));
    let changed_now = stored.changed_in.filter(|epoch| *epoch == Progress::read(staged).epoch);
    let was_live = changed_now.map_or(is_live, |epoch| ORIGINS.contains(staged, &(epoch, id)));
    if was_live {
        staged.put(&CENSUS, &SnapshotCursor::Object(id), &());
    }
    if let Some(epoch) = changed_now
        && is_live != was_live
    {
        staged.put(&TURNOVER, &(epoch, SnapshotCursor::Object(id)), &is_live);
    }
}

pub(super) fn count_event(staged: &mut Staged, _: &Genesis, key: &[u8], value: &[u8]) {
    let event = SnapshotCursor::Event(EventKey(name(key)));
    match EVENTS.decode(value) {
        Some((epoch, _)) if epoch == Progress::read(staged).epoch => staged.put(&TURNOVER, &(epoch, event), &true),
        _ => staged.put(&CENSUS, &event, &()),
    }
}

fn name(key: &[u8]) -> [u8; 32] {
    key.try_into().expect("the store is corrupt: the key of an object or event is not 32 bytes")
}
