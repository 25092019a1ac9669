//! What each account has sent and not seen the end of. It is on disk before anything is sent.
//!
//! A wallet has a folder `journal/CHAIN`, with `PAYER.toml` for each account that pays fees, and one `orders.log` for
//! the idempotency keys of them all.

mod entry;
mod log;
mod orders;
pub(super) mod released;

pub(super) use entry::{Claim, Purpose};
pub use entry::{InFlight, MAX_KEY_BYTES};
pub(super) use orders::{List, Orders, Outcome};

use super::{
    StoreError, Wallet,
    disk::{Disk, FileSystem, Lock, MemoryDisk},
    files,
};
use cuttlefish_crypto::{ChainId, Digest};
use cuttlefish_protocol::{
    Address, TxDigest,
    document::{DocumentError, parse_toml},
};
use log::Log;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use std::{
    collections::BTreeMap,
    io::Read,
    path::{Path, PathBuf},
    sync::Arc,
};

/// A log is written anew when it has grown by this much.
const MAX_GROWTH_BYTES: u64 = 8 << 20;
/// That release reads no more.
const MAX_RELEASED_BYTES: u64 = 16 << 20;

/// One wallet's journals for one chain. Clones share what has been read of the idempotency keys.
#[derive(Clone)]
pub(super) struct Journals {
    disk: Arc<dyn Disk>,
    folder: PathBuf,
    pub orders: Arc<Mutex<Orders>>,
}

#[derive(Serialize, Deserialize)]
enum Change {
    Sent(Box<InFlight>),
    GivenUp { transaction: TxDigest, in_doubt: bool },
    Over(TxDigest),
}

/// One account's journal. While it lives nobody else has it; the lock dies with the process.
///
/// A change counts here at once, and is on disk after the next [`save`](Self::save).
pub(super) struct Journal {
    /// Oldest first.
    entries: Vec<InFlight>,
    /// For each key, its transaction.
    keyed: BTreeMap<Digest, TxDigest>,
    unsaved: Vec<Change>,
    /// Transactions that have run, and stay until their owner has been told.
    unreported: Vec<TxDigest>,
    log: Log,
    length_at_start: u64,
    _lock: Option<Lock>,
}

impl Wallet {
    /// The accounts that have ever paid a fee on `chain` from this wallet, with what each has in flight.
    pub fn in_flight(&self, chain: ChainId) -> Result<Vec<(Address, Vec<InFlight>)>, StoreError> {
        self.payers(chain)?.into_iter().map(|payer| Ok((payer, self.in_flight_of(chain, payer)?))).collect()
    }

    /// The accounts that have ever paid a fee on `chain` from this wallet.
    pub fn payers(&self, chain: ChainId) -> Result<Vec<Address>, StoreError> {
        let paths = files::documents_in(&Journals::of(self, chain).folder)?;
        Ok(paths.iter().filter_map(|path| path.file_stem()?.to_str()?.parse().ok()).collect())
    }

    /// What one account has in flight. Another account's damaged journal does not stop it.
    pub fn in_flight_of(&self, chain: ChainId, payer: Address) -> Result<Vec<InFlight>, StoreError> {
        Ok(Journals::of(self, chain).read(payer, None)?.entries)
    }
}

impl Journals {
    pub fn of(wallet: &Wallet, chain: ChainId) -> Self {
        Self::on(Arc::new(FileSystem), wallet.path().join("journal").join(chain.to_string()))
    }

    pub fn in_memory() -> Self {
        Self::on(Arc::new(MemoryDisk::default()), PathBuf::new())
    }

    pub fn on(disk: Arc<dyn Disk>, folder: PathBuf) -> Self {
        let orders = Orders::new(Log::new(disk.clone(), folder.join("orders.log"), "orders"));
        Self { disk, folder, orders: Arc::new(Mutex::new(orders)) }
    }

    /// `None` while somebody else has it. One of format 1 with anything in flight is migrated, in one atomic write.
    pub fn try_open(&self, payer: Address) -> Result<Option<Journal>, StoreError> {
        let Some(lock) = self.try_lock(&payer.to_string())? else { return Ok(None) };
        let mut journal = self.read(payer, Some(lock))?;
        if journal.log.length() == 0 && !journal.entries.is_empty() {
            journal.write_anew()?;
        }
        journal.log.sync()?;
        Ok(Some(journal))
    }

    pub fn try_lock(&self, name: &str) -> Result<Option<Lock>, StoreError> {
        let path = self.folder.join(format!("{name}.lock"));
        self.disk.try_lock(&path).map_err(files::failed(&path))
    }

    fn read(&self, payer: Address, lock: Option<Lock>) -> Result<Journal, StoreError> {
        let path = self.folder.join(format!("{payer}.toml"));
        let mut journal = Journal::on(Log::new(self.disk.clone(), path.clone(), "journal"), lock);
        let mut changes = Vec::new();
        match journal.log.read(|record: Vec<Change>| changes.extend(record)) {
            Err(StoreError::Document {
                cause: DocumentError::NoFormat { .. } | DocumentError::UnknownFormat { found: released::FORMAT, .. },
                ..
            }) => changes.extend(self.read_released(&path)?.map(|entry| Change::Sent(Box::new(entry)))),
            read => read?,
        }
        changes.iter().for_each(|change| journal.apply(change));
        Ok(journal)
    }

