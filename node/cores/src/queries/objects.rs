//! Objects as a client should see them: the settled state with the overlay on top.

use super::OverlayIndex;
use crate::{
    View,
    context::Context,
    pages::PAGE_BYTES,
    store::{
        Key, Stored,
        schema::{HOLDINGS, OBJECTS},
    },
};
use cuttlefish_protocol::{
    Address, Object, ObjectId, ObjectRef,
    wire::{Answer, Hold, ObjectReport},
};
use std::collections::BTreeSet;

const PAGE_OBJECTS: usize = 512;
/// Looked at for one page. Most may have been spent again, and those take no room in it.
const PAGE_OVERLAY_OBJECTS: usize = 8 * PAGE_OBJECTS;

fn settled(view: &View, id: ObjectId) -> Option<Object> {
    OBJECTS.get(&*view.settled, &id).and_then(Stored::live)
}

fn last_version(view: &View, id: ObjectId) -> Option<Object> {
    view.overlay.last_output(id).cloned().or_else(|| settled(view, id))
}

fn newest(view: &View, id: ObjectId) -> Option<Object> {
    last_version(view, id).filter(|object| view.overlay.consumer(&object.reference()).is_none())
}

pub(super) fn report(context: &Context, view: &View, id: ObjectId) -> ObjectReport {
    let (settled, object) = (settled(view, id), newest(view, id));
    let mut keys: Vec<_> = settled.iter().chain(&object).map(Object::reference).collect();
    keys.dedup();
    let holds = keys.into_iter().filter_map(|key| hold(context, view, key)).collect();
    ObjectReport { settled: settled == object, object, holds }
}

fn hold(Context { store, fresh_locks, .. }: &Context, view: &View, key: ObjectRef) -> Option<Hold> {
    let epoch = view.committee.epoch();
    let flagged = fresh_locks.promises(&**store, epoch, &key).flagged;
    let lock = fresh_locks.holder(&**store, epoch, &key).filter(|holder| !view.has_spent_input(&holder.transaction));
    (lock.is_some() || flagged).then_some(Hold { key, lock, flagged })
}

pub(super) fn owned(view: &View, index: &OverlayIndex, holder: Address, after: Option<ObjectId>) -> Answer {
    let is_held =
        |object: &Object| object.holder() == Some(holder) && view.overlay.consumer(&object.reference()).is_none();
    let (mut candidates, mut horizon) = (BTreeSet::new(), None);
    for (count, id) in (1..).zip(index.given_to(holder, after)) {
        if view.overlay.last_output(id).is_some_and(is_held) {
            candidates.insert(id);
        }
        if count == PAGE_OVERLAY_OBJECTS || candidates.len() > PAGE_OBJECTS {
            horizon = Some(id);
            break;
        }
    }
    let from = after.map(|after| (holder, after).past_prefix()).unwrap_or_default();
    let mut scanned = 0;
    HOLDINGS.scan(&*view.settled, &holder, &from, |key, ()| {
        candidates.extend(key.last_chunk().map(|id| ObjectId(*id)));
        scanned += 1;
        scanned <= PAGE_OBJECTS
    });

    let (mut objects, mut bytes, mut last) = (Vec::new(), 0, None);
    for (count, id) in candidates.into_iter().take_while(|id| horizon.is_none_or(|end| *id <= end)).enumerate() {
        if count == PAGE_OBJECTS || bytes >= PAGE_BYTES {
            return Answer::Owned { objects, more: last };
        }
        last = Some(id);
        let Some(object) = last_version(view, id) else { continue };
        // One that the overlay has deleted or given away was read all the same.
        bytes += object.size();
        if is_held(&object) {
            objects.push(object);
        }
    }
    Answer::Owned { objects, more: horizon }
}
