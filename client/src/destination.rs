//! A path that a user gave for a command's output, treated as a shell's `>` would treat it.

use crate::files::{parent, sync_parent, synced_draft};
use std::{
    fs::{self, File, OpenOptions},
    io::{self, ErrorKind, Write},
    os::{
        fd::AsFd,
        unix::fs::{MetadataExt, fchown},
    },
    path::{Path, PathBuf},
};

/// As many as Linux follows.
const MAX_LINKS: usize = 40;

pub enum Destination {
    /// A pipe, a device or an open descriptor. It is written to, and never replaced.
    Stream(File),
    /// A plain file, or a free name. Links have been followed.
    File(PathBuf),
}

impl Destination {
    /// For a named pipe, this waits until it has a reader.
    pub fn open(path: &Path) -> io::Result<Self> {
        let mut path = path.to_owned();
        for _ in 0..MAX_LINKS {
            if is_descriptor(&path) {
                return open_descriptor(&path).map(Self::Stream);
            }
            match fs::symlink_metadata(&path) {
                Ok(found) if found.is_symlink() => path = parent(&path).join(fs::read_link(&path)?),
                Ok(found) if found.is_dir() => return Err(io::Error::new(ErrorKind::IsADirectory, "it is a folder")),
                Ok(found) if found.is_file() => return Ok(Self::File(path)),
                Ok(_) => return OpenOptions::new().write(true).open(&path).map(Self::Stream),
                Err(error) if error.kind() == ErrorKind::NotFound => return Ok(Self::File(path)),
                Err(error) => return Err(error),
            }
        }
        Err(io::Error::other("its links form a loop"))
    }

    /// Finds out, without changing anything, whether [`write`](Self::write) would be allowed.
    pub fn check(&self) -> io::Result<()> {
        match self {
            Self::Stream(_) => Ok(()),
            Self::File(path) if path.exists() => OpenOptions::new().write(true).open(path).map(drop),
            Self::File(path) if path.as_os_str().as_encoded_bytes().ends_with(b"/") || path.file_name().is_none() => {
                Err(io::Error::new(ErrorKind::InvalidInput, "it is not the name of a file"))
            }
            Self::File(path) => tempfile::tempfile_in(parent(path)).map(drop).map_err(|error| error.kind().into()),
        }
    }

    /// A new file gets `mode`. An existing one keeps its mode, its owner and its other names, and is replaced in one
    /// step where that is possible.
    pub fn write(&self, bytes: &[u8], mode: u32) -> io::Result<()> {
        let path = match self {
            Self::Stream(stream) => return write_stream(stream, bytes),
            Self::File(path) => path,
        };
        let mut existing = match OpenOptions::new().write(true).open(path) {
            Err(error) if error.kind() == ErrorKind::NotFound => return crate::files::replace(path, bytes, mode),
            opened => opened?,
        };
        let old = existing.metadata()?;
        if old.nlink() == 1 {
            match replace_as(&old, path, bytes) {
                // The folder is not ours, the owner cannot be kept, or the file is a mount point.
                Err(error) if is_forbidden(&error) => {}
                replaced => return replaced,
            }
        }
        existing.set_len(0)?;
        existing.write_all(bytes)?;
        existing.sync_all()
    }
}

/// A reader that stops early, as `head` does, is no failure.
fn write_stream(mut stream: &File, bytes: &[u8]) -> io::Result<()> {
    match stream.write_all(bytes) {
        Err(error) if error.kind() == ErrorKind::BrokenPipe => Ok(()),
        written => written,
    }
}

fn replace_as(old: &fs::Metadata, path: &Path, bytes: &[u8]) -> io::Result<()> {
    let draft = synced_draft(path, bytes, old.mode() & 0o777)?;
    fchown(draft.as_file(), Some(old.uid()), Some(old.gid()))?;
    draft.as_file().set_permissions(old.permissions())?;
    draft.persist(path)?;
    sync_parent(path)
}

fn is_forbidden(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::PermissionDenied | ErrorKind::ResourceBusy | ErrorKind::ReadOnlyFilesystem)
}

/// Where `/dev/stdout` and a shell's `>(...)` lead.
fn is_descriptor(path: &Path) -> bool {
    let own = fs::canonicalize("/dev/fd").or_else(|_| fs::canonicalize("/proc/self/fd"));
    own.is_ok_and(|own| fs::canonicalize(parent(path)).is_ok_and(|folder| folder == own))
}

/// Opening standard output again would give it a second position, and what is printed later would overwrite this.
fn open_descriptor(path: &Path) -> io::Result<File> {
    match path.file_name().and_then(|name| name.to_str()) {
        Some("1") => io::stdout().as_fd().try_clone_to_owned().map(File::from),
        Some("2") => io::stderr().as_fd().try_clone_to_owned().map(File::from),
        _ => OpenOptions::new().append(true).open(path),
    }
}
