//! The order is not causal, so an ordered item may have to wait for an input. Which item runs next
//! depends on the order alone: always the earliest with nothing left to wait for.
//!
//! No parked item may be dropped, so those that do not fit in memory are read back from the store when they wake.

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
    ids: BTreeSet<EntryId>,
    /// Each waiting item, under one object version that it lacks.
    waiting: BTreeSet<(ObjectId, Version, Position)>,
    /// Those that may have nothing left to wait for.
    candidates: BTreeSet<Position>,
    /// Most items leave within the step that brought them, and are never written.
    unsaved: BTreeSet<Position>,
    to_delete: Vec<Position>,
    next: Position,
    /// The size of the written items that are also in memory.
    bytes: usize,
    max_bytes: usize,
}

struct Parked {
    id: EntryId,
    /// `None` if only the store has it.
    item: Option<Ordered>,
    /// Its share of [`Parking::bytes`].
    bytes: usize,
    /// How many of its first inputs are known to be there. Without it, an item would read them all at each wake.
    present: usize,
}

impl Parking {
    pub fn open(store: &dyn Store, max_bytes: usize) -> Self {
        let mut parking = Self { max_bytes, ..Self::default() };
        PARKED.scan(store, &(), &[], |_, (position, item)| {
            parking.next = position;
            parking.push(item);
            parking.keep_if_it_fits(position);
            true
        });
        parking.unsaved.clear();
        parking
    }

    pub fn clear(&mut self) {
        *self = Self { max_bytes: self.max_bytes, ..Self::default() };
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
        self.items.insert(position, Parked { id: item.id(), item: Some(item), bytes: 0, present: 0 });
        self.candidates.insert(position);
        self.unsaved.insert(position);
    }

    /// With how many of its inputs are known to be there. The caller must then `wait` for it or `remove` it.
    pub fn next_candidate(&mut self, staged: &Staged) -> Option<(Position, Ordered, usize)> {
        let position = self.candidates.pop_first()?;
        let parked = &self.items[&position];
        let item = match &parked.item {
            Some(item) => item.clone(),
            None => PARKED.get(staged, &position).expect("the store is corrupt: it has lost a parked item").1,
        };
        Some((position, item, parked.present))
    }

    pub fn wait(&mut self, position: Position, present: usize, id: ObjectId, version: Version) {
        if let Some(parked) = self.items.get_mut(&position) {
            parked.present = present;
        }
        self.waiting.insert((id, version, position));
    }

    pub fn remove(&mut self, position: Position) {
        if let Some(parked) = self.items.remove(&position) {
            self.ids.remove(&parked.id);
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
            if let Some(item) = &self.items[&position].item {
                staged.put(&PARKED, &position, &(position, item.clone()));
            }
            self.keep_if_it_fits(position);
        }
    }

    /// For an item that the store has.
    fn keep_if_it_fits(&mut self, position: Position) {
        let Some(parked) = self.items.get_mut(&position) else { return };
        let bytes = parked.item.as_ref().map_or(0, encoded_len);
        if self.bytes + bytes <= self.max_bytes {
            parked.bytes = bytes;
            self.bytes += bytes;
        } else {
            parked.item = None;
        }
    }
}
