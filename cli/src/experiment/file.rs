//! An experiment's file, as it is written.

use super::source::{Origin, Source};
use anyhow::Result;
use cuttlefish_bench::experiment::Measure;
use serde::Deserialize;
use std::collections::BTreeMap;
use toml::{Spanned, Value};

const FORMAT: u32 = 1;

pub type Table<T = Value> = BTreeMap<Spanned<String>, T>;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct File {
    #[serde(rename = "format")]
    _format: Option<u32>,
    pub title: Option<String>,
    #[serde(default)]
    pub description: String,
    pub repetitions: Option<Spanned<u32>>,
    #[serde(default)]
    pub network: Table,
    #[serde(default)]
    pub bench: Table,
    #[serde(default)]
    pub sweep: Table<Vec<Spanned<Value>>>,
    #[serde(default)]
    pub fault: Vec<Fault>,
    #[serde(default)]
    pub variant: Vec<Variant>,
    #[serde(default)]
    pub expect: Vec<Expect>,
    #[serde(default)]
    pub plot: Vec<Plot>,
}

/// What it sets takes the place of the file's, and its faults are added.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Variant {
    pub name: Spanned<String>,
    #[serde(default)]
    pub network: Table,
    #[serde(default)]
    pub bench: Table,
    #[serde(default)]
    pub sweep: Table<Vec<Spanned<Value>>>,
    #[serde(default)]
    pub fault: Vec<Fault>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Fault {
    /// Since the warm-up ended. Without it, before the load begins.
    pub at: Option<Spanned<String>>,
    #[serde(rename = "do")]
    pub action: Spanned<String>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub struct Expect {
    pub measure: Spanned<Measure>,
    #[serde(alias = "at_least")]
    pub at_least: Option<Spanned<f64>>,
    #[serde(alias = "at_most")]
    pub at_most: Option<Spanned<f64>>,
    pub from: Option<Spanned<String>>,
    pub to: Option<Spanned<String>>,
    #[serde(default, rename = "where")]
    pub only: Table,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub struct Plot {
    pub title: Option<String>,
    pub x: Option<Spanned<String>>,
    #[serde(alias = "x_label")]
    pub x_label: Option<String>,
    pub y: Spanned<Measure>,
    #[serde(default)]
    pub log: bool,
    #[serde(default, rename = "where")]
    pub only: Table,
}

impl File {
    /// The format is judged before anything else.
    pub fn parse(source: &Source) -> Result<Self> {
        #[derive(Deserialize)]
        struct Header {
            format: Option<Spanned<u32>>,
        }
        let syntax = |error: toml::de::Error| {
            source.mistake(Origin::File(error.span().map_or(0, |span| span.start)), error.message().trim())
        };
        let Header { format } = toml::from_str(source.text).map_err(syntax)?;
        if let Some(format) = format.filter(|format| *format.get_ref() != FORMAT) {
            let cause =
                format!("it is in experiment format {}, and this build reads format {FORMAT}", format.get_ref());
            return Err(source.mistake(&format, cause));
        }
        toml::from_str(source.text).map_err(syntax)
    }
}

/// A table's entries as the file has them, and not by name.
pub fn in_order<T>(table: &Table<T>) -> Vec<(&Spanned<String>, &T)> {
    let mut entries: Vec<_> = table.iter().collect();
    entries.sort_by_key(|(key, _)| key.span().start);
    entries
}
