//! The text of an experiment's file, so that a mistake can be named by its line.

use crate::{
    context::shown,
    error::{failure, usage},
};
use cuttlefish_client::ErrorCode;
use cuttlefish_protocol::document::printable;
use std::{fmt::Display, path::Path};
use toml::Spanned;

pub struct Source<'a> {
    pub path: &'a Path,
    pub text: &'a str,
}

/// Where something was said.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Origin {
    /// This many bytes into the file.
    File(usize),
    CommandLine,
}

impl<T> From<&Spanned<T>> for Origin {
    fn from(spanned: &Spanned<T>) -> Self {
        Self::File(spanned.span().start)
    }
}

impl Source<'_> {
    pub fn line(&self, offset: usize) -> usize {
        self.text.bytes().take(offset).filter(|byte| *byte == b'\n').count() + 1
    }

    pub fn mistake(&self, origin: impl Into<Origin>, cause: impl Display) -> anyhow::Error {
        let cause = printable(&cause.to_string());
        match origin.into() {
            Origin::File(offset) => {
                let number = self.line(offset);
                let line = self.text.lines().nth(number - 1).unwrap_or_default();
                let is_odd = |c: &char| (c.is_whitespace() && !c.is_ascii()) || "“”‘’".contains(*c);
                let hint = line
                    .chars()
                    .find(is_odd)
                    .map(|c| format!("; the line has U+{:04X}, which TOML takes only in text", u32::from(c)));
                failure(
                    ErrorCode::BadFile,
                    format!("{}, line {number}: {cause}{}", shown(self.path), hint.unwrap_or_default()),
                )
            }
            Origin::CommandLine => usage(format!("--set: {cause}")),
        }
    }
}

/// The end of a message about a name that is none of `known`.
pub fn suggestion<'a>(name: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    let known: Vec<_> = known.into_iter().collect();
    let nearest = known.iter().min_by_key(|known| strsim::damerau_levenshtein(name, known));
    match nearest.filter(|nearest| strsim::damerau_levenshtein(name, nearest) <= 2) {
        Some(nearest) => format!("did you mean `{nearest}`?"),
        None => format!("there are {}", known.join(", ")),
    }
}
