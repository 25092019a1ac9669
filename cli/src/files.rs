//! Files that are whole or absent, and folders that one command changes at a time.

use crate::{context::shown, error::failure};
use anyhow::{Context, Result};
use cuttlefish_client::ErrorCode;
use std::{
    fs::{self, File, Permissions},
    io::{self, Read, Write},
    os::unix::fs::PermissionsExt,
    path::Path,
};

/// Replaces a file that holds no secret.
pub fn write(path: &Path, text: &str) -> Result<()> {
    let folder = folder_of(path);
    let replace = || -> io::Result<()> {
        let mut draft = tempfile::Builder::new().permissions(Permissions::from_mode(0o644)).tempfile_in(folder)?;
        draft.write_all(text.as_bytes())?;
        draft.as_file().sync_all()?;
        draft.persist(path)?;
        File::open(folder)?.sync_all()
    };
    replace().with_context(|| format!("cannot write {}", shown(path)))
}

pub fn require_writable(path: &Path) -> Result<()> {
    let cause = if path.is_dir() {
        Some("it is a folder".into())
    } else {
        tempfile::tempfile_in(folder_of(path)).err().map(|error| error.kind().to_string())
    };
    cause.map_or(Ok(()), |cause| Err(failure(ErrorCode::BadFile, format!("cannot write {}: {cause}", shown(path)))))
}

pub fn read_at_most(path: &Path, limit: u64) -> Result<Vec<u8>> {
    let unfit = |cause: String| failure(ErrorCode::BadFile, format!("cannot use {}: {cause}", shown(path)));
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(limit + 1).read_to_end(&mut bytes))
        .map_err(|error| unfit(error.to_string()))?;
    if bytes.len() as u64 > limit { Err(unfit(format!("it is over {limit} bytes"))) } else { Ok(bytes) }
}

pub fn create_folder(path: &Path) -> Result<()> {
    fs::create_dir_all(path).with_context(|| format!("cannot create the folder {}", shown(path)))
}

/// Removes a file or a whole folder, if it is there.
pub fn remove(path: &Path) -> Result<()> {
    let is_folder = path.symlink_metadata().is_ok_and(|metadata| metadata.is_dir());
    match if is_folder { fs::remove_dir_all(path) } else { fs::remove_file(path) } {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
        removed => removed.with_context(|| format!("cannot remove {}", shown(path))),
    }
}

/// Waits until no other process holds the folder, and holds it until the result is dropped.
pub fn lock_folder(path: &Path) -> Result<File> {
    let locked = File::open(path).and_then(|folder| folder.lock().map(|()| folder));
    locked.with_context(|| format!("cannot lock the folder {}", shown(path)))
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}
