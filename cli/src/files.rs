//! Files that the user names.

use crate::{context::shown, error::failure};
use anyhow::Result;
use cuttlefish_client::{ErrorCode, files::Destination};
use cuttlefish_protocol::document::decode_text;
use std::{
    fs::{self, File},
    io::Read,
    path::{Path, PathBuf},
};

/// The user's umask takes from it.
const NEW_FILE_MODE: u32 = 0o666;
/// No key file is longer.
const LONGEST_KEY_FILE: u64 = 1 << 20;

/// Where a report or a plot goes. Open it before the work, so that a bad path costs nothing.
pub struct Output {
    path: PathBuf,
    destination: Destination,
}

impl Output {
    pub fn open(path: &Path) -> Result<Self> {
        let destination = Destination::open(path).map_err(|error| unwritable(path, error))?;
        let output = Self { path: path.to_owned(), destination };
        output.destination.check().map_err(|error| unwritable(path, error))?;
        output.require_no_key()?;
        Ok(output)
    }

    /// A plain file can be written again with more in it. A pipe takes one text.
    pub fn is_file(&self) -> bool {
        matches!(self.destination, Destination::File(_))
    }

    pub fn is_same_file_as(&self, other: &Self) -> bool {
        let place = |output: &Self| {
            let Destination::File(path) = &output.destination else { return None };
            let path = std::path::absolute(path).ok()?;
            Some(fs::canonicalize(path.parent()?).ok()?.join(path.file_name()?))
        };
        place(self).is_some() && place(self) == place(other)
    }

    pub fn write(&self, text: &str) -> Result<()> {
        self.require_no_key()?;
        self.destination.write(text.as_bytes(), NEW_FILE_MODE).map_err(|error| unwritable(&self.path, error))
    }

    fn require_no_key(&self) -> Result<()> {
        let Destination::File(file) = &self.destination else { return Ok(()) };
        let text = read_at_most(file, LONGEST_KEY_FILE).ok().and_then(|bytes| decode_text(&bytes).ok());
        if text.is_some_and(|text| text.lines().any(marks_a_key)) {
            let cause = "it holds a key, or belongs to a wallet or a network; choose another name";
            return Err(unwritable(&self.path, cause));
        }
        Ok(())
    }
}

/// Each of our TOML files has a `format`, and none of them can be made again.
fn marks_a_key(line: &str) -> bool {
    let name = line.split_once('=').map(|(name, _)| name.trim());
    matches!(name, Some("format" | "secret_key")) || (line.starts_with("-----BEGIN") && line.contains("PRIVATE KEY"))
}

fn unwritable(path: &Path, cause: impl std::fmt::Display) -> anyhow::Error {
    failure(ErrorCode::BadFile, format!("cannot write {}: {cause}", shown(path)))
}

pub fn read_at_most(path: &Path, limit: u64) -> Result<Vec<u8>> {
    let unfit = |cause: String| failure(ErrorCode::BadFile, format!("cannot use {}: {cause}", shown(path)));
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(limit + 1).read_to_end(&mut bytes))
        .map_err(|error| unfit(error.to_string()))?;
    if bytes.len() as u64 > limit { Err(unfit(format!("it is over {limit} bytes"))) } else { Ok(bytes) }
}
