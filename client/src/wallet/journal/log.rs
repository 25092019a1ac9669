//! A file that grows by one synced line at a time.
//!
//! ```text
//! format = 2
//! at-11 = "<a record's encoding and its checksum, in hex>"
//! # synced
//! ```
//!
//! It is TOML so that a release which reads only format 1 names the format when it refuses the file. `# synced` is
//! written after the line above it is on disk. So a bad line with that mark anywhere below it is damage, and is an
//! error; any other is a write that a crash cut short, on which nothing has relied.

use crate::wallet::{StoreError, disk::Disk, files};
use cuttlefish_crypto::{
    Digest,
    encoding::{decode, encode},
};
use cuttlefish_protocol::document::DocumentError;
use serde::{Serialize, de::DeserializeOwned};
use std::{
    io::{self, BufRead, Read},
    path::PathBuf,
    sync::Arc,
};

pub(super) const FORMAT: u32 = 2;
const MARK: &str = "# synced\n";
const CHECKSUM_BYTES: usize = 8;
/// Far above any record. It keeps a file of something else out of memory.
const MAX_LINE_BYTES: u64 = 1 << 28;

pub(super) struct Log {
    disk: Arc<dyn Disk>,
    path: PathBuf,
    kind: &'static str,
    /// Of the whole lines that have been read or written. Zero until there is a log.
    length: u64,
    lines: usize,
    /// Whether the last of those lines is known to be on disk.
    is_synced: bool,
}

impl Log {
    pub fn new(disk: Arc<dyn Disk>, path: PathBuf, kind: &'static str) -> Self {
        Self { disk, path, kind, length: 0, lines: 0, is_synced: true }
    }

    pub fn length(&self) -> u64 {
        self.length
    }

    /// Makes the next read start from the beginning.
    pub fn rewind(&mut self) {
        (self.length, self.lines, self.is_synced) = (0, 0, true);
    }

    /// Gives `take` each record that has been added since the last call. A missing file has none.
    pub fn read<T: DeserializeOwned>(&mut self, mut take: impl FnMut(T)) -> Result<(), StoreError> {
        let mut file = match self.disk.read(&self.path, self.length) {
            Err(error) if error.kind() == io::ErrorKind::NotFound && self.length == 0 => return Ok(()),
            file => file.map_err(files::failed(&self.path))?,
        };
        let mut line = Vec::new();
        if self.length == 0 {
            self.read_line(&mut file, &mut line)?;
            self.require_header(&line)?;
            self.pass(&line);
        }
        while self.read_line(&mut file, &mut line)? {
            if line.trim_ascii() == MARK.trim_ascii().as_bytes() {
                self.is_synced = true;
            } else if let Some(encoded) = record_in(&line) {
                take(decode(&encoded).map_err(|_| self.damaged())?);
                self.is_synced = false;
            } else if !line.trim_ascii().is_empty() {
                break;
            }
            self.pass(&line);
        }
        // A line without its end is the last, even if a writer adds to it while we look.
        while !has_mark(&line) {
            if !line.ends_with(b"\n") {
                return Ok(());
            }
            self.read_line(&mut file, &mut line)?;
        }
        Err(self.damaged())
    }

    /// A writer that was killed may have left its last record unsynced. The caller holds the file's lock.
    pub fn sync(&mut self) -> Result<(), StoreError> {
        if self.is_synced {
            return Ok(());
        }
        self.disk.sync(&self.path).map_err(files::failed(&self.path))?;
        self.write_end(MARK)?;
        self.is_synced = true;
        Ok(())
    }

    /// Returns when the record is on disk. The caller holds the file's lock, and has read all of it.
    pub fn append(&mut self, record: &impl Serialize) -> Result<(), StoreError> {
        if self.length == 0 {
            return self.start_over(record);
        }
        self.write_end(&line_of(record, self.length))?;
        self.is_synced = false;
        self.sync()
    }

    /// Replaces the file with a log of one record.
    pub fn start_over(&mut self, record: &impl Serialize) -> Result<(), StoreError> {
        let header = format!("format = {FORMAT}\n");
        let text = format!("{header}{}{MARK}", line_of(record, header.len() as u64));
        self.replace_with(&text)?;
        (self.length, self.lines) = (text.len() as u64, 3);
        Ok(())
    }

    /// Replaces the file with text that is no log.
    pub fn replace_with(&mut self, text: &str) -> Result<(), StoreError> {
        // If this fails it is not known which file is there, and the next record starts a new one.
        self.rewind();
        self.disk.replace(&self.path, text.as_bytes()).map_err(files::failed(&self.path))
    }

    fn write_end(&mut self, line: &str) -> Result<(), StoreError> {
        self.disk.write_end(&self.path, self.length, line.as_bytes()).map_err(files::failed(&self.path))?;
        self.pass(line.as_bytes());
        Ok(())
    }

    /// Says whether the line is whole.
    fn read_line(&self, file: &mut impl BufRead, line: &mut Vec<u8>) -> Result<bool, StoreError> {
        line.clear();
        file.take(MAX_LINE_BYTES).read_until(b'\n', line).map_err(files::failed(&self.path))?;
        Ok(line.ends_with(b"\n"))
    }

    fn pass(&mut self, line: &[u8]) {
        self.length += line.len() as u64;
        self.lines += 1;
    }

    fn require_header(&self, line: &[u8]) -> Result<(), StoreError> {
        let (kind, supported) = (self.kind, FORMAT);
        let text = str::from_utf8(line).unwrap_or_default().trim_start_matches('\u{feff}');
        let cause = match text.strip_prefix("format = ").and_then(|number| number.trim().parse().ok()) {
            Some(FORMAT) if line.ends_with(b"\n") => return Ok(()),
            Some(FORMAT) => return Err(self.damaged()),
            Some(found) => DocumentError::UnknownFormat { kind, found, supported },
            None => DocumentError::NoFormat { kind, supported },
        };
        Err(StoreError::Document { path: self.path.clone(), cause })
    }

    fn damaged(&self) -> StoreError {
        files::unreadable(&self.path, format!("line {} is damaged", self.lines + 1))
    }
}

fn line_of(record: &impl Serialize, offset: u64) -> String {
    let encoded = encode(record);
    format!("at-{offset} = \"{}{}\"\n", hex::encode(&encoded), hex::encode(checksum(&encoded)))
}

fn record_in(line: &[u8]) -> Option<Vec<u8>> {
    let (_, quoted) = str::from_utf8(line).ok()?.split_once(" = \"")?;
    let mut bytes = hex::decode(quoted.trim_end().strip_suffix('"')?).ok()?;
    let stored = bytes.split_off(bytes.len().checked_sub(CHECKSUM_BYTES)?);
    (stored == checksum(&bytes)).then_some(bytes)
}

fn checksum(encoded: &[u8]) -> Vec<u8> {
    Digest::of_bytes("journal-record", encoded).0[..CHECKSUM_BYTES].to_vec()
}

fn has_mark(line: &[u8]) -> bool {
    line.ends_with(b"\n") && line.trim_ascii_end().ends_with(MARK.trim_ascii().as_bytes())
}
