//! Damage to RocksDB's real files. A store either has every synced write, or says that it is damaged.

use crate::{assert_mentions, eventually, genesis};
use cuttlefish_crypto::{PublicKey, ValidatorKeys};
use cuttlefish_node::{
    Limits, NodeError, RocksStore, copy_store,
    cores::store::{Lookup, Store, Table, Write, WriteBatch},
    create_signing_store, restore_store,
};
use std::{collections::BTreeMap, fs, path::Path, sync::Arc};
use tempfile::TempDir;

/// RocksDB writes its log and its manifest in blocks of this size.
const BLOCK: usize = 32 << 10;
const RECORD_HEADER: usize = 7;
const TABLES: [Table; 3] = [Table::Votes, Table::Holds, Table::Consensus];

type Files = BTreeMap<String, Vec<u8>>;

fn keys() -> ValidatorKeys {
    ValidatorKeys::from_seed([1; 32])
}

fn key() -> PublicKey {
    keys().identity().public()
}

fn start(store: &Path) -> Arc<RocksStore> {
    RocksStore::open_for(store, &Limits::default(), &genesis(&keys()), key()).unwrap()
}

fn may_sign(store: &RocksStore) -> bool {
    store.get(Table::Meta, b"signs-from").is_some()
}

fn read_files(folder: &Path) -> Files {
    let files = fs::read_dir(folder).unwrap().flatten().filter(|file| file.path().is_file());
    files.filter_map(|file| Some((file.file_name().into_string().unwrap(), fs::read(file.path()).ok()?))).collect()
}

fn write_files(folder: &Path, files: &Files) {
    fs::create_dir_all(folder).unwrap();
    for (name, bytes) in files {
        fs::write(folder.join(name), bytes).unwrap();
    }
}

fn named<'a>(files: &'a Files, part: &'a str) -> impl Iterator<Item = (&'a String, &'a Vec<u8>)> {
    files.iter().filter(move |(name, _)| name.contains(part))
}

/// A validator's store, with what was synced to it.
struct Sample {
    home: TempDir,
    promises: u8,
}

impl Sample {
    fn new() -> Self {
        let sample = Self { home: tempfile::tempdir().unwrap(), promises: 0 };
        create_signing_store(sample.path(), &genesis(&keys()), key()).unwrap();
        sample
    }

    fn path(&self) -> std::path::PathBuf {
        self.home.path().join("store")
    }

    /// The values are large enough for blob files, and for the log to span several blocks.
    fn promise(&mut self, store: &RocksStore, count: u8) {
        for _ in 0..count {
            let number = self.promises;
            let writes = TABLES.map(|table| Write::Put { table, key: vec![1, number], value: vec![number; 5000] });
            store.write(&WriteBatch { writes: writes.into(), sync: true }).unwrap();
            self.promises += 1;
        }
    }

    /// Many range deletions make RocksDB flush at the next write.
    fn flush(&mut self, store: &RocksStore) {
        let logs = || Vec::from_iter(named(&read_files(&self.path()), ".log").map(|(name, _)| name.clone()));
        let before = logs();
        let erase = |_| Write::DeleteRange { table: Table::Queue, from: vec![0], to: vec![1] };
        for _ in 0..2 {
            store.write(&WriteBatch { writes: (0..200).map(erase).collect(), sync: true }).unwrap();
        }
        store.write(&WriteBatch { writes: vec![erase(0)], sync: true }).unwrap();
        eventually("the old log is gone", || logs().iter().all(|log| !before.contains(log)).then_some(()));
    }

    /// Whether a store with these files opens. If it does, it must have every promise.
    #[track_caller]
    fn opens_with(&self, files: &Files, damage: &str) -> bool {
        let folder = tempfile::tempdir().unwrap();
        write_files(folder.path(), files);
        match RocksStore::open(&folder) {
            Ok(store) => {
                for table in TABLES {
                    let mut found = 0;
                    store.scan(table, &[1], &[2], &mut |key, value| {
                        found += u8::from(value == [key[1]; 5000]);
                        true
                    });
                    assert_eq!(found, self.promises, "{damage}: it opened without all of {table:?}");
                }
                assert!(may_sign(&store), "{damage}");
                true
            }
            Err(NodeError::StoreDamaged { .. }) => {
                assert!(read_files(folder.path()) == *files, "{damage}: the files were changed");
                false
            }
            Err(other) => panic!("{damage}: {other}"),
        }
    }

    #[track_caller]
    fn opens_after(&self, files: &Files, name: &str, damage: &str, change: impl FnOnce(&mut Vec<u8>)) -> bool {
        let mut files = files.clone();
        change(files.get_mut(name).unwrap());
        self.opens_with(&files, &format!("{name} {damage}"))
    }
}

/// A store with table files from a restart and from a flush, and a log. Also gives its files at two earlier moments.
fn lived_in() -> (Sample, Files, [Files; 2]) {
    let mut sample = Sample::new();
    sample.promise(&start(&sample.path()), 2);
    let before_the_restart = read_files(&sample.path());
    let store = start(&sample.path());
    sample.promise(&store, 2);
    let before_the_flush = read_files(&sample.path());
    sample.flush(&store);
    sample.promise(&store, 8);
    drop(store);
    let files = read_files(&sample.path());
    assert!(sample.opens_with(&files, "none"));
    (sample, files, [before_the_restart, before_the_flush])
}

