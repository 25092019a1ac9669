//! What an account has sent and not seen the end of. It is written before anything is sent.

use super::{
    StoreError, WALLET_FORMAT, Wallet,
    files::{self, encoded},
};
use cuttlefish_crypto::{ChainId, Digest};
use cuttlefish_protocol::{Address, Effects, Object, SignedTransaction, TxDigest};
use serde::{Deserialize, Serialize};
use std::{
    fs::{File, OpenOptions, TryLockError},
    os::unix::fs::OpenOptionsExt,
    path::PathBuf,
};

/// A signed transaction that may yet run.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct InFlight {
    pub signed: SignedTransaction,
    /// Its owner was told that it was refused, so it is watched but no longer pushed.
    pub given_up: bool,
    pub(super) inputs: Vec<Object>,
    pub(super) intent: Digest,
}

impl InFlight {
    pub fn digest(&self) -> TxDigest {
        self.signed.transaction.digest()
    }

    /// Whether these final effects are its own, or used up one of its inputs.
    pub(super) fn is_ended_by(&self, effects: &Effects) -> bool {
        effects.consumed.iter().any(|key| self.signed.transaction.consumes(key))
    }
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct JournalFile {
    format: u32,
    #[serde(with = "encoded")]
    in_flight: Vec<InFlight>,
}

/// One account's journal. While it lives no other process has it; the lock dies with the process.
#[derive(Default)]
pub(super) struct Journal {
    entries: Vec<InFlight>,
    /// `None` for a journal that is kept in memory only.
    file: Option<(PathBuf, File)>,
}

impl Wallet {
    /// The accounts that have ever paid a fee on `chain` from this wallet, with what each has in flight.
    pub fn in_flight(&self, chain: ChainId) -> Result<Vec<(Address, Vec<InFlight>)>, StoreError> {
        let paths = files::documents_in(&self.journals(chain))?;
        let payers = paths.iter().filter_map(|path| Some((path.file_stem()?.to_str()?.parse().ok()?, path)));
        payers.map(|(payer, path)| Ok((payer, files::read::<JournalFile>(path, "journal")?.in_flight))).collect()
    }

    /// `None` while another process has it.
    pub(super) fn try_journal(&self, chain: ChainId, payer: Address) -> Result<Option<Journal>, StoreError> {
        files::create_folder(&self.journals(chain))?;
        let path = self.journals(chain).join(format!("{payer}.toml"));
        let lock_path = path.with_extension("lock");
        let lock = OpenOptions::new().create(true).append(true).mode(0o600).open(&lock_path);
        let lock = lock.map_err(files::failed(&lock_path))?;
        match lock.try_lock() {
            Ok(()) => {}
            Err(TryLockError::WouldBlock) => return Ok(None),
            Err(TryLockError::Error(cause)) => return Err(StoreError::Io { path: lock_path, cause }),
        }
        let stored = files::read_if_present::<JournalFile>(&path, "journal")?;
        Ok(Some(Journal {
            entries: stored.map(|stored| stored.in_flight).unwrap_or_default(),
            file: Some((path, lock)),
        }))
    }

    fn journals(&self, chain: ChainId) -> PathBuf {
        self.path().join("journal").join(chain.to_string())
    }
}

impl Journal {
    pub fn entries(&self) -> &[InFlight] {
        &self.entries
    }

    /// Takes the place of any earlier entry for the same intent.
    pub fn record(&mut self, entry: InFlight) -> Result<(), StoreError> {
        self.entries.retain(|earlier| earlier.intent != entry.intent);
        self.entries.push(entry);
        self.save()
    }

    pub fn remove(&mut self, is_over: impl Fn(&InFlight) -> bool) -> Result<(), StoreError> {
        let before = self.entries.len();
        self.entries.retain(|entry| !is_over(entry));
        if self.entries.len() == before { Ok(()) } else { self.save() }
    }

    fn save(&self) -> Result<(), StoreError> {
        let Some((path, _lock)) = &self.file else { return Ok(()) };
        files::replace(path, &JournalFile { format: WALLET_FORMAT, in_flight: self.entries.clone() })
    }
}
