//! The command tree.

use crate::{audit, context::Context, genesis, help, node, output::Report, testnet};
use anyhow::Result;
use clap::{Parser, Subcommand};

/// A Byzantine fault tolerant object ledger: payments without consensus, and FastUnlock for when they conflict
#[derive(Parser)]
#[command(name = "cuttlefish", bin_name = "cuttlefish", version, after_help = help::overview())]
pub struct Cli {
    #[command(flatten)]
    pub context: Context,
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Run a network on this machine
    #[command(subcommand)]
    Testnet(testnet::Command),
    Audit(audit::Command),
    Genesis(genesis::Command),
    /// Run a validator
    #[command(subcommand)]
    Node(node::Command),
    Completions(help::Completions),
    /// Print the reference of all commands, in Markdown
    #[command(hide = true)]
    Reference,
}

impl Command {
    pub fn run(self, context: &Context) -> Result<Report> {
        match self {
            Self::Testnet(command) => block_on(context, command.run(context)),
            Self::Audit(command) => block_on(context, command.run(context)),
            Self::Genesis(command) => command.run(context),
            Self::Node(command) => command.run(),
            Self::Completions(command) => command.run(),
            Self::Reference => help::reference(),
        }
    }
}

/// Only commands that wait on the network pay for a runtime, and a validator brings its own.
fn block_on(context: &Context, command: impl Future<Output = Result<Report>>) -> Result<Report> {
    let runtime = tokio::runtime::Runtime::new()?;
    let outcome = runtime.block_on(command);
    runtime.block_on(context.close_clients());
    // A name lookup that hangs must not hold up the exit.
    runtime.shutdown_background();
    outcome
}