/// Where each record of a log or manifest starts.
fn record_starts(bytes: &[u8]) -> Vec<usize> {
    let (mut starts, mut at) = (Vec::new(), 0);
    while at < bytes.len() {
        starts.push(at);
        at += RECORD_HEADER + usize::from(u16::from_le_bytes([bytes[at + 4], bytes[at + 5]]));
        if BLOCK - at % BLOCK < RECORD_HEADER {
            at = at.next_multiple_of(BLOCK);
        }
    }
    starts
}

#[test]
fn any_damage_to_a_synced_record_of_the_log_is_found() {
    let (sample, files, _) = lived_in();
    let (name, log) = named(&files, ".log").next().unwrap();
    let starts = record_starts(log);
    assert!(starts.len() > 8);

    for (start, end) in starts.iter().copied().zip(starts.iter().copied().skip(1).chain([log.len()])) {
        let refuses = |damage, change: &dyn Fn(&mut Vec<u8>)| {
            assert!(!sample.opens_after(&files, name, &format!("{damage} at {start}"), change), "{damage} at {start}");
        };
        refuses("cut at a boundary", &|log| log.truncate(start));
        refuses("cut inside a record", &|log| log.truncate(start + RECORD_HEADER + 1));
        refuses("a flipped length", &|log| log[start + 5] ^= 0x40);
        refuses("a flipped bit", &|log| log[start + RECORD_HEADER] ^= 1);
        refuses("zeroed", &|log| log[start..end].fill(0));
    }
}

/// RocksDB skips zeroes without a word, and goes on if the next block starts with a whole record.
#[test]
fn a_hole_in_the_log_is_found_though_the_last_write_is_there() {
    let sample = Sample::new();
    let store = start(&sample.path());
    let log =
        || named(&read_files(&sample.path()), ".log").map(|(name, log)| (name.clone(), log.len())).next().unwrap();
    let put = |bytes| {
        let writes = vec![Write::Put { table: Table::Queue, key: vec![1], value: vec![1; bytes] }];
        store.write(&WriteBatch { writes, sync: true }).unwrap();
    };
    put(1000);
    let before = log().1;
    put(1000);
    let (name, first) = log();
    let overhead = first - before - 1000;
    put(BLOCK - first - overhead - 4);
    assert!((BLOCK - RECORD_HEADER + 1..=BLOCK).contains(&log().1), "the block ends at {}", log().1);
    put(1000);
    drop(store);

    let mut files = read_files(&sample.path());
    files.get_mut(&name).unwrap()[first..BLOCK].fill(0);
    write_files(&sample.path(), &files);

    assert_mentions(RocksStore::open(sample.path()).err().unwrap(), "earlier writes are missing");
}

#[test]
fn a_manifest_that_is_cut_or_flipped_at_any_record_loses_nothing_unnoticed() {
    let (sample, files, _) = lived_in();
    let (name, manifest) = named(&files, "MANIFEST").next().unwrap();

    for start in record_starts(manifest) {
        sample.opens_after(&files, name, &format!("cut at {start}"), |manifest| manifest.truncate(start));
        sample.opens_after(&files, name, &format!("flipped at {start}"), |manifest| manifest[start + 5] ^= 0x40);
    }
}

/// With no later write, nothing but the manifest's length shows that tables flushed on opening are gone from it.
#[test]
fn a_manifest_cut_just_after_a_restart_loses_nothing_unnoticed() {
    let mut sample = Sample::new();
    sample.promise(&start(&sample.path()), 2);
    drop(start(&sample.path()));
    let files = read_files(&sample.path());
    let (name, manifest) = named(&files, "MANIFEST").next().unwrap();

    for start in record_starts(manifest) {
        sample.opens_after(&files, name, &format!("cut at {start}"), |manifest| manifest.truncate(start));
    }
}

#[test]
fn a_file_that_is_removed_cut_or_flipped_is_found() {
    let (sample, files, _) = lived_in();
    let parts = [".log", ".sst", ".blob", "MANIFEST", "CURRENT", "SYNCED"];

    for part in parts {
        assert!(named(&files, part).next().is_some(), "there is no {part}");
        for (name, bytes) in named(&files, part) {
            let mut without = files.clone();
            without.remove(name);
            assert!(!sample.opens_with(&without, &format!("{name} removed")), "{name} was not missed");
            assert!(!sample.opens_after(&files, name, "emptied", Vec::clear), "{name} may be empty");
            assert!(!sample.opens_after(&files, name, "halved", |bytes| bytes.truncate(bytes.len() / 2)), "{name}");
            for at in [0, bytes.len() / 2] {
                sample.opens_after(&files, name, &format!("flipped at {at}"), |bytes| bytes[at] ^= 4);
            }
        }
    }
}

