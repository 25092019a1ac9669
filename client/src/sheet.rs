//! The cells of a file, as spreadsheets save it and people type it.

use csv_core::{ReadFieldResult, ReaderBuilder};
use cuttlefish_protocol::document::{decode_text, printable};

pub const DELIMITERS: [u8; 4] = *b",;\t|";
const CELL_CHARS_SHOWN: usize = 80;

pub struct Record {
    pub line: u64,
    pub cells: Vec<String>,
}

pub fn text_of(bytes: &[u8]) -> Result<String, String> {
    if bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(b"\xd0\xcf\x11\xe0") {
        return Err("it is a workbook; save the sheet as CSV".into());
    }
    match decode_text(bytes) {
        Ok(text) => Ok(text),
        Err(error) if bytes.contains(&0) => Err(error.to_string()),
        // Windows saves in a code page. Accounts and digits are ASCII, so it matters little which.
        Err(_) => {
            Ok(bytes.iter().copied().map(char::from).collect::<String>().replace("\r\n", "\n").replace('\r', "\n"))
        }
    }
}

pub fn records(text: &str, delimiter: u8) -> impl Iterator<Item = Record> {
    let (mut reader, mut rest) = (ReaderBuilder::new().delimiter(delimiter).build(), text.as_bytes());
    let mut output = [0; 1024];
    std::iter::from_fn(move || {
        // The reader skips empty lines.
        let line = reader.line() + rest.iter().take_while(|byte| **byte == b'\n').count() as u64;
        let (mut cells, mut cell) = (Vec::new(), Vec::new());
        loop {
            let (result, read, written) = reader.read_field(rest, &mut output);
            rest = &rest[read..];
            cell.extend(&output[..written]);
            match result {
                ReadFieldResult::InputEmpty | ReadFieldResult::OutputFull => {}
                ReadFieldResult::Field { record_end } => {
                    cells.push(plain(&String::from_utf8_lossy(&std::mem::take(&mut cell))));
                    if record_end {
                        return Some(Record { line, cells });
                    }
                }
                ReadFieldResult::End => return None,
            }
        }
    })
}

/// A cell without its padding, or the guards that keep a spreadsheet from taking it for a number.
fn plain(cell: &str) -> String {
    let is_padding = |c: char| c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}' | '\u{1a}');
    let cell = cell.trim_matches(is_padding);
    let quoted = cell.trim_start_matches('=').strip_prefix('"').and_then(|rest| rest.strip_suffix('"'));
    quoted.or(cell.strip_prefix('\'')).unwrap_or(cell).trim_matches(is_padding).to_owned()
}

/// A cell as part of a sentence.
pub fn shown(cell: &str) -> String {
    format!("`{}`", printable(&cell.chars().take(CELL_CHARS_SHOWN).collect::<String>()))
}
