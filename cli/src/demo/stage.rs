//! Runs the commands of a story, shows them as a terminal would, and fails if one does not do as the story says.

use crate::{context::Context, error, output::Report, wallet};
use anyhow::{Context as _, Result, bail, ensure};
use clap::Parser;
use cuttlefish_client::{
    ErrorCode,
    audit::{AuditReport, audit},
};
use cuttlefish_protocol::EntryId;
use cuttlefish_testnet::{Options, Settings, Throwaway};
use serde_json::{Value, json};
use std::{cell::RefCell, fmt::Display, path::PathBuf, time::Instant};

/// Of an id or a digest.
const SHOWN_DIGITS: usize = 8;

#[derive(Parser)]
#[command(no_binary_name = true)]
struct Line {
    #[command(subcommand)]
    command: wallet::Command,
}

/// What the reader has been shown.
pub struct Story {
    context: Context,
    steps: RefCell<Vec<Value>>,
}

/// One testnet of a story.
pub struct Stage<'a> {
    story: &'a Story,
    context: Context,
    net: Throwaway,
}

impl Story {
    pub fn new(context: &Context) -> Self {
        Self { context: context.clone(), steps: RefCell::default() }
    }

    /// Each command, with its path and latency if it had them.
    pub fn steps(&self) -> Vec<Value> {
        self.steps.borrow().clone()
    }
}

impl<'a> Stage<'a> {
    pub async fn start(story: &'a Story, settings: Settings) -> Result<Self> {
        let began = Instant::now();
        let options = Options { wallet: None, command_prefix: None, ..story.context.testnet_options() };
        let net = Throwaway::start_with(&settings, options).await?;
        let stage = Self { story, context: story.context.with_dir(net.dir()), net };
        let genesis = stage.context().genesis()?;
        let (size, scheme, took) = (genesis.committee.members().len(), genesis.signatures, began.elapsed().as_millis());
        let processes = if size == 1 { "process" } else { "processes" };
        story.context.narrate(format!(
            "Started chain {:.8}: {size} validator {processes}, {scheme} signatures, {took} ms",
            genesis.chain()
        ));
        Ok(stage)
    }

    pub fn context(&self) -> &Context {
        &self.context
    }

    /// As one word of a command.
    pub fn file(&self, name: &str) -> String {
        shlex::try_quote(&self.path(name).to_string_lossy()).map(Into::into).unwrap_or_default()
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.net.dir().join(name)
    }

    pub fn say(&self, sentence: impl Display) {
        self.story.context.narrate(format!("\n# {}", self.shortened(&sentence.to_string())));
    }

    /// Shows a command that must succeed, and gives its JSON.
    pub async fn run(&self, line: impl AsRef<str>) -> Result<Value> {
        self.run_with(self.context(), line.as_ref()).await
    }

    /// The same, for a party with other options, such as a wallet of its own.
    pub async fn run_with(&self, context: &Context, line: &str) -> Result<Value> {
        let (json, failure) = self.show(context, line).await;
        ensure!(failure.is_none(), "the demo stopped: `{}` failed", self.shortened(line));
        Ok(json)
    }

    /// Shows a command that must fail in this way.
    pub async fn refuse(&self, line: impl AsRef<str>, expected: ErrorCode) -> Result<()> {
        if self.show(self.context(), line.as_ref()).await.1 != Some(expected) {
            bail!("the demo stopped: `{}` should have failed as {expected}", self.shortened(line.as_ref()));
        }
        Ok(())
    }

    /// Shows a command that creates an object, and gives its id.
    pub async fn create(&self, line: impl AsRef<str>) -> Result<String> {
        text(&self.run(line).await?["created"][0])
    }

    /// Runs a command without showing it.
    pub async fn ask(&self, line: impl AsRef<str>) -> Result<Value> {
        Ok(execute(self.context(), line.as_ref()).await?.into_parts().0)
    }

    /// Fails unless the `key` of a command's JSON is `expected`.
    pub async fn check(&self, line: impl AsRef<str>, key: &str, expected: impl Into<Value>) -> Result<()> {
        let (found, expected) = (self.ask(line.as_ref()).await?[key].take(), expected.into());
        ensure!(found == expected, "the demo stopped: `{}` gives {key} {found}, not {expected}", line.as_ref());
        Ok(())
    }

    pub fn address(&self, account: &str) -> Result<String> {
        Ok(self.context().wallet()?.address(account)?.to_string())
    }

    /// Waits until the transaction in a command's JSON has settled.
    pub async fn await_checkpoint(&self, report: &Value) -> Result<()> {
        let transaction = EntryId::Transaction(text(&report["digest"])?.parse()?);
        self.context().client().await?.wait_for_record(transaction).await?;
        Ok(())
    }

    pub async fn audit(&self) -> Result<AuditReport> {
        self.say("The audit verifies every validator's checkpoints, replays them, and sums the supply.");
        let began = Instant::now();
        let found = audit(&self.context().client().await?, |_: &str| {}).await?;
        self.context().close_clients().await;
        self.print("audit", &format!("{}\n{} ms", found.to_string().trim_end(), began.elapsed().as_millis()));
        Ok(found)
    }

    async fn show(&self, context: &Context, line: &str) -> (Value, Option<ErrorCode>) {
        let (context, heard) = context.overheard();
        let began = Instant::now();
        let outcome = execute(&context, line).await;
        let took = began.elapsed().as_millis();
        let (json, output, failure) = outcome.map(Report::into_parts).unwrap_or_else(|fault| {
            let (code, message) = (error::code(&fault), error::message(&fault));
            let output = format!("error: {message}\nexit status {}, {took} ms", error::exit_status(code));
            (json!({"latency_ms": took, "error": code}), output, Some(code))
        });
        self.print(line, &heard.try_iter().chain([output]).collect::<Vec<_>>().join("\n"));
        let mut step = json!({"command": self.shortened(line)});
        for key in ["path", "latency_ms", "status", "outcome", "error"].into_iter().filter(|key| !json[key].is_null()) {
            step[key] = json[key].clone();
        }
        self.story.steps.borrow_mut().push(step);
        (json, failure)
    }

    fn print(&self, line: &str, output: &str) {
        let indented: String = output.lines().map(|line| format!("\n  {line}")).collect();
        self.story.context.narrate(self.shortened(&format!("$ cuttlefish {line}{indented}")));
    }

    /// Without the temporary folder, and with ids cut short.
    fn shortened(&self, text: &str) -> String {
        let text = text.replace(&self.context().command(""), "cuttlefish ");
        let text = text.replace(&*self.path("").to_string_lossy(), "");
        let shorten = |piece: &str| match piece.bytes().take_while(u8::is_ascii_hexdigit).count() {
            64 => format!("{}…{}", &piece[..SHOWN_DIGITS], &piece[64..]),
            _ => piece.to_owned(),
        };
        text.split_inclusive(|c: char| !c.is_ascii_hexdigit()).map(shorten).collect()
    }
}

async fn execute(context: &Context, line: &str) -> Result<Report> {
    let words = shlex::split(line).context("a command of the demo has an open quotation")?;
    // Commands that run side by side must not close each other's connections.
    let context = context.with_own_clients();
    let outcome = Box::pin(Line::try_parse_from(words)?.command.run(&context)).await;
    context.close_clients().await;
    outcome
}

pub fn text(value: &Value) -> Result<String> {
    value.as_str().map(String::from).context("a command's JSON lacks something that the demo needs")
}
