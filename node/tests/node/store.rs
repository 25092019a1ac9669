use crate::{assert_mentions, eventually, genesis};
use cuttlefish_node::{
    RocksStore,
    cores::store::{Lookup, Store, Table, Write, WriteBatch, is_created},
    create_signing_store, generate_keys,
};
use std::{
    fs::{self, File},
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
    sync::Arc,
};

fn put(table: Table, key: &str, value: &[u8]) -> Write {
    Write::Put { table, key: key.into(), value: value.into() }
}

fn write(store: &RocksStore, writes: impl IntoIterator<Item = Write>) {
    store.write(&WriteBatch { writes: writes.into_iter().collect(), sync: true }).expect("a write");
}

fn keys(store: &dyn Store, table: Table, from: &str, to: &str, most: usize) -> Vec<String> {
    let mut found = Vec::new();
    store.scan(table, from.as_bytes(), to.as_bytes(), &mut |key, _| {
        found.push(String::from_utf8_lossy(key).into_owned());
        found.len() < most
    });
    found
}

fn files(folder: &Path, ending: &str) -> Vec<PathBuf> {
    let all = fs::read_dir(folder).expect("a folder").flatten().map(|file| file.path());
    all.filter(|path| path.to_string_lossy().ends_with(ending)).collect()
}

/// Counts blocks, so that space which is only reserved counts too.
fn disk_use(folder: &Path, ending: &str) -> u64 {
    files(folder, ending).iter().filter_map(|path| path.metadata().ok()).map(|file| file.blocks() * 512).sum()
}

#[test]
fn a_scan_keeps_to_its_table_and_range_before_and_after_reopening() {
    let folder = tempfile::tempdir().unwrap();
    let store = RocksStore::open(&folder).unwrap();
    write(&store, ["a1", "b1", "b2", "c"].map(|key| put(Table::Holdings, key, b"")));
    write(&store, [put(Table::Objects, "b3", b"")]);
    let check = |store: RocksStore| {
        assert_eq!(keys(&store, Table::Holdings, "b", "c", 9), ["b1", "b2"]);
        assert_eq!(keys(&store, Table::Holdings, "", "z", 1), ["a1"]);
        assert!(keys(&store, Table::Holdings, "c", "b", 9).is_empty());
    };
    check(store);
    check(RocksStore::open(&folder).unwrap());
}

#[test]
fn a_batch_applies_in_order() {
    let folder = tempfile::tempdir().unwrap();
    let (store, table) = (RocksStore::open(&folder).unwrap(), Table::Holds);
    let erase = |from: &str, to: &str| Write::DeleteRange { table, from: from.into(), to: to.into() };
    let mut writes = Vec::from(["a", "b", "c", "d"].map(|key| put(table, key, b"")));
    writes.extend([erase("a", "c"), put(table, "b", b""), erase("z", "a"), Write::Delete { table, key: "d".into() }]);
    write(&store, writes);

    assert_eq!(keys(&store, table, "", "z", 9), ["b", "c"]);
}

#[test]
fn a_snapshot_is_unmoved_by_later_writes() {
    let folder = tempfile::tempdir().unwrap();
    let store = Arc::new(RocksStore::open(&folder).unwrap());
    write(&store, [put(Table::Objects, "a", b"old")]);
    let snapshot = store.clone().snapshot();
    write(&store, [put(Table::Objects, "a", b"new"), put(Table::Objects, "b", b"new")]);
    drop(store);

    let snapshot = snapshot.snapshot();
    assert_eq!(snapshot.get(Table::Objects, b"a").unwrap(), b"old");
    assert_eq!(keys(&*snapshot, Table::Objects, "", "z", 9), ["a"]);
}

#[test]
fn a_torn_log_loses_only_whole_batches_at_its_end() {
    let folder = tempfile::tempdir().unwrap();
    let store = RocksStore::open(&folder).unwrap();
    for (key, sync) in [("a", true), ("b", false), ("c", false)] {
        let writes = vec![put(Table::Holds, key, &[1; 500]), put(Table::Objects, key, &[1; 500])];
        store.write(&WriteBatch { writes, sync }).unwrap();
    }
    drop(store);
    let log = File::options().write(true).open(files(folder.path(), ".log").iter().max().unwrap()).unwrap();
    log.set_len(log.metadata().unwrap().len() - 100).unwrap();

    let store = RocksStore::open(&folder).unwrap();
    assert_eq!(keys(&store, Table::Holds, "", "z", 9), ["a", "b"]);
    assert_eq!(keys(&store, Table::Objects, "", "z", 9), ["a", "b"]);
}

#[test]
fn a_cold_table_does_not_keep_the_log_and_a_deleted_range_gives_back_its_space() {
    let folder = tempfile::tempdir().unwrap();
    let store = RocksStore::open(&folder).unwrap();
    write(&store, [put(Table::EpochEnds, "cold", b"")]);
    for megabyte in 0..150 {
        let writes = vec![put(Table::Consensus, &format!("{megabyte:03}"), &vec![1; 1 << 20])];
        store.write(&WriteBatch { writes, sync: false }).unwrap();
    }
    eventually("the log is short", || (disk_use(folder.path(), ".log") < 80 << 20).then_some(()));
    let in_tables = || disk_use(folder.path(), ".sst") + disk_use(folder.path(), ".blob");
    assert!(in_tables() > 50 << 20);

    write(&store, [Write::DeleteRange { table: Table::Consensus, from: "0".into(), to: "2".into() }]);
    eventually("the space is free", || (in_tables() < 1 << 20).then_some(()));
    assert!(store.get(Table::EpochEnds, b"cold").is_some());
}

#[test]
fn a_signing_store_is_small_and_made_only_once() {
    let (folder, keys) = (tempfile::tempdir().unwrap(), generate_keys());
    let create = || create_signing_store(&folder, &genesis(&keys), keys.identity().public());
    create().unwrap();
    assert_mentions(create().unwrap_err(), "already holds a store");

    let store = RocksStore::open(&folder).unwrap();
    write(&store, [put(Table::Holds, "a", b"")]);
    assert!(is_created(&store));
    assert!(disk_use(folder.path(), "") < 2 << 20);
}

#[test]
fn a_store_in_use_and_a_folder_of_other_files_are_refused() {
    let folder = tempfile::tempdir().unwrap();
    let store = RocksStore::open(&folder).unwrap();
    assert_mentions(RocksStore::open(&folder).err().unwrap(), "is in use");

    drop(store);
    fs::rename(folder.path().join("CURRENT"), folder.path().join("notes.log")).unwrap();
    assert_mentions(RocksStore::open(&folder).err().unwrap(), "holds other files and no store");
}
