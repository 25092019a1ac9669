//! The keys of an experiment are the flags of `testnet up` and `bench`, and those commands' own parsers read them.

use super::source::{Origin, Source, suggestion};
use crate::{bench::Load, error::message, output::in_plain_words, testnet::Flags, values};
use anyhow::Result;
use clap::{Arg, ArgAction, CommandFactory, Parser, error::ErrorKind};
use cuttlefish_bench::Rates;
use cuttlefish_testnet::{Settings, internal::Geography};
use std::{path::Path, sync::LazyLock, time::Duration};
use toml::Value;

/// The flags of `bench` whose work the experiment does itself.
const TAKEN_OVER: [&str; 6] = ["output", "html", "compare", "metrics", "sweep", "until-stopped"];
/// Every testnet funds these.
const FUNDED: [&str; 5] = ["alice", "bob", "carol", "dave", "faucet"];
const NO_RATE: &str = "there is no rate; set `rate` or `find-max` under [bench], or sweep `rate`";

#[derive(Parser)]
#[command(no_binary_name = true, disable_help_flag = true)]
struct NetworkLine {
    #[command(flatten)]
    flags: Flags,
}

#[derive(Parser)]
#[command(no_binary_name = true, disable_help_flag = true)]
pub struct BenchLine {
    #[command(flatten)]
    pub load: Load,
    #[arg(long, default_value = "30s", value_parser = values::duration)]
    pub timeout: Duration,
    #[arg(long)]
    pub region: Option<String>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::Display)]
#[strum(serialize_all = "lowercase")]
pub enum Section {
    Network,
    Bench,
}

#[derive(Debug, Clone)]
pub struct Setting {
    pub section: Section,
    pub name: String,
    pub value: Value,
    pub origin: Origin,
}

/// All the settings of one case, read and checked.
pub struct Parsed {
    pub network: Settings,
    /// As it will be when the network has started.
    pub geography: Geography,
    pub bench: BenchLine,
}

impl Section {
    fn flags(self) -> impl Iterator<Item = (&'static str, &'static Arg)> {
        static NETWORK: LazyLock<clap::Command> = LazyLock::new(NetworkLine::command);
        static BENCH: LazyLock<clap::Command> = LazyLock::new(BenchLine::command);
        let command: &clap::Command = if self == Self::Network { &NETWORK } else { &BENCH };
        command
            .get_arguments()
            .filter_map(|flag| Some((flag.get_long()?, flag)))
            .filter(|(name, _)| !TAKEN_OVER.contains(name))
    }

    fn flag(self, name: &str) -> Option<&'static Arg> {
        self.flags().find(|(known, _)| *known == name).map(|(_, flag)| flag)
    }
}

/// Underscores do as well as hyphens.
pub fn flag_name(key: &str) -> String {
    key.trim().replace('_', "-")
}

impl Setting {
    /// `under` is the table that has it, if that is for one section.
    pub fn new(source: &Source, under: Option<Section>, key: &str, value: Value, origin: Origin) -> Result<Self> {
        let (name, sections) = (flag_name(key), [Section::Network, Section::Bench]);
        let cause = match sections.into_iter().find(|section| section.flag(&name).is_some()) {
            Some(section) if under.is_none_or(|under| under == section) => {
                return Ok(Self { section, name, value, origin });
            }
            Some(section) => format!("`{name}` belongs under [{section}]"),
            None if name == "sweep" => "to sweep the rate, write `rate = [100, 200]` under [sweep]".into(),
            None if TAKEN_OVER.contains(&name.as_str()) => format!("an experiment has no use for `{name}`"),
            None if ["title", "description", "repetitions"].contains(&name.as_str()) => {
                format!("`{name}` belongs at the top, before any table")
            }
            None => {
                let searched = sections.into_iter().filter(|section| under.is_none_or(|under| under == *section));
                format!(
                    "there is no setting `{name}`; {}",
                    suggestion(&name, searched.flat_map(Section::flags).map(|(name, _)| name))
                )
            }
        };
        Err(source.mistake(origin, cause))
    }

