//! The one way to print: text for people, or exactly one JSON object.

use crate::error;
use clap::error::ErrorKind;
use cuttlefish_client::{ErrorCode, wallet::Unreported};
use cuttlefish_protocol::document::printable;
use serde_json::{Value, json};
use std::{
    io::{self, Write},
    num::{IntErrorKind, ParseFloatError, ParseIntError},
    os::fd::AsFd,
    process::ExitCode,
    sync::{
        OnceLock,
        atomic::{AtomicBool, Ordering},
    },
};
use tokio::{io::Interest, net::unix::pipe};

static OBJECT_PRINTED: AtomicBool = AtomicBool::new(false);
static READER_LEFT: AtomicBool = AtomicBool::new(false);
static STDOUT_FAULT: OnceLock<io::Error> = OnceLock::new();

/// What a command has to say, in both forms.
#[must_use]
pub struct Report {
    json: Value,
    text: String,
    failure: Option<ErrorCode>,
    /// For people, a failure that the text does not tell of.
    error: Option<String>,
    settles: Settles,
}

/// Tells the wallet, when the report is done with, that the transactions in it have been reported.
/// Until then a kill leaves them in the journal, and the same command again gives the same result.
struct Settles(Vec<Unreported>);

impl Drop for Settles {
    fn drop(&mut self) {
        if STDOUT_FAULT.get().is_none() {
            self.0.drain(..).for_each(Unreported::reported);
        }
    }
}

impl Report {
    pub fn new(json: Value, text: impl Into<String>) -> Self {
        Self { json, text: text.into(), failure: None, error: None, settles: Settles(Vec::new()) }
    }

    /// Adds a key to the JSON object.
    pub fn with(mut self, key: &str, value: impl Into<Value>) -> Self {
        self.json[key] = value.into();
        self
    }

    /// For adding keys below the top.
    pub fn json_mut(&mut self) -> &mut Value {
        &mut self.json
    }

    /// Prints as any report does, and exits with the status of `code`.
    pub fn failing(self, code: ErrorCode) -> Self {
        Self { failure: Some(code), ..self }
    }

    /// For a command that did a part of its work, and failed at the rest.
    pub fn with_error(self, code: ErrorCode, message: String) -> Self {
        let report = self.with("error", json!({"code": code, "message": message}));
        Self { error: Some(message), ..report.failing(code) }
    }

    pub fn settling(mut self, unreported: Unreported) -> Self {
        self.settles.0.push(unreported);
        self
    }

    /// Adds to the text for people.
    pub fn followed_by(mut self, text: &str) -> Self {
        self.text += text;
        self
    }

    /// For a command that another one has run.
    pub fn into_parts(self) -> (Value, String, Option<ErrorCode>) {
        (self.json, self.text, self.failure)
    }

    /// For a command that goes on running. Under `--json` this is its one object, and what follows goes to stderr.
    pub fn print(&self, json: bool) {
        if json && !OBJECT_PRINTED.swap(true, Ordering::Relaxed) {
            write_stdout(&escape_json(&self.json.to_string()));
        } else if !self.text.is_empty() {
            if json { to_stderr(&self.text) } else { to_stdout(&self.text) }
        }
    }
}

pub fn conclude(json: bool, outcome: anyhow::Result<Report>) -> ExitCode {
    let failure = match outcome {
        Ok(report) => {
            report.print(json);
            if let Some(message) = report.error.as_ref().filter(|_| !json) {
                to_stderr(&format!("error: {message}"));
            }
            report.failure
        }
        Err(error) => {
            let (code, message) = (error::code(&error), error::message(&error));
            let report = Report::new(json!({"error": {"code": code, "message": message}}), format!("error: {message}"));
            if json {
                report.print(json)
            } else {
                to_stderr(&report.text)
            }
            Some(code)
        }
    };
    let lost = STDOUT_FAULT.get().map(|fault| {
        to_stderr(&format!("error: cannot write the output: {fault}"));
        ErrorCode::Failed
    });
    failure.or(lost).map_or(ExitCode::SUCCESS, |code| error::exit_status(code).into())
}

