//! Files that are whole or absent, and folders that one command changes at a time.

use crate::error::{Explain, Result, failed, failure};
use cuttlefish_client::{
    ErrorCode,
    files::{PUBLIC, replace, sync_parent},
};
use cuttlefish_protocol::document::{parse_toml, printable};
use serde::de::DeserializeOwned;
use std::{
    fs::{self, File},
    io,
    path::Path,
};

pub fn read_toml<T: DeserializeOwned>(path: &Path, kind: &'static str, format: u32) -> Result<T> {
    let parse = || parse_toml(&fs::read(path)?, kind, format).map_err(failed);
    parse().map_err(|error| failure(ErrorCode::BadFile, format!("cannot read {}: {error}", shown(path))))
}

/// Replaces a file that holds no secret.
pub fn write(path: &Path, text: &str) -> Result<()> {
    replace(path, text.as_bytes(), PUBLIC).explain(format_args!("cannot write {}", shown(path)))
}

pub fn create_folder(path: &Path) -> Result<()> {
    fs::create_dir_all(path).explain(format_args!("cannot create the folder {}", shown(path)))
}

/// Removes a file or a whole folder, if it is there.
pub fn remove(path: &Path) -> Result<()> {
    let is_folder = path.symlink_metadata().is_ok_and(|metadata| metadata.is_dir());
    match if is_folder { fs::remove_dir_all(path) } else { fs::remove_file(path) } {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
        removed => removed.explain(format_args!("cannot remove {}", shown(path))),
    }
}

pub fn remove_durably(path: &Path) -> Result<()> {
    remove(path)?;
    sync_parent(path).explain(format_args!("cannot remove {}", shown(path)))
}

pub fn rename(from: &Path, to: &Path) -> Result<()> {
    fs::rename(from, to).and_then(|()| sync_parent(to)).explain(format_args!("cannot rename {}", shown(from)))
}

/// Waits until no other process holds the folder, and holds it until the result is dropped.
pub fn lock_folder(path: &Path) -> Result<File> {
    let locked = File::open(path).and_then(|folder| folder.lock().map(|()| folder));
    locked.explain(format_args!("cannot lock the folder {}", shown(path)))
}

/// A path as part of a sentence.
pub fn shown(path: &Path) -> String {
    printable(&path.to_string_lossy())
}

/// A path as one word of a shell command.
pub fn quoted(path: &Path) -> String {
    let text = shown(path);
    let plain = text.chars().all(|c| c.is_alphanumeric() || "/._-+".contains(c));
    if plain { text } else { format!("'{}'", text.replace('\'', r"'\''")) }
}

/// A validator's folder holds its key. A `.gitignore` that is there already is the user's choice.
pub fn keep_out_of_git(folder: &Path) -> Result<()> {
    let path = folder.join(".gitignore");
    if path.exists() { Ok(()) } else { write(&path, "# This folder holds a secret key.\n*\n") }
}