    fn read_released(&self, path: &Path) -> Result<impl Iterator<Item = InFlight>, StoreError> {
        let mut bytes = Vec::new();
        let read = self.disk.read(path, 0).and_then(|file| file.take(MAX_RELEASED_BYTES).read_to_end(&mut bytes));
        read.map_err(files::failed(path))?;
        let file: released::JournalFile = parse_toml(&bytes, "journal", released::FORMAT)
            .map_err(|cause| StoreError::Document { path: path.to_owned(), cause })?;
        Ok(file.in_flight.into_iter().map(InFlight::from))
    }
}

impl Journal {
    /// One that nobody else will read.
    pub fn scratch() -> Self {
        Self::on(Log::new(Arc::new(MemoryDisk::default()), PathBuf::new(), "journal"), None)
    }

    fn on(log: Log, lock: Option<Lock>) -> Self {
        let (entries, keyed, unsaved, unreported) = Default::default();
        Self { entries, keyed, unsaved, unreported, log, length_at_start: 0, _lock: lock }
    }

    /// Those whose end is not known.
    pub fn entries(&self) -> impl Iterator<Item = &InFlight> {
        self.entries.iter().filter(|entry| !self.unreported.contains(&entry.digest()))
    }

    pub fn entry(&self, transaction: TxDigest) -> Option<&InFlight> {
        self.entries().find(|entry| entry.digest() == transaction)
    }

    /// The transaction that was sent for this key, with the key's claim and position in it.
    pub fn holding(&self, key: &Digest) -> Option<(&InFlight, Claim, u16)> {
        let entry = self.entry(*self.keyed.get(key)?)?;
        let (claim, position) = entry.purpose.claims().iter().find(|(claim, _)| claim.key == *key)?;
        Some((entry, *claim, *position))
    }

    /// Takes the place of an earlier entry for the same transaction.
    pub fn add(&mut self, entry: InFlight) {
        if self.entry(entry.digest()) != Some(&entry) {
            self.change(Change::Sent(Box::new(entry)));
        }
    }

    pub fn give_up(&mut self, transaction: TxDigest, in_doubt: bool) {
        self.change(Change::GivenUp { transaction, in_doubt });
    }

    pub fn remove(&mut self, transaction: TxDigest) {
        self.change(Change::Over(transaction));
    }

    /// The entry stays on disk until [`forget_reported`](Self::forget_reported).
    pub fn remove_once_reported(&mut self, transaction: TxDigest) {
        self.unreported.push(transaction);
    }

    pub fn unreported(&self) -> &[TxDigest] {
        &self.unreported
    }

    /// A failure here only makes the next use report those transactions again.
    pub fn forget_reported(&mut self) {
        for transaction in std::mem::take(&mut self.unreported) {
            self.remove(transaction);
        }
        self.tidy();
    }

    /// Saves changes that nothing waits for. If they are lost, the next use finds the same facts again.
    pub fn tidy(&mut self) {
        if let Err(error) = self.save() {
            tracing::warn!(%error, "the journal is out of date");
        }
    }

    pub fn save(&mut self) -> Result<(), StoreError> {
        if self.unsaved.is_empty() {
            return Ok(());
        }
        let length = self.log.length();
        if self.entries.is_empty() {
            self.log.replace_with(released::EMPTY)?;
        } else if length == 0 || length > self.length_at_start + MAX_GROWTH_BYTES {
            self.write_anew()?;
        } else {
            self.log.append(&self.unsaved)?;
        }
        self.unsaved.clear();
        Ok(())
    }

    fn write_anew(&mut self) -> Result<(), StoreError> {
        let all: Vec<_> = self.entries.iter().map(|entry| Change::Sent(Box::new(entry.clone()))).collect();
        self.log.start_over(&all)?;
        self.length_at_start = self.log.length();
        Ok(())
    }

    fn change(&mut self, change: Change) {
        self.apply(&change);
        self.unsaved.push(change);
    }

    fn apply(&mut self, change: &Change) {
        match change {
            Change::Sent(entry) => {
                self.apply(&Change::Over(entry.digest()));
                self.keyed.extend(entry.purpose.claims().iter().map(|(claim, _)| (claim.key, entry.digest())));
                self.entries.push(InFlight::clone(entry));
            }
            Change::GivenUp { transaction, in_doubt } => {
                for entry in self.entries.iter_mut().filter(|entry| entry.digest() == *transaction) {
                    (entry.given_up, entry.in_doubt) = (true, *in_doubt);
                }
            }
            Change::Over(transaction) => {
                for entry in self.entries.extract_if(.., |entry| entry.digest() == *transaction) {
                    for (claim, _) in entry.purpose.claims() {
                        self.keyed.remove(&claim.key);
                    }
                }
            }
        }
    }
}