    fn arguments(&self, folder: &Path) -> Result<Vec<String>, String> {
        let name = &self.name;
        let action = self.section.flag(name).map_or(&ArgAction::Set, Arg::get_action);
        let items = match &self.value {
            Value::Boolean(is_set) if !action.takes_values() => {
                return Ok(Vec::from_iter(is_set.then(|| format!("--{name}"))));
            }
            _ if !action.takes_values() => return Err(format!("`{name}` is true or false")),
            Value::Array(items) if matches!(action, ArgAction::Append) => items.as_slice(),
            Value::Array(_) => return Err(format!("`{name}` takes one value; to try several, move it under [sweep]")),
            one => std::slice::from_ref(one),
        };
        let argument = |item: &Value| match item {
            Value::String(text) if self.is_a_path(text) => Ok(format!("--{name}={}", folder.join(text).display())),
            Value::String(text) => Ok(format!("--{name}={text}")),
            Value::Integer(_) | Value::Float(_) | Value::Boolean(_) => Ok(format!("--{name}={item}")),
            _ => Err(format!("`{name}` takes text or a number")),
        };
        items.iter().map(argument).collect()
    }

    /// In the file, a path starts from the file's folder.
    fn is_a_path(&self, text: &str) -> bool {
        let names_a_file = self.name == "foreign" || (self.name == "latency" && !["world", "none"].contains(&text));
        names_a_file && self.origin != Origin::CommandLine
    }
}

/// A mistake is blamed on the setting without which it goes away, or else on `whole`.
pub fn parse(source: &Source, settings: &[Setting], whole: Origin) -> Result<Parsed> {
    let folder = source.path.parent().unwrap_or(Path::new(""));
    try_parse(settings.iter(), folder).map_err(|cause| {
        let suspicion =
            |suspect: &Setting| match try_parse(settings.iter().filter(|setting| setting.name != suspect.name), folder)
            {
                Ok(_) => Some(3),
                Err(other) if other == cause => None,
                Err(other) => Some(if other == NO_RATE { 1 } else { 2 }),
            };
        let blamed = settings.iter().filter_map(|setting| Some((suspicion(setting)?, setting.origin))).max();
        source.mistake(blamed.filter(|_| cause != NO_RATE).map_or(whole, |(_, origin)| origin), &cause)
    })
}

fn try_parse<'a>(settings: impl Iterator<Item = &'a Setting>, folder: &Path) -> Result<Parsed, String> {
    let (mut network, mut bench) = (Vec::new(), Vec::new());
    for setting in settings {
        let line = if setting.section == Section::Network { &mut network } else { &mut bench };
        line.extend(setting.arguments(folder)?);
    }
    let NetworkLine { flags } = NetworkLine::try_parse_from(network).map_err(|error| first_paragraph(&error))?;
    let network = Settings::try_from(flags).map_err(|error| message(&error))?;
    let geography = network.rehearse().map_err(|error| error.to_string())?;

    let bench = BenchLine::try_parse_from(bench).map_err(|error| match error.kind() {
        ErrorKind::MissingRequiredArgument if !error.to_string().contains("provided:\n  --find-max") => NO_RATE.into(),
        _ => first_paragraph(&error),
    })?;
    bench.load.plan().check().and(bench.load.settings(Duration::ZERO).check()).map_err(|error| error.to_string())?;
    if let Some(region) = &bench.region {
        geography.client_in(region)?;
    }
    let from = bench.load.common.from.trim().to_ascii_lowercase();
    if !FUNDED.contains(&from.as_str()) && network.fund.iter().all(|funding| funding.account != from) {
        return Err(format!("the network does not fund {from}; add `fund = \"{from}=AMOUNT\"` under [network]"));
    }
    Ok(Parsed { network, geography, bench })
}

impl BenchLine {
    pub fn is_a_search(&self) -> bool {
        matches!(self.load.plan().rates, Rates::FindMax { .. })
    }
}

/// A usage error on one line, without the advice that is for a terminal.
pub fn first_paragraph(error: &clap::Error) -> String {
    let text = in_plain_words(error);
    let paragraph = text.trim_start_matches("error: ").split("\n\n").next().unwrap_or_default();
    paragraph.split_whitespace().collect::<Vec<_>>().join(" ")
}
