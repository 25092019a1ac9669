//! Publishing contracts, and calling them.

mod value;

use super::Acting;
use crate::{
    context::{Context, shown},
    error::{failure, usage},
    files::read_at_most,
    help::examples,
    output::Report,
};
use anyhow::Result;
use cuttlefish_client::{
    ErrorCode,
    wallet::{Purse, bytes_words},
};
use cuttlefish_protocol::{
    Command, Contents, Event, Object, ObjectId, document::printable, execution::check_module,
    limits::MAX_CALL_ARGUMENTS,
};
use std::path::PathBuf;
use value::Value;

/// Far above what can be published, so that the check can say how large a module is.
const MAX_FILE_BYTES: u64 = 16 << 20;

/// Publish a WebAssembly module as a contract, which nobody can change afterwards
#[derive(clap::Args)]
#[command(after_help = examples(&["publish contract.wasm --from alice", "publish --example game --from alice"]))]
pub struct Publish {
    /// The module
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
/// The contract gets two lists, each in the order given. Its objects are written object:ID, coin:AMOUNT (a new coin
/// from the account that acts) or coin:AMOUNT:CURRENCY. Its arguments are written account:NAME, id:ID, text:WORDS,
/// hex:DIGITS, bool:true, u8:N, u16:N, u32:N, or u64:N, for which a bare number will do.
#[derive(clap::Args)]
#[command(after_help = examples(&[
    "call ID open account:alice --from alice",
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
    values: Vec<Value>,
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
            (None, Some(path)) => (shown(path), read_at_most(path, MAX_FILE_BYTES)?),
            (None, None) => return Err(usage("name a file, or an --example")),
        };
        let functions = check_module(&code).map_err(|error| {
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
        let Self { module, function, values, acting } = self;
        if values.iter().filter(|value| value.is_argument()).count() > MAX_CALL_ARGUMENTS {
            return Err(usage(format!("a call takes at most {MAX_CALL_ARGUMENTS} arguments besides its objects")));
        }
        let job = acting.begin(context).await?;
        require_function(&job.desk.object(module).await?, &function)?;

        let (mut intent, mut objects, mut arguments) = (job.intent(), Vec::new(), Vec::new());
        for value in values {
            match value {
                Value::Object(id) => objects.push(intent.object(id)),
                Value::Coin { amount, currency } => {
                    objects.push(intent.coin(Purse { holder: job.from, currency }, amount));
                }
                Value::Account(name) => arguments.push(job.desk.recipient(&name, None).await?.0.to_vec().into()),
                Value::Bytes(bytes) => arguments.push(bytes.into()),
            }
        }
        let deed = format!("called {}", printable(&function));
        let intent = intent.on(module, |module| Command::Call { module, function, objects, arguments });
        let (report, done) = job.finish_with_effects(intent, deed).await?;
        Ok(with_events(report, done.map(|done| done.effects.events).unwrap_or_default()))
    }
}

fn require_function(module: &Object, function: &str) -> Result<()> {
    let Contents::Module(code) = &module.contents else {
        return Err(usage(format!("object {} is of type {}, not a contract", module.id, module.contents.kind())));
    };
    let functions = check_module(code)?;
    if functions.iter().any(|known| known == function) {
        return Ok(());
    }
    let message = format!("contract {} has no function `{function}`; it has {}", module.id, functions.join(", "));
    Err(usage(printable(&message)))
}

/// A transaction that emitted events did not abort, so there is no failure to carry over.
fn with_events(report: Report, events: Vec<Event>) -> Report {
    if events.is_empty() {
        return report;
    }
    let line =
        |event: &Event| format!("\nevent {}: {}", bytes_words(event.topic.as_bytes()), bytes_words(&event.payload));
    report.followed_by(&events.iter().map(line).collect::<String>())
}
