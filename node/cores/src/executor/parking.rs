//! The order is not causal, so an ordered item may have to wait for an input. Which item runs next
//! depends on the order alone: always the earliest with nothing left to wait for.

use crate::store::{
    Staged, Store,
    schema::{Ordered, PARKED},
};
use cuttlefish_crypto::encoding::encoded_len;
use cuttlefish_protocol::{EntryId, ObjectId, Version};
use std::collections::{BTreeMap, BTreeSet};

/// An item's place in line.
pub(super) type Position = u64;

#[derive(Default)]
pub(super) struct Parking {
    items: BTreeMap<Position, Parked>,
    /// The size of those that have been written.
    bytes: usize,
    ids: BTreeSet<EntryId>,
    /// Each waiting item, under one object version that it lacks.
    waiting: BTreeSet<(ObjectId, Version, Position)>,
    /// Those that may have nothing left to wait for.
    candidates: BTreeSet<Position>,
    /// Most items leave within the step that brought them, and are never written.
    unsaved: BTreeSet<Position>,
    to_delete: Vec<Position>,
    next: Position,
}

struct Parked {
    item: Ordered,
    /// How many of its first inputs are known to be there. Without it, an item would read them all at each wake.
    present: usize,
    /// Zero until it is written.
    bytes: usize,
}

impl Parking {
    pub fn open(store: &dyn Store) -> Self {
        let mut parking = Self::default();
        PARKED.scan(store, &(), &[], |_, (position, item)| {
            parking.next = position;
            parking.push(item);
            parking.weigh(position);
            true
        });
        parking.unsaved.clear();
        parking
    }

    pub fn len(&self) -> usize {
        self.items.len()
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }

    pub fn contains(&self, id: &EntryId) -> bool {
        self.ids.contains(id)
    }

    pub fn push(&mut self, item: Ordered) {
        let position = self.next;
        self.next += 1;
        self.ids.insert(item.id());
        self.items.insert(position, Parked { item, present: 0, bytes: 0 });
        self.candidates.insert(position);
        self.unsaved.insert(position);
    }

    /// With how many of its inputs are known to be there. The caller must then `wait` for it or `remove` it.
    pub fn next_candidate(&mut self) -> Option<(Position, Ordered, usize)> {
        let position = self.candidates.pop_first()?;
        let parked = self.items.get(&position)?;
        Some((position, parked.item.clone(), parked.present))
    }

    pub fn wait(&mut self, position: Position, present: usize, id: ObjectId, version: Version) {
        if let Some(parked) = self.items.get_mut(&position) {
            parked.present = present;
        }
        self.waiting.insert((id, version, position));
    }

    pub fn remove(&mut self, position: Position) {
        if let Some(parked) = self.items.remove(&position) {
            self.ids.remove(&parked.item.id());
            self.bytes -= parked.bytes;
        }
        if !self.unsaved.remove(&position) {
            self.to_delete.push(position);
        }
    }

    /// The settled object has reached `version`.
    pub fn wake(&mut self, id: ObjectId, version: Version) {
        let woken = self.waiting.extract_if((id, Version(0), 0)..=(id, version, Position::MAX), |_| true);
        self.candidates.extend(woken.map(|(_, _, position)| position));
    }

    pub fn save(&mut self, staged: &mut Staged) {
        for position in self.to_delete.drain(..) {
            staged.delete(&PARKED, &position);
        }
        for position in std::mem::take(&mut self.unsaved) {
            staged.put(&PARKED, &position, &(position, self.items[&position].item.clone()));
            self.weigh(position);
        }
    }

    fn weigh(&mut self, position: Position) {
        if let Some(parked) = self.items.get_mut(&position) {
            parked.bytes = encoded_len(&parked.item);
            self.bytes += parked.bytes;
        }
    }
}
