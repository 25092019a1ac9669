//! The journal's files: their turns, their damage, and those that release 0.1.0 wrote.

use super::{folder::wallet, ledger::at_every_write, plans::paying, *};
use crate::{
    host::Disk,
    wallet::{
        InFlight, Wallet,
        journal::{Journal, Journals, Purpose, released::JournalFile},
    },
};
use cuttlefish_protocol::document::parse_toml;
use std::{fs, path::PathBuf};

pub(super) fn in_flight(intent: &Intent) -> InFlight {
    let Plan { transaction, inputs } = plan(intent, &[], &[coin(1, account(1), 100)]).unwrap();
    InFlight::new(SignedTransaction::new(transaction, [&key(1)]), inputs, Purpose::of(intent).unwrap())
}

pub(super) fn open(wallet: &Wallet) -> Journal {
    Journals::of(wallet, CHAIN).try_open(account(1)).unwrap().unwrap()
}

pub(super) fn path_in(wallet: &Wallet) -> PathBuf {
    wallet.path().join(format!("journal/{CHAIN}/{}.toml", account(1)))
}

/// A payment of 5, in flight.
fn released_file() -> &'static str {
    let snapshot = include_str!("snapshots/cuttlefish_client__wallet__tests__formats__journal_file.snap");
    snapshot.rsplit_once("---\n").unwrap().1
}

/// As release 0.1.0 reads a journal.
fn read_as_released(bytes: &[u8]) -> Result<usize, String> {
    parse_toml::<JournalFile>(bytes, "journal", 1).map(|file| file.in_flight.len()).map_err(|error| error.to_string())
}

fn with_three_payments() -> (tempfile::TempDir, Wallet, Vec<InFlight>) {
    let ((folder, wallet), entries) = (wallet(), Vec::from_iter((1..=3).map(|amount| in_flight(&paying(amount)))));
    let mut journal = open(&wallet);
    for entry in &entries {
        journal.add(entry.clone());
        journal.save().unwrap();
    }
    (folder, wallet, entries)
}

#[test]
fn a_journal_has_one_user_at_a_time_and_outlives_it() {
    let (_folder, wallet, entries) = with_three_payments();
    let (journal, journals) = (open(&wallet), Journals::of(&wallet, CHAIN));

    assert!(journal.entries().eq(&entries));
    assert!(journals.try_open(account(1)).unwrap().is_none());
    assert!(journals.try_open(account(2)).unwrap().is_some());
    assert!(wallet.in_flight(ChainId([8; 32])).unwrap().is_empty());
}

#[tokio::test]
async fn a_journal_of_the_first_release_migrates_whole_whatever_write_crashes() {
    let (old, new) = (in_flight(&paying(5)), in_flight(&paying(6)));
    let path = PathBuf::from(format!("{}.toml", account(1)));
    let writes = at_every_write(async |disk, is_power_cut| {
        disk.preload(&path, released_file().as_bytes());
        let open = || Journals::on(disk.clone(), PathBuf::new()).try_open(account(1)).map(Option::unwrap);
        let is_saved = open().is_ok_and(|mut journal| {
            journal.add(new.clone());
            journal.save().is_ok()
        });
        let has_crashed = disk.has_crashed();
        disk.restart(is_power_cut).unwrap();

        let mut left = Vec::new();
        disk.read(&path, 0).unwrap().read_to_end(&mut left).unwrap();
        assert!(left == released_file().as_bytes() || read_as_released(&left).is_err());
        let entries: Vec<_> = open().unwrap().entries().cloned().collect();
        assert!(entries == [old.clone(), new.clone()] || !is_saved && entries == [old.clone()]);
        has_crashed
    });
    assert_eq!(writes.await, 4);
}

#[test]
fn the_first_release_names_the_format_of_a_journal_in_use_and_reads_an_empty_one() {
    let (_folder, wallet, entries) = with_three_payments();
    let refusal = read_as_released(&fs::read(path_in(&wallet)).unwrap()).unwrap_err();
    assert!(refusal.contains("journal format 2"), "{refusal}");

    let mut journal = open(&wallet);
    entries.iter().for_each(|entry| journal.remove(entry.digest()));
    journal.save().unwrap();

    assert_eq!(read_as_released(&fs::read(path_in(&wallet)).unwrap()), Ok(0));
}

#[test]
fn a_changed_byte_is_named_or_harmless_and_never_loses_an_entry() {
    let (_folder, wallet, entries) = with_three_payments();
    let (path, mut named) = (path_in(&wallet), 0);
    let whole = fs::read(&path).unwrap();
    // Every byte of the lines' framing, and a sample of their records.
    let is_near_a_line_end = |at: &usize| whole[at.saturating_sub(12)..whole.len().min(at + 12)].contains(&b'\n');
    let positions: Vec<_> = (0..whole.len()).filter(|at| at % 37 == 0 || is_near_a_line_end(at)).collect();
    for &position in &positions {
        let mut damaged = whole.clone();
        damaged[position] ^= 1;
        fs::write(&path, damaged).unwrap();
        match wallet.in_flight_of(CHAIN, account(1)) {
            Ok(read) => assert_eq!(read, entries, "byte {position}"),
            Err(error) => named += usize::from(error.to_string().contains(&*path.to_string_lossy())),
        }
    }
    assert!(named > positions.len() / 2);

    fs::write(&path, "").unwrap();
    assert!(wallet.in_flight_of(CHAIN, account(1)).is_err());
    fs::write(&path, "format = 3\n").unwrap();
    assert!(wallet.in_flight_of(CHAIN, account(1)).unwrap_err().to_string().contains("journal format 3"));
    fs::write(&path, String::from_utf8(whole).unwrap().replace('\n', "\r\n")).unwrap();
    assert_eq!(wallet.in_flight_of(CHAIN, account(1)).unwrap(), entries);
}
