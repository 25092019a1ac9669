//! Publishing contracts, and calling them.

mod binding;
mod value;

use super::{
    Acting,
    acting::Desk,
    named::{add_event_fields, event_lines},
};
use crate::{
    context::{Context, shown},
    contract::show::{Interface, object_form, read_module},
    error::{failure, usage},
    help::examples,
    output::Report,
};
use anyhow::Result;
use cuttlefish_client::{
    ErrorCode,
    description::{Catalog, Function, ObjectKind, Parameter},
    wallet::{Purse, bytes_words},
};
use cuttlefish_protocol::{Command, Contents, ObjectId, document::printable, limits::MAX_CALL_ARGUMENTS};
use std::path::PathBuf;
use value::Value;

/// Publish a WebAssembly module as a contract, which nobody can change afterwards
#[derive(clap::Args)]
#[command(after_help = examples(&["publish contract.wasm --from alice", "publish --example game --from alice"]))]
pub struct Publish {
    /// The module, as `contract build` names it
    #[arg(required_unless_present = "example")]
    file: Option<PathBuf>,
    /// Publish one of the contracts that come with this program
    #[arg(long, value_name = "NAME", conflicts_with = "file")]
    example: Option<Example>,
    #[command(flatten)]
    acting: Acting,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Example {
    /// Holds money, and counts the deposits
    Jar,
    /// Noughts and crosses on a collective object
    Game,
    /// An auction on a shared object
    Auction,
}

/// Call a function of a contract
///
/// If the contract describes the function, give its values in order or as NAME=VALUE; they are checked and converted.
/// `call ID --help` lists the functions, and `call ID FUNCTION --help` explains one.
///
/// Otherwise each value says what it is, and the contract gets two lists, each in the order given. Its objects are
/// written object:ID, coin:AMOUNT (a new coin from the account that acts) or coin:AMOUNT:CURRENCY. Its arguments are
/// written account:NAME, id:ID, text:WORDS, hex:DIGITS, bool:true, u8:N, u16:N, u32:N, or u64:N, for which a bare
/// number will do. A described function takes these forms too.
#[derive(clap::Args)]
#[command(after_help = examples(&[
    "call ID open alice --from alice",
    "call ID deposit jar=ID coin=25 --from alice",
    "call ID deposit object:ID coin:25 --from alice",
]))]
pub struct Call {
    /// The contract
    #[arg(value_name = "ID")]
    module: ObjectId,
    /// A function that it exports
    function: String,
    /// What to pass
    #[arg(value_name = "VALUE")]
    values: Vec<String>,
    /// Ignore the contract's description, and pass the values as their forms say
    #[arg(long)]
    raw: bool,
    #[command(flatten)]
    acting: Acting,
}

impl Example {
    fn code(self) -> &'static [u8] {
        match self {
            Self::Jar => include_bytes!("../../../../contracts/built/jar.wasm"),
            Self::Game => include_bytes!("../../../../contracts/built/game.wasm"),
            Self::Auction => include_bytes!("../../../../contracts/built/auction.wasm"),
        }
    }
}

impl Publish {
    pub async fn run(self, context: &Context) -> Result<Report> {
        let (name, code) = match (self.example, &self.file) {
            (Some(example), _) => ("the example".into(), example.code().to_vec()),
            (None, Some(path)) => (shown(path), read_module(path)?),
            (None, None) => return Err(usage("name a file, or an --example")),
        };
        let Interface { functions, .. } = Interface::of_code(context, &code).map_err(|error| {
            failure(ErrorCode::BadFile, format!("cannot publish {name}: {error}; nothing was sent"))
        })?;

        let job = self.acting.begin(context).await?;
        let deed = format!("published a contract with the functions {}", printable(&functions.join(", ")));
        let intent = job.intent().then(Command::Publish { code: code.into() });
        let (report, done) = job.finish_with_effects(intent, deed).await?;
        let module = done.and_then(|done| Some(done.effects.created().last()?.0.id.to_string()));
        Ok(report.with("module", module).with("functions", functions))
    }
}

