//! What a module says of itself, as help.

use crate::{
    commands::{self, Cli},
    context::{Context, shown},
    error::{failure, usage},
    files::read_at_most,
    help::examples,
    output::{Report, table},
};
use anyhow::Result;
use clap::{CommandFactory, FromArgMatches};
use cuttlefish_client::{
    ErrorCode,
    description::{Description, Function, Kind, ObjectKind, Parameter, Record},
    wallet::WalletError,
};
use cuttlefish_protocol::{
    Contents, Object, ObjectId,
    document::printable,
    execution::{ModuleError, check_module},
};
use serde_json::{Value, json};
use std::path::Path;

/// Far above what can be published, so that the check can say how large a module is.
const MAX_FILE_BYTES: u64 = 16 << 20;

/// List a contract's functions, object types and events, or explain one function
#[derive(clap::Args)]
#[command(after_help = examples(&["contract show ID", "contract show ID deposit", "contract show piggy/target/piggy.wasm"]))]
pub struct Show {
    /// The id of a published contract, or a module's file
    contract: String,
    /// A function to explain
    function: Option<String>,
}

/// A module that can be published.
pub struct Interface {
    /// Its id, or `ID` if it is a file.
    id: String,
    pub functions: Vec<String>,
    /// Empty if the module has none, or one that is malformed.
    pub description: Description,
}

impl Show {
    /// `call ID [FUNCTION] --help` asks about that contract, which the general help cannot know.
    pub fn asked_of_call() -> Option<Cli> {
        let words = std::env::args_os().filter(|word| word != "--help" && word != "-h");
        let matches = Cli::command().ignore_errors(true).try_get_matches_from(words).ok()?;
        let call = matches.subcommand_matches("call")?;
        let show = Self {
            contract: call.get_one::<ObjectId>("module")?.to_string(),
            function: call.get_one("function").cloned(),
        };
        let context = Context::from_arg_matches(&matches).ok()?;
        Some(Cli { context, command: commands::Command::Contract(super::Command::Show(show)) })
    }

    pub fn run(self, context: &Context) -> Result<Report> {
        let Ok(id) = self.contract.parse::<ObjectId>() else {
            let path = Path::new(&self.contract);
            let unfit = |error| failure(ErrorCode::BadFile, format!("{} is no contract: {error}", shown(path)));
            return self.report(context, &Interface::of_code(context, &read_module(path)?).map_err(unfit)?);
        };
        commands::block_on(context, async {
            let module = context.client().await?.object(id).await?.ok_or(WalletError::NoObject(id))?;
            self.report(context, &Interface::of(context, &module)?)
        })
    }

    fn report(&self, context: &Context, interface: &Interface) -> Result<Report> {
        let Some(name) = &self.function else { return Ok(interface.overview(context)) };
        let (json, text) = match interface.function(name)? {
            Some(function) => (function_json(function), interface.help(context, function)),
            None => {
                let forms = context.command("call --help");
                let text =
                    format!("the contract does not say what `{}` takes; `{forms}` lists the forms", printable(name));
                (undescribed_json(name), text)
            }
        };
        Ok(Report::new(json, text))
    }
}

/// Says what to do about a source file or a project.
pub fn read_module(path: &Path) -> Result<Vec<u8>> {
    let remedy = match path.extension().and_then(|extension| extension.to_str()) {
        _ if path.join("Cargo.toml").is_file() => {
            "it is a project; `cuttlefish contract build FOLDER` names its module"
        }
        Some("rs") if path.is_file() => {
            "it is Rust source, not valid WebAssembly; compile it as the src/lib.rs of a project, with \
            `cuttlefish contract new FOLDER` and `cuttlefish contract build FOLDER`"
        }
        Some("wat") if path.is_file() => "it is the text form of WebAssembly; assemble it first, as `wat2wasm` does",
        _ => return read_at_most(path, MAX_FILE_BYTES),
    };
    // A module is a module, whatever its name.
    let module = read_at_most(path, MAX_FILE_BYTES).ok().filter(|code| code.starts_with(b"\0asm"));
    module.ok_or_else(|| failure(ErrorCode::BadFile, format!("cannot use {}: {remedy}", shown(path))))
}

impl Interface {
    pub fn of(context: &Context, module: &Object) -> Result<Self> {
        let Contents::Module(code) = &module.contents else {
            return Err(usage(format!("object {} is of type {}, not a contract", module.id, module.contents.kind())));
        };
        Ok(Self { id: module.id.to_string(), ..Self::of_code(context, code)? })
    }

