//! Files that are whole or absent, and folders that one command changes at a time.

use crate::{context::shown, error::failure};
use anyhow::{Context, Result};
use cuttlefish_client::ErrorCode;
use std::{
    fs::{File, Permissions},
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

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}
