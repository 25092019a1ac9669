//! Cuts a policy's text into words, quotations and punctuation, and remembers where each began.

use crate::document::printable;
use std::fmt;

/// Characters shown on each side of a mistake.
const CONTEXT: usize = 60;

/// A mistake in a policy's text. It prints as the cause, the line, and a mark under the place.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct ParseError {
    /// From 1.
    pub line: usize,
    /// From 1, in characters.
    pub column: usize,
    pub cause: String,
    before: String,
    after: String,
}

impl fmt::Display for ParseError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { line, column, cause, before, after } = self;
        let indent = before.chars().count();
        write!(f, "line {line}, column {column}: {cause}\n  {before}{after}\n  {:indent$}^", "")
    }
}

impl std::error::Error for ParseError {}

pub(super) struct Scanner<'a> {
    text: &'a str,
    offset: usize,
}

impl<'a> Scanner<'a> {
    pub fn new(text: &'a str) -> Self {
        Self { text, offset: 0 }
    }

    /// Where the next token begins, past spaces and `#` comments.
    pub fn place(&mut self) -> usize {
        loop {
            let rest = self.text[self.offset..].trim_start_matches(|c: char| c.is_whitespace() || c == '\u{feff}');
            self.offset = self.text.len() - rest.len();
            if !rest.starts_with('#') {
                return self.offset;
            }
            self.offset += rest.find('\n').unwrap_or(rest.len());
        }
    }

    pub fn rewind(&mut self, place: usize) {
        self.offset = place;
    }

    pub fn is_done(&mut self) -> bool {
        self.rest().is_empty()
    }

    /// Empty if no word comes next.
    pub fn word(&mut self) -> &'a str {
        let rest = self.rest();
        let word = &rest[..rest.find(|c: char| !c.is_alphanumeric() && !"_-+:.".contains(c)).unwrap_or(rest.len())];
        self.offset += word.len();
        word
    }

    pub fn takes(&mut self, mark: char) -> bool {
        let found = self.rest().starts_with(mark);
        self.offset += if found { mark.len_utf8() } else { 0 };
        found
    }

    pub fn takes_word(&mut self, wanted: &str) -> bool {
        let place = self.place();
        let found = self.word().eq_ignore_ascii_case(wanted);
        if !found {
            self.rewind(place);
        }
        found
    }

    pub fn expect(&mut self, mark: char) -> Result<(), ParseError> {
        if self.takes(mark) { Ok(()) } else { Err(self.expected(&format!("`{mark}`"))) }
    }

    /// Text between double quotes, in which a backslash keeps the next character.
    pub fn quoted(&mut self) -> Result<String, ParseError> {
        let place = self.place();
        self.expect('"')?;
        let (mut text, mut characters) = (String::new(), self.text[self.offset..].chars());
        while let Some(character) = characters.next() {
            match character {
                '"' => {
                    self.offset = self.text.len() - characters.as_str().len();
                    return Ok(text);
                }
                '\\' => text.extend(characters.next()),
                other => text.push(other),
            }
        }
        Err(self.error(place, "this quotation never ends"))
    }

    pub fn expected(&mut self, what: &str) -> ParseError {
        let place = self.place();
        let found = match (self.word(), self.text[place..].chars().next()) {
            (_, None) => "the text ends".to_owned(),
            ("", Some(mark)) => format!("found `{mark}`"),
            (word, _) => format!("found `{word:.CONTEXT$}`"),
        };
        self.error(place, format!("expected {what}, but {found}"))
    }

    pub fn error(&self, place: usize, cause: impl fmt::Display) -> ParseError {
        let (earlier, later) = self.text.split_at(place);
        let start_of_line = earlier.rsplit('\n').next().unwrap_or_default();
        let column = start_of_line.chars().count();
        let shown = |text: String| printable(&text.replace('\t', " "));
        ParseError {
            line: earlier.split('\n').count(),
            column: column + 1,
            cause: printable(&cause.to_string()),
            before: shown(start_of_line.chars().skip(column.saturating_sub(CONTEXT)).collect()),
            after: shown(later.lines().next().unwrap_or_default().chars().take(CONTEXT).collect()),
        }
    }

    fn rest(&mut self) -> &'a str {
        &self.text[self.place()..]
    }
}
