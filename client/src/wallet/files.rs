//! The wallet's files: TOML documents with a format, which only their owner can read.

use super::StoreError;
use crate::files::{self, Destination, PRIVATE, parent, sync_parent};
use cuttlefish_protocol::document::{DocumentError, parse_toml};
use serde::{Serialize, de::DeserializeOwned};
use std::{
    fs::{self, DirBuilder, File},
    io::{self, Read},
    os::unix::fs::DirBuilderExt,
    path::{Path, PathBuf},
};

/// Of the wallet's folder, of what it exports, and of the files that parties pass around.
pub(super) const WALLET_FORMAT: u32 = 1;
const MAX_FILE_BYTES: u64 = 16 << 20;

pub(super) fn failed(path: &Path) -> impl Fn(io::Error) -> StoreError {
    move |cause| StoreError::Io { path: path.to_owned(), cause }
}

pub(super) fn unreadable(path: &Path, cause: impl ToString) -> StoreError {
    StoreError::Document { path: path.to_owned(), cause: DocumentError::Syntax(cause.to_string()) }
}

pub(super) fn create_folder(path: &Path) -> Result<(), StoreError> {
    if path.is_dir() {
        return Ok(());
    }
    create_folder(parent(path))?;
    DirBuilder::new().recursive(true).mode(0o700).create(path).and_then(|()| sync_parent(path)).map_err(failed(path))
}

/// Git reads this file in any folder, so it works wherever the wallet is, and touches none of the user's own.
pub(super) fn keep_out_of_git(folder: &Path) -> Result<(), StoreError> {
    let path = folder.join(".gitignore");
    if path.exists() {
        return Ok(());
    }
    match files::create(&path, b"# This folder holds secret keys.\n*\n", files::PUBLIC) {
        Err(error) if error.kind() == io::ErrorKind::AlreadyExists => Ok(()),
        created => created.map_err(failed(&path)),
    }
}

/// The `.toml` files of a folder, in name order. A missing folder has none.
pub(super) fn documents_in(folder: &Path) -> Result<Vec<PathBuf>, StoreError> {
    let entries = match fs::read_dir(folder) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(Vec::new()),
        other => other.map_err(failed(folder))?,
    };
    let mut paths = entries.map(|entry| Ok(entry?.path())).collect::<io::Result<Vec<_>>>().map_err(failed(folder))?;
    paths.retain(|path| path.extension().is_some_and(|extension| extension == "toml"));
    paths.sort();
    Ok(paths)
}

pub(super) fn read<T: DeserializeOwned>(path: &Path, kind: &'static str) -> Result<T, StoreError> {
    let mut bytes = Vec::new();
    File::open(path).and_then(|file| file.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes)).map_err(failed(path))?;
    if bytes.len() as u64 > MAX_FILE_BYTES {
        return Err(unreadable(path, format!("it is larger than any {kind} file")));
    }
    if bytes.trim_ascii().is_empty() {
        return Err(unreadable(path, "it is empty"));
    }
    parse_toml(&bytes, kind, WALLET_FORMAT).map_err(|cause| StoreError::Document { path: path.to_owned(), cause })
}

pub(super) fn read_if_present<T: DeserializeOwned>(path: &Path, kind: &'static str) -> Result<Option<T>, StoreError> {
    match read(path, kind) {
        Err(StoreError::Io { cause, .. }) if cause.kind() == io::ErrorKind::NotFound => Ok(None),
        other => other.map(Some),
    }
}

pub(super) fn replace(path: &Path, document: &impl Serialize) -> Result<(), StoreError> {
    text_of(document).and_then(|text| files::replace(path, text.as_bytes(), PRIVATE)).map_err(failed(path))
}

/// Writes where the user asked. Replaces an empty file or one of the same kind, but no other: that could be a key.
pub(super) fn replace_alike<T>(path: &Path, kind: &'static str, document: &T) -> Result<(), StoreError>
where
    T: Serialize + DeserializeOwned,
{
    let destination = Destination::open(path).map_err(failed(path))?;
    if matches!(&destination, Destination::File(file) if fs::metadata(file).is_ok_and(|found| found.len() > 0)) {
        match read::<T>(path, kind) {
            Err(StoreError::Document { path, .. }) => return Err(StoreError::FileExists(path)),
            other => drop(other?),
        }
    }
    text_of(document).and_then(|text| destination.write(text.as_bytes(), PRIVATE)).map_err(failed(path))
}

/// Writes where the user asked, and replaces no file.
pub(super) fn export(path: &Path, document: &impl Serialize) -> Result<(), StoreError> {
    match Destination::open(path).map_err(failed(path))? {
        Destination::File(file) if create(&file, document)? => Ok(()),
        Destination::File(_) => Err(StoreError::FileExists(path.to_owned())),
        stream => text_of(document).and_then(|text| stream.write(text.as_bytes(), PRIVATE)).map_err(failed(path)),
    }
}

/// Says whether the name was free.
pub(super) fn create(path: &Path, document: &impl Serialize) -> Result<bool, StoreError> {
    match text_of(document).and_then(|text| files::create(path, text.as_bytes(), PRIVATE)) {
        Err(error) if error.kind() == io::ErrorKind::AlreadyExists => Ok(false),
        created => created.map(|()| true).map_err(failed(path)),
    }
}

fn text_of(document: &impl Serialize) -> io::Result<String> {
    toml::to_string(document).map_err(io::Error::other)
}

/// A field that holds a value's canonical encoding, in hex.
pub(super) mod encoded {
    use cuttlefish_crypto::encoding::{decode, encode};
    use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

    pub fn serialize<T: Serialize, S: Serializer>(value: &T, output: S) -> Result<S::Ok, S::Error> {
        output.serialize_str(&hex::encode(encode(value)))
    }

    pub fn deserialize<'de, T: de::DeserializeOwned, D: Deserializer<'de>>(input: D) -> Result<T, D::Error> {
        let digits: String = String::deserialize(input)?.split_whitespace().collect();
        decode(&hex::decode(digits).map_err(de::Error::custom)?).map_err(de::Error::custom)
    }
}
