//! The `cuttlefish` command.

mod audit;
mod bench;
mod commands;
mod compose;
mod consensus_bench;
mod context;
mod demo;
mod error;
mod faucet;
mod files;
mod gateway;
#[path = "../../testnet/src/genesis/mod.rs"]
mod genesis;
mod help;
mod http;
mod interrupt;
mod logging;
mod node;
mod output;
mod reference;
mod simulate;
#[path = "../../testnet/src/testnet.rs"]
mod testnet;
mod values;
mod wallet;

use clap::Parser;
use commands::Cli;
use std::process::ExitCode;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> ExitCode {
    match Cli::try_parse() {
        Ok(Cli { context, command }) => {
            output::conclude(context.json, testnet::record_own_pid().and_then(|()| command.run(&context)))
        }
        Err(error) => output::conclude_unparsed(&error),
    }
}
