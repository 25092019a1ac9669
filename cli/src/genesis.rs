//! `cuttlefish genesis`.

use crate::{
    context::{Context, quoted, shown},
    help::examples,
    output::{Report, table},
    testnet::Flags,
};
use anyhow::Result;
use cuttlefish_protocol::Genesis;
use cuttlefish_testnet::internal::{CONFIG_FILE, Hosts, validator_folder};
use serde_json::json;
use std::num::NonZeroU16;

/// Create a network for your own hosts
///
/// Writes genesis.toml, which clients need, a wallet with the funded accounts, and a folder validator-N for each
/// validator, with only its own key. Move each folder to its host, and never run two copies of one.
#[derive(clap::Args)]
#[command(after_help = examples(&[
    "genesis --dir network --addresses 10.0.0.1:9000,10.0.0.2:9000,10.0.0.3:9000,10.0.0.4:9000",
    "genesis --addresses 'validator-{}:9000' --validators 7 --keep-existing",
    "genesis --addresses a.example:9000,b.example:9000 --stakes 3,1 --no-test-accounts --fund treasury=10x1000000000",
]))]
pub struct Command {
    /// The UDP address at which each validator is reached. In a lone address, {} stands for the index
    #[arg(long, required = true, value_name = "HOST:PORT,...", value_delimiter = ',')]
    addresses: Vec<String>,
    /// The TCP port of /metrics and /health [default: the number of the validator's UDP port]
    #[arg(long, value_name = "PORT")]
    metrics_port: Option<NonZeroU16>,
    /// Do not fund alice, bob, carol, dave and faucet
    #[arg(long)]
    no_test_accounts: bool,
    /// If the folder already holds the network that these flags describe, change nothing and succeed. Flags
    /// that only set a validator's node.toml, such as --delay, and --no-test-accounts are neither compared nor applied;
    /// --latency, --regions and --client-region are applied
    #[arg(long)]
    keep_existing: bool,
    #[command(flatten)]
    flags: Flags,
}

impl Command {
    pub fn run(self, context: &Context) -> Result<Report> {
        let Self { addresses, metrics_port, no_test_accounts, keep_existing, flags } = self;
        let hosts = Hosts {
            addresses,
            metrics_port,
            test_accounts: !no_test_accounts,
            keep_existing,
            settings: flags.try_into()?,
        };
        let (genesis, created) = hosts.create(&context.dir, context.testnet_options())?;
        Ok(report(context, &genesis, created))
    }
}

fn report(context: &Context, genesis: &Genesis, created: bool) -> Report {
    let members = genesis.committee.members().iter().enumerate();
    let folder = |index| shown(&validator_folder(&context.dir, index));
    let validators = members.clone().map(|(index, member)| {
        json!({"index": index, "address": member.address, "key": member.key, "stake": member.stake, "folder": folder(index)})
    });
    let rows = members
        .map(|(index, member)| [index.to_string(), member.address.clone(), member.stake.0.to_string(), folder(index)]);
    let text = format!(
        "{} chain {} in {}.\n\n{}\n\nStart each validator on its host, like this: cuttlefish node run --config {}",
        if created { "Created" } else { "Kept" },
        genesis.chain(),
        shown(&context.dir),
        table(["VALIDATOR", "ADDRESS", "STAKE", "FOLDER"], rows),
        quoted(&validator_folder(&context.dir, 0).join(CONFIG_FILE)),
    );
    Report::new(
        json!({"chain": genesis.chain(), "created": created, "validators": validators.collect::<Vec<_>>()}),
        text,
    )
}
