//! Where journals are kept: in files, or in memory for a spender that has no wallet.

mod crashing;

pub use crashing::{CrashingDisk, Moment};

use crate::files::{self, PRIVATE};
use parking_lot::Mutex;
use std::{
    collections::{BTreeMap, BTreeSet},
    fs::{File, OpenOptions, TryLockError},
    io::{self, BufRead, BufReader, Cursor, Seek, SeekFrom},
    os::unix::fs::{FileExt, OpenOptionsExt},
    path::{Path, PathBuf},
    sync::Arc,
};

/// Held until it is dropped, or its process dies.
pub type Lock = Box<dyn Send + Sync>;

pub trait Disk: Send + Sync {
    /// The file from `offset` on.
    fn read(&self, path: &Path, offset: u64) -> io::Result<Box<dyn BufRead>>;

    /// After a crash the file is as it was, or has all of `bytes`.
    fn replace(&self, path: &Path, bytes: &[u8]) -> io::Result<()>;

    /// Makes `bytes` the end of the file, from `offset` on. Until the next `sync`, a crash can lose any of them.
    fn write_end(&self, path: &Path, offset: u64, bytes: &[u8]) -> io::Result<()>;

    fn sync(&self, path: &Path) -> io::Result<()>;

    /// `None` while somebody else holds it.
    fn try_lock(&self, path: &Path) -> io::Result<Option<Lock>>;
}

pub(super) struct FileSystem;

impl Disk for FileSystem {
    fn read(&self, path: &Path, offset: u64) -> io::Result<Box<dyn BufRead>> {
        let mut file = File::open(path)?;
        if file.metadata()?.len() < offset {
            return Err(io::Error::other("it has been cut short while in use"));
        }
        file.seek(SeekFrom::Start(offset))?;
        Ok(Box::new(BufReader::new(file)))
    }

    fn replace(&self, path: &Path, bytes: &[u8]) -> io::Result<()> {
        files::replace(path, bytes, PRIVATE)
    }

    fn write_end(&self, path: &Path, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let file = OpenOptions::new().write(true).open(path)?;
        if file.metadata()?.len() > offset {
            file.set_len(offset)?;
        }
        file.write_all_at(bytes, offset)
    }

    fn sync(&self, path: &Path) -> io::Result<()> {
        OpenOptions::new().write(true).open(path)?.sync_data()
    }

    fn try_lock(&self, path: &Path) -> io::Result<Option<Lock>> {
        super::files::create_folder(files::parent(path)).map_err(io::Error::other)?;
        let file = OpenOptions::new().create(true).append(true).mode(PRIVATE).open(path)?;
        match file.try_lock() {
            Ok(()) => Ok(Some(Box::new(file))),
            Err(TryLockError::WouldBlock) => Ok(None),
            Err(TryLockError::Error(cause)) => Err(cause),
        }
    }
}

#[derive(Default)]
pub(super) struct MemoryDisk {
    files: Mutex<BTreeMap<PathBuf, Vec<u8>>>,
    locked: Arc<Mutex<BTreeSet<PathBuf>>>,
}

struct MemoryLock {
    path: PathBuf,
    locked: Arc<Mutex<BTreeSet<PathBuf>>>,
}

impl Drop for MemoryLock {
    fn drop(&mut self) {
        self.locked.lock().remove(&self.path);
    }
}

impl Disk for MemoryDisk {
    fn read(&self, path: &Path, offset: u64) -> io::Result<Box<dyn BufRead>> {
        let files = self.files.lock();
        let file = files.get(path).ok_or(io::ErrorKind::NotFound)?;
        Ok(Box::new(Cursor::new(file.get(offset as usize..).ok_or(io::ErrorKind::UnexpectedEof)?.to_vec())))
    }

    fn replace(&self, path: &Path, bytes: &[u8]) -> io::Result<()> {
        self.files.lock().insert(path.to_owned(), bytes.to_vec());
        Ok(())
    }

    fn write_end(&self, path: &Path, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let mut files = self.files.lock();
        let file = files.get_mut(path).ok_or(io::ErrorKind::NotFound)?;
        file.resize(offset as usize, 0);
        file.extend(bytes);
        Ok(())
    }

    fn sync(&self, _: &Path) -> io::Result<()> {
        Ok(())
    }

    fn try_lock(&self, path: &Path) -> io::Result<Option<Lock>> {
        if !self.locked.lock().insert(path.to_owned()) {
            return Ok(None);
        }
        Ok(Some(Box::new(MemoryLock { path: path.to_owned(), locked: self.locked.clone() })))
    }
}
