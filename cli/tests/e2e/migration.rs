//! The stores that release 0.1.0 wrote, migrated with a crash at every write.

use crate::harness::*;
use cuttlefish_crypto::encoding::encode;
use cuttlefish_node::{
    RocksStore,
    cores::store::{Lookup, MemoryStore, Migration, STORE_FORMAT, Store, StoreError, Table, Write, WriteBatch},
    read_genesis, read_key_file,
};
use std::sync::Arc;
use strum::IntoEnumIterator;

const ARCHIVE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/testnet-0.1.0.tar.gz");

fn rows(store: &dyn Store) -> Vec<Write> {
    let mut rows = Vec::new();
    for table in Table::iter() {
        store.scan(table, &[], &[u8::MAX; 128], &mut |key, value| {
            rows.push(Write::Put { table, key: key.into(), value: value.into() });
            true
        });
    }
    rows
}

#[test]
fn a_released_store_migrates_to_the_same_rows_whichever_write_a_crash_follows() {
    let net = Net::empty();
    Background::start(net.program("tar").args(["--extract", "--gzip", "--file", ARCHIVE])).finish().expect(0);
    let genesis = read_genesis(net.file(0, "genesis.toml")).unwrap();
    let [key, other_key] = [0, 1].map(|index| read_key_file(net.file(index, "key.toml")).unwrap().identity().public());
    let released = Arc::new(RocksStore::open(net.file(0, "store")).unwrap());
    assert_eq!(released.get(Table::Meta, b"format"), Some(encode(&1u32)));
    assert!(matches!(Migration::of(released.clone(), &genesis, other_key), Err(StoreError::OtherValidator { .. })));
    let in_memory = Arc::new(MemoryStore::default());
    in_memory.write(WriteBatch { writes: rows(&*released), sync: true });

    let on_disk = Migration::of(released.clone(), &genesis, key).unwrap();
    while let Some(batch) = on_disk.next_batch() {
        released.write(&batch).unwrap();
    }
    let expected = rows(&*released);

    let row_by_row = Migration::of(in_memory.clone(), &genesis, key).unwrap().with_rows_per_batch(1);
    while let Some(batch) = row_by_row.next_batch() {
        in_memory.write(batch);
        for surviving in [0, in_memory.unsynced_batches()] {
            let restarted = Arc::new(in_memory.after_crash(surviving));
            assert_eq!(restarted.get(Table::Meta, b"format"), Some(encode(&STORE_FORMAT)));
            let resumed = Migration::of(restarted.clone(), &genesis, key).unwrap();
            while let Some(batch) = resumed.next_batch() {
                restarted.write(batch);
            }
            assert!(rows(&*restarted) == expected);
        }
    }
    assert!(row_by_row.is_done());
}
