use crate::store::schema::{Ordered, Queued};
use cuttlefish_crypto::{Timestamp, encoding::encoded_len};
use cuttlefish_protocol::{Certificate, EntryId, ObjectRef, Refusal, UnlockDigest};
use std::{
    collections::{BTreeMap, HashMap},
    sync::Arc,
};

/// Bytes that go with each item of the limit.
const BYTES_PER_ITEM: usize = 2048;
const MIN_BYTES: usize = 1 << 20;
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
#[derive(Default)]
pub(super) struct Queue {
    /// Each with its encoded size.
    items: HashMap<EntryId, (Queued, usize)>,
    admitted: HashMap<ObjectRef, Arc<Certificate>>,
    unlocks_by_gas: HashMap<ObjectRef, UnlockDigest>,
    bytes: usize,
}

impl Queue {
    pub fn len(&self) -> usize {
        self.items.len()
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }

    pub fn require(&self, room: Room, max_unsettled: usize) -> Result<(), Refusal> {
        let bytes = max_unsettled.saturating_mul(BYTES_PER_ITEM).max(MIN_BYTES);
        let fits = self.len() / (room as usize) < max_unsettled && self.bytes / (room as usize) < bytes;
        if fits { Ok(()) } else { Err(BUSY) }
    }

    pub fn contains(&self, id: &EntryId) -> bool {
        self.items.contains_key(id)
    }

    /// With its encoded size.
    pub fn get(&self, id: &EntryId) -> Option<(&Ordered, usize)> {
        self.items.get(id).map(|(queued, bytes)| (&queued.item, *bytes))
    }

    /// Gives the item as it is queued, which is an earlier copy if there was one.
    pub fn insert(&mut self, item: Ordered, admit: bool, since: Timestamp) -> Queued {
        let (queued, _) = self.items.entry(item.id()).or_insert_with(|| {
            let bytes = encoded_len(&item);
            self.bytes += bytes;
            (Queued { item, since, admitted: false }, bytes)
        });
        match &queued.item {
            Ordered::Certificate(certificate) if admit => {
                queued.admitted = true;
                self.admitted.extend(certificate.transaction.owned_inputs().map(|key| (*key, certificate.clone())));
            }
            Ordered::Certificate(_) => {}
            Ordered::Unlock(unlock) => _ = self.unlocks_by_gas.insert(unlock.request.gas, unlock.request.digest()),
        }
        queued.clone()
    }

    /// Gives the time at which it was queued.
    pub fn remove(&mut self, id: &EntryId) -> Option<Timestamp> {
        let (queued, bytes) = self.items.remove(id)?;
        self.bytes -= bytes;
        match &queued.item {
            Ordered::Certificate(certificate) if queued.admitted => {
                certificate.transaction.owned_inputs().for_each(|key| _ = self.admitted.remove(key));
            }
            Ordered::Certificate(_) => {}
            Ordered::Unlock(unlock) => _ = self.unlocks_by_gas.remove(&unlock.request.gas),
        }
        Some(queued.since)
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