#[test]
fn files_that_are_put_back_from_an_earlier_moment_are_found() {
    let (sample, files, earlier) = lived_in();

    for old in earlier {
        for parts in [&["MANIFEST", "CURRENT"][..], &[".log"], &["MANIFEST", "CURRENT", ".log", ".sst", ".blob"]] {
            let is_put_back = |name: &String| parts.iter().any(|part| name.contains(part));
            let mut mixed = files.clone();
            mixed.retain(|name, _| !is_put_back(name));
            mixed.extend(old.clone().into_iter().filter(|(name, _)| is_put_back(name)));

            assert!(!sample.opens_with(&mixed, "put back"), "{parts:?}");
        }
    }
}

#[test]
fn whatever_a_power_cut_does_to_the_unsynced_end_of_the_log_is_an_ordinary_restart() {
    let mut sample = Sample::new();
    let store = start(&sample.path());
    sample.promise(&store, 3);
    let synced = named(&read_files(&sample.path()), ".log").next().unwrap().1.len();
    for number in 0..3 {
        let writes = vec![Write::Put { table: Table::Queue, key: vec![number], value: vec![7; 20_000] }];
        store.write(&WriteBatch { writes, sync: false }).unwrap();
    }
    drop(store);
    let files = read_files(&sample.path());
    let (name, log) = named(&files, ".log").next().unwrap();

    for at in [synced, synced + 3, synced + 30_000, log.len() - 1] {
        assert!(sample.opens_after(&files, name, "torn", |log| log.truncate(at)));
        assert!(sample.opens_after(&files, name, "zeroed", |log| log[at..].fill(0)));
        assert!(sample.opens_after(&files, name, "garbled", |log| log[at] ^= 0x55));
    }
}

#[test]
fn a_validator_sets_each_damaged_store_aside_untouched_and_does_not_sign() {
    let mut sample = Sample::new();
    for aside in ["damaged-1", "damaged-2"] {
        sample.promise(&start(&sample.path()), 2);
        let mut files = read_files(&sample.path());
        files.iter_mut().find(|(name, _)| name.ends_with(".log")).unwrap().1[100] ^= 1;
        write_files(&sample.path(), &files);

        assert!(!may_sign(&start(&sample.path())));

        let mut kept = read_files(&sample.path().join(aside));
        assert_mentions(String::from_utf8(kept.remove("DAMAGED").unwrap()).unwrap(), "was synced");
        assert!(kept == files);
    }
    drop(start(&sample.path()));
    assert!(!sample.path().join("damaged-3").exists());
}

#[test]
fn setting_aside_goes_on_after_a_crash() {
    let mut sample = Sample::new();
    sample.promise(&start(&sample.path()), 2);
    let (files, aside) = (read_files(&sample.path()), sample.path().join("damaged-1"));
    fs::write(sample.path().join("DAMAGED"), "a finding\n").unwrap();
    fs::create_dir(&aside).unwrap();
    fs::rename(sample.path().join("IDENTITY"), aside.join("IDENTITY")).unwrap();

    assert!(!may_sign(&start(&sample.path())));

    assert_eq!(read_files(&aside).len(), files.len() + 1);
}

#[test]
fn a_whole_folder_that_is_put_back_does_not_sign_unless_it_is_restored_on_purpose() {
    let mut sample = Sample::new();
    let (path, backup) = (sample.path(), sample.home.path().join("backup"));
    sample.promise(&start(&path), 1);
    copy_store(&path, &backup).unwrap();

    for _ in 0..2 {
        sample.promise(&start(&path), 1);
        restore_store(&backup, &path).unwrap();
        let restored = start(&path);
        assert!(may_sign(&restored));
        assert_eq!([0, 1].map(|number| restored.get(Table::Votes, &[1, number]).is_some()), [true, false]);
    }

    sample.promise(&start(&path), 1);
    // The second time, the store that it replaces is itself a replacement.
    for _ in 0..2 {
        fs::remove_dir_all(&path).unwrap();
        write_files(&path, &read_files(&backup));
        assert!(!may_sign(&start(&path)));
        assert_mentions(fs::read_to_string(path.join("damaged-1/DAMAGED")).unwrap(), "an old copy");
    }
}

#[test]
fn another_validators_damaged_store_is_refused_and_not_set_aside() {
    let sample = Sample::new();
    fs::remove_file(sample.path().join("SYNCED")).unwrap();
    let stranger = ValidatorKeys::from_seed([2; 32]).identity().public();

    let refused = RocksStore::open_for(&sample.path(), &Limits::default(), &genesis(&keys()), stranger);

    assert_mentions(refused.err().unwrap(), "the store belongs to validator");
    assert!(sample.path().join("CURRENT").exists());
}

#[test]
fn what_another_validator_left_beside_the_folder_does_not_count_against_a_new_store() {
    let mut sample = Sample::new();
    sample.promise(&start(&sample.path()), 3);
    fs::remove_dir_all(sample.path()).unwrap();
    let successor = ValidatorKeys::from_seed([2; 32]);
    let (genesis, key) = (genesis(&successor), successor.identity().public());

    create_signing_store(sample.path(), &genesis, key).unwrap();

    assert!(may_sign(&RocksStore::open_for(&sample.path(), &Limits::default(), &genesis, key).unwrap()));
}
