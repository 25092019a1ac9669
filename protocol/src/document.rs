//! Reading the files that people keep and edit, however their editor saved them.

use serde::{Deserialize, de::DeserializeOwned};

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum DocumentError {
    #[error("it is neither UTF-8 nor UTF-16 text (line {line}); save it as UTF-8")]
    Encoding { line: usize },
    #[error("it has no `format = {supported}` line, so it is not {} {kind} file", article(.kind))]
    NoFormat { kind: &'static str, supported: u32 },
    #[error("it is in {kind} format {found}, and this build reads format {supported}; use a release that knows it")]
    UnknownFormat { kind: &'static str, found: u32, supported: u32 },
    #[error("{0}")]
    Syntax(String),
}

fn article(noun: &str) -> &'static str {
    if noun.starts_with(['a', 'e', 'i', 'o', 'u']) { "an" } else { "a" }
}

/// Decodes UTF-8 or UTF-16, with or without a byte-order mark, and makes every line end in `\n`.
pub fn decode_text(bytes: &[u8]) -> Result<String, DocumentError> {
    // These files begin with ASCII, so a zero among the first two bytes gives UTF-16 away.
    let text = match bytes {
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => decode_utf16(bytes, u16::from_le_bytes)?,
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => decode_utf16(bytes, u16::from_be_bytes)?,
        _ => String::from_utf8(bytes.to_vec()).map_err(|error| {
            let before = &bytes[..error.utf8_error().valid_up_to()];
            DocumentError::Encoding { line: before.split(|byte| *byte == b'\n').count() }
        })?,
    };
    Ok(text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n"))
}

fn decode_utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, DocumentError> {
    let (pairs, odd) = bytes.as_chunks::<2>();
    let mut text = String::new();
    let whole = char::decode_utf16(pairs.iter().copied().map(unit)).all(|c| c.map(|c| text.push(c)).is_ok());
    if whole && odd.is_empty() { Ok(text) } else { Err(DocumentError::Encoding { line: text.split('\n').count() }) }
}

/// Parses a TOML file whose `format` key must be `supported`. The format is judged before anything else in it.
pub fn parse_toml<T: DeserializeOwned>(bytes: &[u8], kind: &'static str, supported: u32) -> Result<T, DocumentError> {
    #[derive(Deserialize)]
    struct Header {
        format: Option<u32>,
    }
    let text = decode_text(bytes)?;
    let syntax = |error: toml::de::Error| DocumentError::Syntax(describe(&error, &text));
    match toml::from_str::<Header>(&text).map_err(syntax)?.format {
        None => Err(DocumentError::NoFormat { kind, supported }),
        Some(found) if found != supported => Err(DocumentError::UnknownFormat { kind, found, supported }),
        Some(_) => toml::from_str(&text).map_err(syntax),
    }
}

/// Gives the line's number and not its text, which may be a secret key.
fn describe(error: &toml::de::Error, text: &str) -> String {
    let message = printable(error.message().trim());
    match error.span().and_then(|span| text.get(..span.start)) {
        Some(before) => {
            let number = before.split('\n').count();
            let line = text.split('\n').nth(number - 1).unwrap_or_default();
            let odd_space = line.chars().find(|c| c.is_whitespace() && !c.is_ascii());
            let hint = odd_space.map(|c| format!("; the line has U+{:04X}, which is no plain space", u32::from(c)));
            format!("line {number}: {message}{}", hint.unwrap_or_default())
        }
        None => message,
    }
}

/// Somebody else's text, with whatever could steer a terminal or forge a log line escaped.
pub fn printable(text: &str) -> String {
    let steers = |c: char| c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    text.chars().map(|c| if steers(c) { c.escape_default().to_string() } else { c.to_string() }).collect()
}