impl Call {
    pub async fn run(self, context: &Context) -> Result<Report> {
        let Self { module, function, values, raw, acting } = self;
        let job = acting.begin(context).await?;
        let contract = job.desk.object(module).await?;
        let interface = Interface::of(context, &contract)?;
        let parameters = match interface.function(&function)? {
            Some(described) if !raw => {
                let unfit = |cause| {
                    let help = interface.help(context, described);
                    usage(format!("cannot call `{}`: {cause}; nothing was sent\n\n{help}", printable(&function)))
                };
                let parameters = binding::bind(described, &values).map_err(unfit)?;
                if let Some(cause) = wrong_object(&job.desk, module, described, &parameters).await? {
                    return Err(unfit(cause));
                }
                parameters
            }
            _ => undescribed(&values)?,
        };

        let (mut intent, mut objects, mut arguments) = (job.intent(), Vec::new(), Vec::new());
        for parameter in parameters {
            match parameter[..] {
                [Value::Object(id)] => objects.push(intent.object(id)),
                [Value::Coin { amount, currency }] => {
                    objects.push(intent.coin(Purse { holder: job.from, currency }, amount));
                }
                _ => arguments.push(argument(&job.desk, parameter).await?.into()),
            }
        }
        let deed = format!("called {}", printable(&function));
        let intent = intent.on(module, |module| Command::Call { module, function, objects, arguments });
        let (mut report, done) = job.finish_with_effects(intent, deed).await?;
        let events = done.map(|done| done.effects.events).unwrap_or_default();
        let catalog = Catalog::of([&contract]);
        add_event_fields(report.json_mut(), &catalog, &events);
        Ok(report.followed_by(&event_lines(&catalog, &job.desk.book, &events)))
    }
}

/// Each value is an object or a whole argument, and must say which.
fn undescribed(words: &[String]) -> Result<Vec<Vec<Value>>> {
    let parse =
        |word: &String| word.parse().map_err(|why| usage(format!("invalid value '{}': {why}", printable(word))));
    let values = words.iter().map(parse).collect::<Result<Vec<Value>>>()?;
    if values.iter().filter(|value| value.is_argument()).count() > MAX_CALL_ARGUMENTS {
        return Err(usage(format!("a call takes at most {MAX_CALL_ARGUMENTS} arguments besides its objects")));
    }
    Ok(values.into_iter().map(|value| vec![value]).collect())
}

/// Names the first object that is not of the type that its parameter has.
async fn wrong_object(
    desk: &Desk<'_>,
    module: ObjectId,
    function: &Function,
    values: &[Vec<Value>],
) -> Result<Option<String>> {
    for (parameter, values) in function.parameters.iter().zip(values) {
        let (Parameter::Object { name, kind }, [Value::Object(id)]) = (parameter, &values[..]) else { continue };
        // One that is gone is the wallet's to explain: this very call may have deleted it, before a crash.
        let Some(object) = desk.client().object(*id).await? else { continue };
        let found = match (kind, &object.contents) {
            (ObjectKind::Any, _) | (ObjectKind::Coin, Contents::Coin(_)) => continue,
            (ObjectKind::Typed(wanted), Contents::Typed(it)) if it.module == module && it.name == *wanted => continue,
            (_, Contents::Typed(it)) => format!("a {} of contract {}", bytes_words(it.name.as_bytes()), it.module),
            (_, other) => format!("of type {}", other.kind()),
        };
        return Ok(Some(format!("`{name}` takes {}, but object {id} is {found}", object_form(kind))));
    }
    Ok(None)
}

async fn argument(desk: &Desk<'_>, fields: Vec<Value>) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    for field in fields {
        match field {
            Value::Account(name) => bytes.extend(desk.recipient(&name, None).await?.0),
            Value::Bytes(more) => bytes.extend(more),
            Value::Object(_) | Value::Coin { .. } => return Err(usage("an object cannot be part of an argument")),
        }
    }
    Ok(bytes)
}
