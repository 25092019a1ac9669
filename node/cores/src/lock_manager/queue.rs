use crate::{
    Settings, View,
    store::{Journal, Page, Staged, Store, Table, schema::Ordered},
};
use cuttlefish_crypto::{Epoch, encoding::encoded_len};
use cuttlefish_protocol::{Certificate, EntryId, Input, ObjectRef, Refusal, Transaction, UnlockDigest};
use std::{
    collections::{BTreeMap, HashMap, hash_map::Entry},
    sync::Arc,
};

pub(super) const BUSY: Refusal = Refusal::Busy { retry_after_ms: 100 };

/// How many times the limit the queue may hold and still take each kind of request.
///
/// New work stops first, so that what is already certified, and every unlock, still finds room.
#[derive(Clone, Copy)]
pub(super) enum Room {
    Transaction = 1,
    Certificate = 2,
    Unlock = 3,
}

/// The certificates and unlocks that this validator holds until they settle or die.
pub(super) struct Queue {
    items: HashMap<EntryId, Queued>,
    admitted: HashMap<ObjectRef, Arc<Certificate>>,
    unlocks_by_gas: HashMap<ObjectRef, UnlockDigest>,
    bytes: usize,
    /// It does not record removals, since the settled state shows which of its items are over.
    journal: Journal<(Ordered, bool)>,
}

struct Queued {
    item: Ordered,
    admitted: bool,
    bytes: usize,
    /// The page of the journal that holds its newest record.
    page: Page,
}

impl Queue {
    pub fn empty(epoch: Epoch) -> Self {
        Self {
            items: HashMap::new(),
            admitted: HashMap::new(),
            unlocks_by_gas: HashMap::new(),
            bytes: 0,
            journal: Journal::empty(Table::Queue, epoch),
        }
    }

    pub fn open(store: &dyn Store, view: &View) -> Self {
        let epoch = view.committee.epoch();
        let mut queue = Self::empty(epoch);
        queue.journal = Journal::replay(store, Table::Queue, epoch, |(item, admitted), page| {
            let bytes = size_of_item(&item);
            if !is_over(&item, view) {
                queue.index(item, admitted).page = page;
            }
            bytes
        });
        queue
    }

    /// In the order of their ids, each with whether it is admitted.
    pub fn items(&self) -> Vec<(Ordered, bool)> {
        let mut items: Vec<_> = self.items.values().map(|queued| (queued.item.clone(), queued.admitted)).collect();
        items.sort_by_key(|(item, _)| item.id());
        items
    }

    pub fn len(&self) -> usize {
        self.items.len()
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }

    pub fn require(&self, room: Room, settings: &Settings) -> Result<(), Refusal> {
        let fits = self.len() / (room as usize) < settings.max_unsettled
            && self.bytes / (room as usize) < settings.max_unsettled_bytes();
        if fits { Ok(()) } else { Err(BUSY) }
    }

    pub fn contains(&self, id: &EntryId) -> bool {
        self.items.contains_key(id)
    }

    /// The item, and its size.
    pub fn get(&self, id: &EntryId) -> Option<(&Ordered, usize)> {
        self.items.get(id).map(|queued| (&queued.item, queued.bytes))
    }

    /// Gives the item as it is queued, which is an earlier copy if there was one, and whether it is admitted.
    pub fn insert(&mut self, item: Ordered, admit: bool) -> (Ordered, bool) {
        let id = item.id();
        let is_changed = admit || !self.contains(&id);
        let queued = self.index(item, admit);
        let record = (queued.item.clone(), queued.admitted);
        if is_changed && let Some(queued) = self.items.get_mut(&id) {
            queued.page = self.journal.add(record.clone(), queued.bytes);
        }
        record
    }

    /// A generation is no smaller than the queue, so carrying items over at most doubles the writing.
    pub fn save(&mut self, staged: &mut Staged, journal_bytes: usize) {
        if let Some(first_kept) = self.journal.drop_older(journal_bytes.max(self.bytes), staged) {
            let mut carried: Vec<_> = self.items.iter_mut().filter(|(_, queued)| queued.page < first_kept).collect();
            carried.sort_by_key(|(id, _)| **id);
            for (_, queued) in carried {
                queued.page = self.journal.add((queued.item.clone(), queued.admitted), 0);
            }
        }
        self.journal.end_page(staged);
    }

    fn index(&mut self, item: Ordered, admit: bool) -> &mut Queued {
        let queued = match self.items.entry(item.id()) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(place) => {
                let bytes = size_of_item(&item);
                self.bytes += bytes;
                place.insert(Queued { item, admitted: false, bytes, page: 0 })
            }
        };
        match &queued.item {
            Ordered::Certificate(certificate) if admit => {
                queued.admitted = true;
                for key in certificate.transaction.owned_inputs() {
                    self.admitted.insert(*key, certificate.clone());
                }
            }
            Ordered::Certificate(_) => {}
            Ordered::Unlock(unlock) => {
                self.unlocks_by_gas.insert(unlock.request.gas, unlock.request.digest());
            }
        }
        queued
    }

    pub fn remove(&mut self, id: &EntryId) {
        let Some(queued) = self.items.remove(id) else { return };
        self.bytes -= queued.bytes;
        match &queued.item {
            Ordered::Certificate(certificate) if queued.admitted => {
                for key in certificate.transaction.owned_inputs() {
                    self.admitted.remove(key);
                }
            }
            Ordered::Certificate(_) => {}
            Ordered::Unlock(unlock) => {
                self.unlocks_by_gas.remove(&unlock.request.gas);
            }
        }
    }

    pub fn has_admitted(&self) -> bool {
        !self.admitted.is_empty()
    }

    pub fn has_admitted_on(&self, key: &ObjectRef) -> bool {
        self.admitted.contains_key(key)
    }

    /// In digest order.
    pub fn admitted_on(&self, keys: &[ObjectRef]) -> Vec<Certificate> {
        let found = keys.iter().filter_map(|key| self.admitted.get(key));
        let by_digest: BTreeMap<_, _> = found.map(|certificate| (certificate.digest(), certificate)).collect();
        by_digest.into_values().map(|certificate| Certificate::clone(certificate)).collect()
    }

    pub fn unlock_paid_by(&self, gas: &ObjectRef) -> Option<UnlockDigest> {
        self.unlocks_by_gas.get(gas).copied()
    }
}

/// Encoded, with what its transactions take beyond that in memory.
fn size_of_item(item: &Ordered) -> usize {
    encoded_len(item) + item.transactions().map(Transaction::footprint).sum::<usize>()
}

/// Whether it has settled or died.
fn is_over(item: &Ordered, view: &View) -> bool {
    match item {
        Ordered::Certificate(certificate) => {
            certificate.transaction.inputs.iter().filter_map(Input::reference).any(|key| view.standing(key).is_spent())
        }
        Ordered::Unlock(_) => view.has_settled(&item.id()),
    }
}
