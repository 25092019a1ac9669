use super::{Key, Lookup, Store, Table, Write, WriteBatch, typed::Typed};
use cuttlefish_crypto::encoding::encode;
use serde::{Serialize, de::DeserializeOwned};
use std::{collections::BTreeMap, sync::Arc};

/// A step's writes so far, readable on top of the store.
pub(crate) struct Staged {
    store: Arc<dyn Store>,
    /// Applied before `changes`.
    cleared: Vec<(Table, Vec<u8>)>,
    changes: BTreeMap<Table, BTreeMap<Vec<u8>, Option<Vec<u8>>>>,
}

impl Staged {
    pub fn new(store: Arc<dyn Store>) -> Self {
        Self { store, cleared: Vec::new(), changes: BTreeMap::new() }
    }

    pub fn put<K: Key, V: Serialize + DeserializeOwned>(&mut self, typed: &Typed<K, V>, key: &K, value: &V) {
        self.set(typed.table, typed.key(key), Some(encode(value)));
    }

    pub fn delete<K: Key, V: DeserializeOwned>(&mut self, typed: &Typed<K, V>, key: &K) {
        self.set(typed.table, typed.key(key), None);
    }

    pub(super) fn set(&mut self, table: Table, key: Vec<u8>, value: Option<Vec<u8>>) {
        self.changes.entry(table).or_default().insert(key, value);
    }

    /// Deletes every key below `end`.
    pub fn clear_below(&mut self, table: Table, end: Vec<u8>) {
        if let Some(changes) = self.changes.get_mut(&table) {
            *changes = changes.split_off(&end);
        }
        self.cleared.push((table, end));
    }

    pub fn clear(&mut self, table: Table) {
        self.clear_below(table, ().past_prefix());
    }

    pub fn take(&mut self, sync: bool) -> WriteBatch {
        let mut writes: Vec<_> =
            self.cleared.drain(..).map(|(table, to)| Write::DeleteRange { table, from: Vec::new(), to }).collect();
        for (table, changes) in std::mem::take(&mut self.changes) {
            writes.extend(changes.into_iter().map(|(key, value)| Write::setting(table, key, value)));
        }
        WriteBatch { writes, sync }
    }
}

impl Lookup for Staged {
    fn get(&self, table: Table, key: &[u8]) -> Option<Vec<u8>> {
        if let Some(changed) = self.changes.get(&table).and_then(|changes| changes.get(key)) {
            return changed.clone();
        }
        let is_cleared = self.cleared.iter().any(|(cleared, end)| *cleared == table && key < &end[..]);
        if is_cleared { None } else { self.store.get(table, key) }
    }
}
