//! A record, outside RocksDB, of how much of a store was synced.
//!
//! RocksDB cannot tell a log that was damaged or cut short from one that a power cut tore. The mark can: it is raised
//! after the log is synced and before any signature leaves, so all that it counts must still be there.

use cuttlefish_cores::store::STORE_FORMAT;
use cuttlefish_crypto::{
    ChainId, Digest, PublicKey,
    encoding::{decode, encode},
};
use serde::{Deserialize, Serialize};
use std::{
    fs::{self, File},
    io::{self, Read, Write},
    os::unix::fs::FileExt,
    path::{Path, PathBuf},
};

pub(super) const FILE: &str = "SYNCED";
pub(super) const DRAFT: &str = "SYNCED.new";
/// A mark fits in one sector, which a disk writes whole or not at all.
const SECTOR: u64 = 512;

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Mark {
    /// Comes first in every format.
    format: u32,
    /// The number of the last batch that was synced.
    pub batch: u64,
    /// As it was when the store was opened. The flush that RocksDB makes on opening is recorded table by table, so the
    /// count of batches would not show that the end of those records was cut off.
    pub manifest: Manifest,
}

/// RocksDB's list of a store's files. It only grows, until one with a higher number replaces it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) struct Manifest {
    pub number: u64,
    pub bytes: u64,
}

/// Whose store the copy speaks of. It is in the checksum, so one that another validator left behind counts for nothing.
/// The mark itself has none, since it lies in its store.
pub(super) type Owner = Option<(ChainId, PublicKey)>;

pub(super) enum Found {
    Nothing,
    Garbled,
    LaterFormat(u32),
    Mark(Mark),
}

/// A store's mark, and the copy beside its folder.
pub(super) struct Marker {
    mark: Mark,
    file: File,
    copy: Option<(File, Owner)>,
}

/// The copy shows that the whole folder, mark and all, was put back from a backup.
pub(super) fn copy_beside(folder: &Path) -> PathBuf {
    let mut name = folder.file_name().unwrap_or_default().to_owned();
    name.push(".synced");
    folder.with_file_name(name)
}

impl Mark {
    pub fn read(path: &Path, owner: Owner) -> io::Result<Found> {
        let mut bytes = Vec::new();
        match File::open(path) {
            Ok(file) => file.take(SECTOR).read_to_end(&mut bytes)?,
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(Found::Nothing),
            Err(error) => return Err(error),
        };
        let Some((body, _)) = bytes.split_last_chunk().filter(|(body, sum)| checksum(body, owner) == **sum) else {
            return Ok(Found::Garbled);
        };
        Ok(match body.first_chunk().copied().map(u32::from_le_bytes) {
            Some(format) if format > STORE_FORMAT => Found::LaterFormat(format),
            _ => decode(body).map_or(Found::Garbled, Found::Mark),
        })
    }

    fn to_bytes(self, owner: Owner) -> Vec<u8> {
        let body = encode(&self);
        [&body[..], &checksum(&body, owner)].concat()
    }
}

fn checksum(body: &[u8], owner: Owner) -> [u8; 32] {
    Digest::of("store-mark", &(body, owner)).0
}

impl Manifest {
    pub fn current(folder: &Path) -> io::Result<Self> {
        let name = fs::read_to_string(folder.join("CURRENT"))?;
        let name = name.trim_end();
        let number = name.strip_prefix("MANIFEST-").and_then(|number| number.parse().ok());
        let number = number.ok_or_else(|| io::Error::other("CURRENT names no manifest"))?;
        let file = File::open(folder.join(name))?;
        let bytes = file.metadata()?.len();
        // RocksDB may be adding to it, and a power cut must not take back what is counted here.
        file.sync_data()?;
        Ok(Self { number, bytes })
    }
}

impl Marker {
    /// For a store that has just been opened, with every batch up to `batch` on disk.
    pub fn start(folder: &Path, batch: u64) -> io::Result<Self> {
        let mark = Mark { format: STORE_FORMAT, batch, manifest: Manifest::current(folder)? };
        let mut file = File::create(folder.join(DRAFT))?;
        file.write_all(&mark.to_bytes(None))?;
        file.sync_all()?;
        fs::rename(folder.join(DRAFT), folder.join(FILE))?;
        File::open(folder)?.sync_all()?;
        Ok(Self { mark, file, copy: None })
    }

    pub fn keep_copy(&mut self, path: &Path, owner: Owner) -> io::Result<()> {
        self.copy = Some((File::options().write(true).create(true).truncate(false).open(path)?, owner));
        Ok(())
    }

    /// Call only once the log is synced up to `batch`, or a power cut would look like damage.
    pub fn raise(&mut self, batch: u64) -> io::Result<()> {
        if batch <= self.mark.batch {
            return Ok(());
        }
        let mark = Mark { batch, ..self.mark };
        // In place and at the same length, so the file system has nothing of its own to sync.
        self.file.write_all_at(&mark.to_bytes(None), 0)?;
        self.file.sync_data()?;
        self.mark = mark;
        // Not synced: a power cut leaves it a little behind, which hides only a backup of those last seconds.
        self.copy.as_ref().map_or(Ok(()), |(copy, owner)| copy.write_all_at(&mark.to_bytes(*owner), 0))
    }
}