    pub fn of_code(context: &Context, code: &[u8]) -> Result<Self, ModuleError> {
        let functions = check_module(code)?;
        let description = Description::of(code).unwrap_or_else(|error| {
            context.progress(format!("the contract counts as having no description: {error}"));
            None
        });
        Ok(Self { id: "ID".into(), functions, description: description.unwrap_or_default() })
    }

    /// `None` for one that it exports and does not describe.
    pub fn function(&self, name: &str) -> Result<Option<&Function>> {
        if self.functions.iter().any(|known| known == name) {
            return Ok(self.description.function(name));
        }
        let message = format!("contract {} has no function `{name}`; it has {}", self.id, self.functions.join(", "));
        Err(usage(printable(&message)))
    }

    pub fn help(&self, context: &Context, function: &Function) -> String {
        let mut rows = Vec::new();
        for parameter in &function.parameters {
            match parameter {
                Parameter::Object { name, kind } => rows.push([name.clone(), kind.to_string(), object_form(kind)]),
                Parameter::Argument(fields) => {
                    rows.extend(fields.iter().map(|it| [it.name.clone(), it.kind.to_string(), form(it.kind)]));
                }
            }
        }
        let values: String = rows.iter().map(|[name, ..]| format!(" {name}=...")).collect();
        let call = format!("call {} {}{values} --from ACCOUNT", self.id, printable(&function.name));
        let mut paragraphs = vec![printable(&function.doc), format!("Usage: {}", context.command(call))];
        if !rows.is_empty() {
            paragraphs.push(table(["NAME", "TYPE", "WRITE"], rows));
            paragraphs.push("Values in this order need no names.".into());
        }
        paragraphs.join("\n\n").trim_start().into()
    }

    fn overview(&self, context: &Context) -> Report {
        let Description { types, events, .. } = &self.description;
        let (mut lines, mut functions) = (vec!["functions:".to_owned()], Vec::new());
        for name in &self.functions {
            let described = self.description.function(name);
            functions.push(described.map_or_else(|| undescribed_json(name), function_json));
            lines.push(match described {
                Some(function) => entry_lines(name, &function.signature(), &function.doc),
                None => format!("  {} (not described)", printable(name)),
            });
        }
        for (title, records) in [("object types:", types), ("events:", events)] {
            if !records.is_empty() {
                lines.push(title.into());
                lines.extend(records.iter().map(|record| entry_lines(&record.name, &record.signature(), &record.doc)));
            }
        }
        if self.id != "ID" {
            lines.push(format!(
                "for one function, see `{}`",
                context.command(format!("call {} FUNCTION --help", self.id))
            ));
        }
        let json = json!({"functions": functions, "types": records_json(types), "events": records_json(events)});
        Report::new(json, lines.join("\n"))
    }
}

fn entry_lines(name: &str, signature: &[(&str, String)], doc: &str) -> String {
    let fields: Vec<_> = signature.iter().map(|(name, kind)| format!("{name}: {kind}")).collect();
    let doc = if doc.is_empty() { String::new() } else { format!("\n      {}", printable(doc)) };
    format!("  {}{doc}", printable(&format!("{name}({})", fields.join(", "))))
}

pub fn object_form(kind: &ObjectKind) -> String {
    match kind {
        ObjectKind::Any => "an object's id, or coin:AMOUNT[:CURRENCY] for a new coin".into(),
        ObjectKind::Coin => "an amount for a new coin, or a coin's id".into(),
        ObjectKind::Typed(name) => format!("the id of a {:?} of this contract", printable(name)),
    }
}

pub fn form(kind: Kind) -> String {
    match kind {
        Kind::Bool => "true or false".into(),
        Kind::Unsigned(bytes) => format!("a whole number from 0 to {}", u64::MAX >> (64 - 8 * bytes)),
        Kind::Address => "an account's name or address".into(),
        Kind::Id => "an object's id".into(),
        Kind::Bytes(length) => format!("{length} bytes, as hex digits or text:WORDS"),
        Kind::Text(most) => format!("text of at most {most} bytes"),
        Kind::Opaque => "bytes, as hex digits or text:WORDS".into(),
    }
}

fn signature_json(signature: Vec<(&str, String)>) -> Value {
    signature.into_iter().map(|(name, kind)| json!({"name": name, "type": kind})).collect()
}

fn function_json(function: &Function) -> Value {
    json!({"name": function.name, "doc": function.doc, "fields": signature_json(function.signature())})
}

fn undescribed_json(name: &str) -> Value {
    json!({"name": name, "doc": "", "fields": null})
}

fn records_json(records: &[Record]) -> Value {
    let record = |it: &Record| json!({"name": it.name, "doc": it.doc, "fields": signature_json(it.signature())});
    records.iter().map(record).collect()
}
