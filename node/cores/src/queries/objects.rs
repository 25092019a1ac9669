//! Objects as a client should see them: the settled state with the overlay on top.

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
use std::collections::BTreeMap;

const PAGE_OBJECTS: usize = 512;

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

pub(super) fn owned(view: &View, holder: Address, after: Option<ObjectId>) -> Answer {
    // Candidates in id order, each with the object if the overlay has it.
    let mut candidates = BTreeMap::new();
    let from = after.map(|after| (holder, after).past_prefix()).unwrap_or_default();
    HOLDINGS.scan(&*view.settled, &holder, &from, |key, ()| {
        candidates.extend(key.last_chunk().map(|id| (ObjectId(*id), None)));
        candidates.len() <= PAGE_OBJECTS
    });
    let unsettled = view.overlay.newest().filter(|object| object.holder() == Some(holder) && Some(object.id) > after);
    candidates.extend(unsettled.map(|object| (object.id, Some(object.clone()))));

    let (mut objects, mut bytes, mut last) = (Vec::new(), 0, None);
    for (count, (id, object)) in candidates.into_iter().enumerate() {
        if count == PAGE_OBJECTS || bytes >= PAGE_BYTES {
            return Answer::Owned { objects, more: last };
        }
        last = Some(id);
        let Some(object) = object.or_else(|| last_version(view, id)) else { continue };
        // One that the overlay has deleted or given away was read all the same.
        bytes += object.size();
        if object.holder() == Some(holder) && view.overlay.consumer(&object.reference()).is_none() {
            objects.push(object);
        }
    }
    Answer::Owned { objects, more: None }
}
