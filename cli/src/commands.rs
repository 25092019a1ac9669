//! The command tree.

use crate::{
    audit, bench, consensus_bench, context::Context, contract, demo, experiment, faucet, gateway, genesis, help, node,
    output::Report, reference, simulate, simulated_bench, testnet, wallet,
};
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
    Demo(demo::Command),
    /// Run a network on this machine
    #[command(subcommand)]
    Testnet(testnet::Command),
    #[command(flatten)]
    Wallet(Box<wallet::Command>),
    /// Write, build and test a contract
    #[command(subcommand)]
    Contract(contract::Command),
    Faucet(faucet::Command),
    Audit(audit::Command),
    Bench(Box<bench::Command>),
    BenchConsensus(consensus_bench::Command),
    Experiment(experiment::Command),
    BenchSimulated(simulated_bench::Command),
    Simulate(simulate::Command),
    Genesis(genesis::Command),
    /// Run a validator
    #[command(subcommand)]
    Node(node::Command),
    Compose(crate::compose::Command),
    Gateway(gateway::Command),
    Completions(help::Completions),
    /// Print the reference of all commands, in Markdown
    #[command(hide = true)]
    Reference,
}

impl Command {
    pub fn run(self, context: &Context) -> Result<Report> {
        match self {
            Self::Demo(command) => block_on(context, command.run(context)),
            Self::Wallet(command) => block_on(context, command.run(context)),
            Self::Testnet(command) => block_on(context, command.run(context)),
            Self::Contract(command) => command.run(context),
            Self::Audit(command) => block_on(context, command.run(context)),
            Self::Bench(command) => command.run(context),
            Self::BenchConsensus(command) => block_on(context, crate::interrupt::interruptible(command.run(context))),
            Self::Experiment(command) => command.run(context),
            Self::BenchSimulated(command) => command.run(context),
            Self::Simulate(command) => command.run(context),
            Self::Genesis(command) => command.run(context),
            Self::Node(command) => command.run(),
            Self::Compose(command) => command.run(),
            Self::Gateway(command) => block_on(context, command.run(context)),
            Self::Faucet(command) => command.run(context),
            Self::Completions(command) => command.run(),
            Self::Reference => reference::run(),
        }
    }
}

/// Only commands that wait on the network pay for a runtime, and a validator brings its own.
pub fn block_on(context: &Context, command: impl Future<Output = Result<Report>>) -> Result<Report> {
    run_on(tokio::runtime::Runtime::new()?, context, command)
}

pub fn run_on(
    runtime: tokio::runtime::Runtime,
    context: &Context,
    command: impl Future<Output = Result<Report>>,
) -> Result<Report> {
    let outcome = runtime.block_on(command);
    runtime.block_on(context.close_clients());
    // A name lookup that hangs must not hold up the exit.
    runtime.shutdown_background();
    outcome
}
