//! How much one answer holds.

use crate::store::{Lookup, schema};
use cuttlefish_crypto::encoding::encoded_len;
use cuttlefish_protocol::{Effects, Entry, EntryId, Object, Receipt, wire::SnapshotChunk};
use std::collections::BTreeSet;

/// A page ends with the element that reaches this size.
pub(crate) const PAGE_BYTES: usize = 512 << 10;
const PAGE_ELEMENTS: usize = 2048;

pub(crate) fn page<T: serde::Serialize>(elements: impl Iterator<Item = T>) -> Vec<T> {
    let mut bytes = 0;
    let fits = |element: &T| {
        let had_room = bytes < PAGE_BYTES;
        bytes += encoded_len(element);
        had_room
    };
    elements.take_while(fits).collect()
}

/// As many as fit in a page, which saves the client a round trip.
pub(crate) fn effects_of_spends(store: &(impl Lookup + ?Sized), receipt: &Receipt) -> Vec<Effects> {
    let spenders: BTreeSet<_> = receipt.spends.iter().map(|spend| EntryId::Transaction(spend.transaction)).collect();
    let effects = spenders.iter().filter_map(|id| match schema::settled(store, id)?.entry {
        Entry::Transaction { effects, .. } => Some(effects),
        Entry::Unlock(_) => None,
    });
    page(effects)
}

/// Only a snapshot's last chunk is not full, so a peer cannot drip one out.
pub(crate) fn is_full(chunk: &SnapshotChunk) -> bool {
    has_page(chunk, chunk.objects.iter().map(Object::size).sum())
}

pub(crate) fn has_page(chunk: &SnapshotChunk, bytes: usize) -> bool {
    chunk.objects.len() + chunk.events.len() >= PAGE_ELEMENTS || bytes >= PAGE_BYTES
}
