//! Files that are either whole and on disk, or absent.

pub use crate::destination::Destination;

use std::{
    fs::{File, Permissions},
    io::{self, Write},
    os::unix::fs::PermissionsExt,
    path::Path,
};
use tempfile::NamedTempFile;

pub const PRIVATE: u32 = 0o600;
pub const PUBLIC: u32 = 0o644;

pub fn replace(path: &Path, bytes: &[u8], mode: u32) -> io::Result<()> {
    synced_draft(path, bytes, mode)?.persist(path)?;
    sync_parent(path)
}

/// Fails with `AlreadyExists` if the name is taken. Of several processes that race for it, one wins.
pub(crate) fn create(path: &Path, bytes: &[u8], mode: u32) -> io::Result<()> {
    synced_draft(path, bytes, mode)?.persist_noclobber(path)?;
    sync_parent(path)
}

/// Does not wait for the disk, so a crash may leave the file damaged.
pub(crate) fn replace_cache(path: &Path, bytes: &[u8]) -> io::Result<()> {
    draft(path, bytes, PUBLIC)?.persist(path)?;
    Ok(())
}

pub fn sync_parent(path: &Path) -> io::Result<()> {
    File::open(parent(path))?.sync_all()
}

pub(crate) fn parent(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

pub(crate) fn synced_draft(path: &Path, bytes: &[u8], mode: u32) -> io::Result<NamedTempFile> {
    let file = draft(path, bytes, mode)?;
    file.as_file().sync_all()?;
    Ok(file)
}

/// A file beside `path`, to be renamed over it.
fn draft(path: &Path, bytes: &[u8], mode: u32) -> io::Result<NamedTempFile> {
    let mut file = tempfile::Builder::new().permissions(Permissions::from_mode(mode)).tempfile_in(parent(path))?;
    file.write_all(bytes)?;
    Ok(file)
}