/// Ends a run whose arguments asked for help, or did not parse.
pub fn conclude_unparsed(error: &clap::Error) -> ExitCode {
    let json = std::env::args_os().take_while(|argument| argument != "--").any(|argument| argument == "--json");
    let text = in_plain_words(error);
    let outcome = match error.kind() {
        ErrorKind::DisplayHelp => Ok(Report::new(json!({"help": text}), text)),
        ErrorKind::DisplayVersion => Ok(Report::new(json!({"version": env!("CARGO_PKG_VERSION")}), text)),
        ErrorKind::DisplayHelpOnMissingArgumentOrSubcommand => Err(error::usage(format!("name a command\n\n{text}"))),
        _ => Err(error::usage(text.trim_start_matches("error: ").trim_end())),
    };
    conclude(json, outcome)
}

/// The standard library's words for a mistyped number name no remedy.
pub fn in_plain_words(error: &clap::Error) -> String {
    let text = error.render().to_string();
    let Some(cause) = std::error::Error::source(error) else { return text };
    let advice = match cause.downcast_ref::<ParseIntError>().map(ParseIntError::kind) {
        Some(IntErrorKind::PosOverflow) => "it is too large",
        Some(_) => "write a whole number in plain digits, like 1000",
        None if cause.is::<ParseFloatError>() => "write a number in plain digits, like 1000 or 0.5",
        None => return text,
    };
    text.replace(&cause.to_string(), advice)
}

pub fn to_stdout(text: &str) {
    write_stdout(&escape_lines(text));
}

pub fn to_stderr(text: &str) {
    // There is nowhere left to report a fault of stderr.
    let _ = io::stderr().write_all(format!("{}\n", escape_lines(text)).as_bytes());
}

/// Whether a reader is known to have gone.
pub fn stdout_is_closed() -> bool {
    READER_LEFT.load(Ordering::Relaxed) || STDOUT_FAULT.get().is_some()
}

/// Completes when the reader of a pipe, a socket or a terminal has gone, also while there is nothing to write.
pub async fn stdout_closes() {
    // Nothing is written through this. A plain file cannot be watched, and has no reader to lose.
    if let Ok(stdout) = io::stdout().as_fd().try_clone_to_owned().and_then(pipe::Sender::from_owned_fd_unchecked) {
        while let Ok(ready) = stdout.ready(Interest::WRITABLE).await {
            if ready.is_write_closed() {
                return;
            }
            // Makes the next turn wait for a change.
            let _ = stdout.try_io(|| Err::<(), _>(io::ErrorKind::WouldBlock.into()));
        }
    }
    std::future::pending().await
}

/// A reader that stops early, as `head` does, is no failure, and the command still finishes its work.
fn write_stdout(text: &str) {
    match writeln!(io::stdout(), "{text}") {
        Ok(()) => {}
        Err(fault) if fault.kind() == io::ErrorKind::BrokenPipe => READER_LEFT.store(true, Ordering::Relaxed),
        Err(fault) => drop(STDOUT_FAULT.set(fault)),
    }
}

/// The last guard of the terminal. It lets line ends through, so others' text still needs [`printable`] first.
fn escape_lines(text: &str) -> String {
    text.trim_end_matches('\n').split('\n').map(printable).collect::<Vec<_>>().join("\n")
}

/// JSON allows some characters that steer a terminal. They can only be inside strings, where an escape means the same.
fn escape_json(json: &str) -> String {
    let escape = |c: char| match c.to_string() {
        plain if printable(&plain) == plain => plain,
        _ => format!("\\u{:04x}", u32::from(c)),
    };
    if printable(json) == json { json.to_owned() } else { json.chars().map(escape).collect() }
}

/// Left-aligned columns. Cells are escaped.
pub fn table<const N: usize>(header: [&str; N], rows: impl IntoIterator<Item = [String; N]>) -> String {
    let rows = rows.into_iter().map(|row| row.map(|cell| printable(&cell)));
    let rows: Vec<_> = [header.map(String::from)].into_iter().chain(rows).collect();
    let widths: [usize; N] =
        std::array::from_fn(|column| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0));
    let line = |row: &[String; N]| {
        let cells: Vec<_> = row.iter().zip(widths).map(|(cell, width)| format!("{cell:width$}")).collect();
        cells.join("  ").trim_end().to_owned()
    };
    rows.iter().map(line).collect::<Vec<_>>().join("\n")
}
