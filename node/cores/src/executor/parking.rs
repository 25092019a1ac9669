//! The order is not causal, so an ordered item may have to wait for an input. Which item runs next
//! depends on the order alone: always the earliest with nothing left to wait for.
//!
//! No parked item may be dropped, so one that does not fit in memory is read back from the store when it is ready.

use super::ledger::Ledger;
use crate::store::{
    Staged, Store,
    schema::{Ordered, PARKED},
};
use cuttlefish_crypto::encoding::encoded_len;
use cuttlefish_protocol::{EntryId, Input, ObjectId, Version};
use std::collections::{BTreeMap, BTreeSet};

/// An item takes one place, and one more for each so many objects that it names. A place is about 320 bytes of memory.
const OBJECTS_PER_PLACE: usize = 8;

/// An item's turn in line.
type Position = u64;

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
    places: usize,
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
    places: usize,
    /// The object versions that it names and that are not known to be there, the first last. With these in memory, a wake
    /// reads neither the item nor the inputs that it has found.
    awaited: Vec<(ObjectId, Version)>,
}

/// Every object that the item needs, with the version that the settled state must have reached.
pub(super) fn needs_of(item: &Ordered) -> impl Iterator<Item = (ObjectId, Version)> {
    let keys = match item {
        Ordered::Certificate(_) => &[],
        Ordered::Unlock(unlock) => &unlock.request.keys[..],
    };
    let inputs = item.transactions().flat_map(|transaction| &transaction.inputs).map(|input| match input {
        Input::Owned(reference) | Input::Frozen(reference) => (reference.id, reference.version),
        Input::Shared { id, initial } => (*id, *initial),
    });
    keys.iter().map(|key| (key.id, key.version)).chain(inputs)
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

    pub fn places(&self) -> usize {
        self.places
    }

    pub fn contains(&self, id: &EntryId) -> bool {
        self.ids.contains(id)
    }

    pub fn push(&mut self, item: Ordered) {
        let position = self.next;
        self.next += 1;
        self.ids.insert(item.id());
        let mut awaited: Vec<_> = needs_of(&item).collect();
        awaited.reverse();
        let places = 1 + awaited.len() / OBJECTS_PER_PLACE;
        self.places += places;
        self.items.insert(position, Parked { id: item.id(), item: Some(item), bytes: 0, places, awaited });
        self.candidates.insert(position);
        self.unsaved.insert(position);
    }

    /// Takes out the earliest item that has nothing left to wait for.
    pub fn next_ready(&mut self, ledger: &mut Ledger) -> Option<Ordered> {
        loop {
            let position = self.candidates.pop_first()?;
            let awaited = &mut self.items.get_mut(&position)?.awaited;
            while awaited.pop_if(|(id, version)| !ledger.is_future(id, *version)).is_some() {}
            let Some(&(id, version)) = awaited.last() else { return self.take(position, &ledger.staged) };
            self.waiting.insert((id, version, position));
        }
    }

    fn take(&mut self, position: Position, staged: &Staged) -> Option<Ordered> {
        let parked = self.items.remove(&position)?;
        self.ids.remove(&parked.id);
        self.bytes -= parked.bytes;
        self.places -= parked.places;
        if !self.unsaved.remove(&position) {
            self.to_delete.push(position);
        }
        let stored = || PARKED.get(staged, &position).expect("the store is corrupt: it has lost a parked item").1;
        Some(parked.item.unwrap_or_else(stored))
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
