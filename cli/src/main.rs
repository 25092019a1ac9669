//! The `cuttlefish` command.

mod audit;
mod bench;
mod commands;
mod compose;
mod consensus_bench;
mod context;
mod contract;
mod demo;
mod error;
mod experiment;
mod faucet;
mod files;
mod gateway;
mod genesis;
mod help;
mod interrupt;
mod logging;
mod node;
mod output;
mod reference;
mod simulate;
mod simulated_bench;
mod testnet;
mod values;
mod wallet;

use clap::{Parser, error::ErrorKind};
use commands::Cli;
use cuttlefish_testnet::internal::settle_in;
use std::process::ExitCode;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> ExitCode {
    let parsed = Cli::try_parse().or_else(|error| match error.kind() {
        ErrorKind::DisplayHelp => contract::show::Show::asked_of_call().ok_or(error),
        _ => Err(error),
    });
    match parsed {
        Ok(Cli { context, command }) => {
            let prepared = interrupt::undo_inheritance().and_then(|()| Ok(settle_in()?));
            output::conclude(context.json, prepared.and_then(|()| command.run(&context)))
        }
        Err(error) => output::conclude_unparsed(&error),
    }
}
