//! A store's folder: who has it, which files are the store's, and setting damaged ones aside.

use super::mark;
use crate::NodeError;
use nix::{
    fcntl::{FcntlArg, fcntl},
    libc,
};
use std::{
    fs::{self, File, TryLockError},
    io::{self, Write},
    path::{Path, PathBuf},
};

/// Says what was found. While it is among a store's files, the store counts as damaged.
const FINDING: &str = "DAMAGED";
const ASIDE: &str = "damaged-";

/// A folder that no other process has open as a store.
pub(super) struct Folder {
    pub path: PathBuf,
    /// Holds the lock.
    handle: File,
}

impl Folder {
    /// Makes the folder if there is none.
    pub fn lock(path: &Path) -> Result<Self, NodeError> {
        let failed = |cause| NodeError::File { action: "open", path: path.into(), cause };
        fs::create_dir_all(path).map_err(failed)?;
        let handle = File::open(path).map_err(failed)?;
        match handle.try_lock() {
            Ok(()) if !rocksdb_has_locked(path).map_err(failed)? => Ok(Self { path: path.into(), handle }),
            Ok(()) | Err(TryLockError::WouldBlock) => Err(NodeError::StoreInUse(path.into())),
            Err(TryLockError::Error(cause)) => Err(failed(cause)),
        }
    }

    pub fn failed(&self, action: &'static str) -> impl Fn(io::Error) -> NodeError {
        move |cause| NodeError::File { action, path: self.path.clone(), cause }
    }

    fn names(&self) -> io::Result<Vec<String>> {
        fs::read_dir(&self.path)?.map(|file| Ok(file?.file_name().to_string_lossy().into_owned())).collect()
    }

    /// The names of the store's own files.
    pub fn files(&self) -> io::Result<Vec<String>> {
        Ok(self.names()?.into_iter().filter(|name| holds_data(name) || is_incidental(name)).collect())
    }

    pub fn has_data(&self) -> io::Result<bool> {
        Ok(self.names()?.iter().any(|name| holds_data(name)))
    }

    pub fn has_strangers(&self) -> io::Result<bool> {
        let is_expected = |name: &String| {
            holds_data(name)
                || is_incidental(name)
                || name.starts_with(ASIDE)
                || name == FINDING
                || name == "lost+found"
        };
        Ok(!self.names()?.iter().all(is_expected))
    }

    pub fn note_damage(&self, finding: &str) -> io::Result<()> {
        let mut file = File::create(self.path.join(FINDING))?;
        writeln!(file, "{finding}")?;
        file.sync_all()?;
        self.sync()
    }

    pub fn noted_damage(&self) -> io::Result<Option<String>> {
        match fs::read(self.path.join(FINDING)) {
            Ok(text) => Ok(Some(String::from_utf8_lossy(&text).trim_end().into())),
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
            Err(error) => Err(error),
        }
    }

    /// Moves the store's files into a folder of their own. The finding goes last, so the next start finishes a move that
    /// a crash cut short. That folder is inside this one, which may be all that can be written.
    pub fn set_aside(&self, finding: &str) -> io::Result<PathBuf> {
        self.note_damage(finding)?;
        let mut number = 1;
        while self.path.join(format!("{ASIDE}{number}")).join(FINDING).try_exists()? {
            number += 1;
        }
        let aside = self.path.join(format!("{ASIDE}{number}"));
        fs::create_dir_all(&aside)?;
        for name in self.files()? {
            fs::rename(self.path.join(&name), aside.join(&name))?;
        }
        File::open(&aside)?.sync_all()?;
        self.sync()?;
        fs::rename(self.path.join(FINDING), aside.join(FINDING))?;
        self.sync()?;
        Ok(aside)
    }

    /// Deletes the store. What was set aside earlier stays.
    pub fn clear(&self) -> io::Result<()> {
        for name in self.files()? {
            fs::remove_file(self.path.join(name))?;
        }
        if self.noted_damage()?.is_some() {
            fs::remove_file(self.path.join(FINDING))?;
        }
        self.sync()
    }

    pub fn sync(&self) -> io::Result<()> {
        self.handle.sync_all()
    }
}

/// Release 0.1.0 takes only RocksDB's own lock.
fn rocksdb_has_locked(folder: &Path) -> io::Result<bool> {
    let file = match File::open(folder.join("LOCK")) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(false),
        opened => opened?,
    };
    let mut lock =
        libc::flock { l_type: libc::F_WRLCK as _, l_whence: libc::SEEK_SET as _, l_start: 0, l_len: 0, l_pid: 0 };
    fcntl(&file, FcntlArg::F_GETLK(&mut lock))?;
    Ok(lock.l_type != libc::F_UNLCK as libc::c_short)
}

/// The ending of one of RocksDB's numbered files, such as `log` for `000012.log`.
pub(super) fn kind_of(name: &str) -> Option<&str> {
    let (number, kind) = name.split_once('.')?;
    (number.len() >= 6 && number.parse::<u64>().is_ok()).then_some(kind)
}

fn holds_data(name: &str) -> bool {
    matches!(kind_of(name), Some("log" | "sst" | "blob"))
        || ["CURRENT", mark::FILE].contains(&name)
        || name.starts_with("MANIFEST-") && !is_incidental(name)
}

/// These say nothing of what a store held. RocksDB writes some before a new store has its `CURRENT`.
fn is_incidental(name: &str) -> bool {
    ["LOG", "LOCK", "IDENTITY", "MANIFEST-000001", mark::DRAFT].contains(&name)
        || name.starts_with("LOG.old.")
        || name.starts_with("OPTIONS-")
        || name.ends_with(".dbtmp")
}
