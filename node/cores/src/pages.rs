//! How much one answer holds.

use crate::store::{Lookup, schema};
use cuttlefish_crypto::encoding::encoded_len;
use cuttlefish_protocol::{Effects, Entry, EntryId, Object, Receipt, wire::SnapshotChunk};
use std::collections::BTreeSet;

/// A page ends with the element that reaches this size.
pub(crate) const PAGE_BYTES: usize = 512 << 10;
pub(crate) const PAGE_ELEMENTS: usize = 2048;
/// Whoever asked has a BLS signature to check for each.
pub(crate) const PAGE_CHECKPOINTS: usize = 64;
/// These need only be hashed.
pub(crate) const PAGE_ANCESTORS: u64 = 1024;

/// Takes no element from the iterator that it does not give.
pub(crate) fn page<T: serde::Serialize>(elements: impl Iterator<Item = T>) -> Vec<T> {
    let (mut page, mut bytes) = (Vec::new(), 0);
    for element in elements {
        bytes += encoded_len(&element);
        page.push(element);
        if bytes >= PAGE_BYTES {
            break;
        }
    }
    page
}

/// Those in a page of entries, which saves the client a round trip. The transactions count too, since they are read.
pub(crate) fn effects_of_spends(store: &(impl Lookup + ?Sized), receipt: &Receipt) -> Vec<Effects> {
    let spenders: BTreeSet<_> = receipt.spends.iter().map(|spend| EntryId::Transaction(spend.transaction)).collect();
    let entries = page(spenders.iter().filter_map(|id| Some(schema::settled(store, id)?.entry)));
    let effects = entries.into_iter().filter_map(|entry| match entry {
        Entry::Transaction { effects, .. } => Some(effects),
        Entry::Unlock(_) => None,
    });
    effects.collect()
}

/// Only a snapshot's last chunk is not full, so a peer cannot drip one out.
pub(crate) fn is_full(chunk: &SnapshotChunk) -> bool {
    has_page(chunk, chunk.objects.iter().map(Object::size).sum())
}

pub(crate) fn has_page(chunk: &SnapshotChunk, bytes: usize) -> bool {
    chunk.objects.len() + chunk.events.len() >= PAGE_ELEMENTS || bytes >= PAGE_BYTES
}
