use super::{Key, Store, Table, Write, WriteBatch};
use cuttlefish_consensus::{Storage, Writes};
use cuttlefish_crypto::Epoch;
use std::sync::Arc;

/// One epoch's part of the consensus table.
#[derive(Clone)]
pub struct EpochStorage {
    store: Arc<dyn Store>,
    prefix: Vec<u8>,
}

impl EpochStorage {
    pub fn new(store: Arc<dyn Store>, epoch: Epoch) -> Self {
        Self { store, prefix: epoch.to_key() }
    }

    pub fn batch_of(&self, Writes { entries, sync }: Writes) -> WriteBatch {
        let writes = entries.into_iter().map(|(key, value)| Write::setting(Table::Consensus, self.key(&key), value));
        WriteBatch { writes: writes.collect(), sync }
    }

    fn key(&self, key: &[u8]) -> Vec<u8> {
        [&self.prefix, key].concat()
    }
}

impl Storage for EpochStorage {
    fn get(&self, key: &[u8]) -> Option<Vec<u8>> {
        self.store.get(Table::Consensus, &self.key(key))
    }

    fn scan(&self, from: &[u8], to: &[u8], limit: usize) -> Vec<(Vec<u8>, Vec<u8>)> {
        let mut rows = Vec::new();
        self.store.scan(Table::Consensus, &self.key(from), &self.key(to), &mut |key, value| {
            rows.push((key[self.prefix.len()..].to_vec(), value.to_vec()));
            rows.len() < limit
        });
        rows.truncate(limit);
        rows
    }
}
