//! What the command line says about itself: examples and completions.

use crate::{commands::Cli, output::Report};
use anyhow::{Context, Result};
use clap::CommandFactory;
use clap_complete::Shell;
use serde_json::json;

/// The end of a command's `--help`. Each example leaves out the program's name.
pub fn examples(examples: &[&str]) -> String {
    examples.iter().fold("Examples:".to_owned(), |text, example| format!("{text}\n  cuttlefish {example}"))
}

pub fn overview() -> String {
    let start = ["demo", "testnet up --detach", "pay --from alice --to bob --amount 100", "audit", "testnet down"];
    let statuses = "Exit status: 0 done, 1 failed or aborted, 2 usage, 3 an object is locked, 4 no quorum reachable";
    format!("{}\n\n{statuses}", examples(&start))
}

/// Print a completion script for a shell
#[derive(clap::Args)]
#[command(after_help = examples(&["completions bash > ~/.local/share/bash-completion/completions/cuttlefish"]))]
pub struct Completions {
    /// The shell that will load the script
    shell: Shell,
}

impl Completions {
    pub fn run(self) -> Result<Report> {
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut Cli::command(), "cuttlefish", &mut script);
        // Output escapes tabs, and no shell needs them.
        let script = String::from_utf8(script).context("the script is not text")?.replace('\t', "    ");
        Ok(Report::new(json!({"script": script}), script))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use clap::{Command, Parser};

    /// Examples write ids and digests as words in capitals.
    fn as_typed(word: String) -> String {
        let is_placeholder = |part: &str| part.len() > 1 && part.bytes().all(|c| c.is_ascii_uppercase() || c == b'_');
        let parts = word.split(':').map(|part| if is_placeholder(part) { "ab".repeat(32) } else { part.to_owned() });
        parts.collect::<Vec<_>>().join(":")
    }

    fn check_examples(command: &Command) {
        let after_help = command.get_after_help().map(ToString::to_string).unwrap_or_default();
        let examples: Vec<_> = after_help.lines().filter(|line| line.starts_with("  cuttlefish ")).collect();
        assert!(command.has_subcommands() || !examples.is_empty(), "`{command}` has no example");
        for example in examples {
            let words = shlex::split(example).unwrap().into_iter().take_while(|word| word != ">" && word != "|");
            if let Err(error) = Cli::try_parse_from(words.map(as_typed)) {
                panic!("{example}\n{error}");
            }
        }
        command.get_subcommands().filter(|command| !command.is_hide_set()).for_each(check_examples);
    }

    #[test]
    fn every_command_has_examples_that_parse() {
        Cli::command().debug_assert();
        check_examples(&Cli::command());
    }
}
