use super::Net;
use cuttlefish_node::{
    RocksStore,
    cores::store::{Store, Table, Write, WriteBatch},
};

impl Net {
    /// Rewrites the one record of a stopped validator whose key ends in `key_end`.
    pub fn tamper(&self, index: usize, table: Table, key_end: &[u8], change: impl FnOnce(Vec<u8>) -> Vec<u8>) {
        let store = RocksStore::open(self.file(index, "store")).unwrap();
        let mut found = Vec::new();
        store.scan(table, &[], &[u8::MAX; 64], &mut |key, value| {
            found.extend(key.ends_with(key_end).then(|| (key.to_vec(), value.to_vec())));
            true
        });
        let [(key, value)] = found.try_into().expect("exactly one record has such a key");
        store.write(&WriteBatch { writes: vec![Write::Put { table, key, value: change(value) }], sync: true }).unwrap();
    }
}
