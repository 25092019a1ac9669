//! The flags that `genesis` and `testnet up` share.

use super::geography::Placement;
use crate::values;
use cuttlefish_crypto::{MAX_VALIDATORS, Scheme, Stake};
use cuttlefish_testnet::{Behaviour, Funding, Misbehaviour, Settings};
use std::{num::NonZeroU64, path::PathBuf, time::Duration};

const LONGEST_DELAY: Duration = Duration::from_secs(10);

#[derive(Debug, Clone, Default, clap::Args)]
#[command(about = None, long_about = None)]
pub struct Flags {
    /// How many validators the first committee has [default: 4]
    #[arg(long, value_name = "N", value_parser = committee_size)]
    validators: Option<usize>,
    /// The stake of each validator, in order [default: 100 each]
    #[arg(long, value_name = "STAKE,...", value_delimiter = ',', value_parser = stake)]
    stakes: Vec<Stake>,
    /// How validators sign votes and DAG certificates: ed25519 or bls [default: ed25519]
    #[arg(long, value_name = "SCHEME")]
    signatures: Option<Scheme>,
    /// How long an epoch lasts [default: 1h]
    #[arg(long, value_name = "DURATION", value_parser = values::duration)]
    epoch: Option<Duration>,
    /// How long after first seeing a transaction validators let anyone unlock its inputs [default: 10s]
    #[arg(long, value_name = "DURATION", value_parser = values::duration)]
    auto_unlock_after: Option<Duration>,
    /// Give an address, or a name that gets a key in the wallet, one coin or COUNT coins of AMOUNT each; may be repeated
    #[arg(long, value_name = "ACCOUNT=[COUNTx]AMOUNT", value_parser = funding)]
    fund: Vec<Funding>,
    /// The account, address or policy that may change the committee [default: 2 of three keys in the wallet]
    #[arg(long, value_name = "OWNER")]
    governance: Option<String>,
    /// The folder or genesis file of another network whose events policies may name; may be repeated
    #[arg(long, value_name = "PATH")]
    foreign: Vec<PathBuf>,
    /// One-way delay added to every link, clients' too [default: 0ms]
    #[arg(long, value_name = "DURATION", value_parser = delay)]
    delay: Option<Duration>,
    /// Place validators and clients in regions: `world`, `none`, or a CSV file of round trips in ms [default: none]
    #[arg(long, value_name = "MATRIX")]
    latency: Option<PathBuf>,
    #[command(flatten)]
    placement: Placement,
    /// Prune history that is older than this many epochs
    #[arg(long, value_name = "N", conflicts_with = "archive")]
    retain_epochs: Option<NonZeroU64>,
    /// Never prune history
    #[arg(long)]
    archive: bool,
    #[arg(long, value_name = "INDEX=BEHAVIOUR", value_parser = misbehaviour, help = byzantine_help())]
    byzantine: Vec<Misbehaviour>,
    /// Keep consensus from running, so that only the fast path works; `--hold-consensus=false` lets it go again
    #[arg(long, value_name = "BOOL", num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    hold_consensus: Option<bool>,
}

impl TryFrom<Flags> for Settings {
    type Error = anyhow::Error;

    fn try_from(flags: Flags) -> anyhow::Result<Self> {
        Ok(Self {
            validators: flags.validators,
            stakes: flags.stakes,
            signatures: flags.signatures,
            epoch: flags.epoch,
            auto_unlock_after: flags.auto_unlock_after,
            fund: flags.fund,
            governance: flags.governance,
            foreign: flags.foreign,
            delay: flags.delay,
            retain_epochs: flags.retain_epochs,
            archive: flags.archive,
            byzantine: flags.byzantine,
            hold_consensus: flags.hold_consensus,
            ..flags.placement.settings(flags.latency)?
        })
    }
}

fn funding(text: &str) -> Result<Funding, String> {
    let (account, money) = text.split_once('=').ok_or("write it like erin=5000 or erin=4x5000")?;
    let (coins, amount) = money.split_once(['x', 'X']).unwrap_or(("1", money));
    let coins = coins.trim().parse().ok().filter(|coins| *coins > 0).ok_or("the count of coins must be 1 or more")?;
    let amount = amount.parse().map_err(|error| format!("the amount must be a whole number: {error}"))?;
    Ok(Funding { account: account.trim().to_ascii_lowercase(), coins, amount })
}

pub fn misbehaviour(text: &str) -> Result<Misbehaviour, String> {
    let expected = || format!("write it like 3=silent, with one of {}, honest", Behaviour::choices());
    let (index, behaviour) = text.split_once('=').ok_or_else(expected)?;
    let behaviour = Some(behaviour.trim()).filter(|behaviour| *behaviour != "honest");
    Ok(Misbehaviour {
        index: index.trim().parse().map_err(|_| expected())?,
        behaviour: behaviour.map(str::parse).transpose().map_err(|_| expected())?,
    })
}

fn byzantine_help() -> String {
    format!("Make a validator misbehave: {}; or honest again. May be repeated", Behaviour::choices())
}

pub fn committee_size(text: &str) -> Result<usize, String> {
    let size = text.trim().parse().ok().filter(|size| (1..=MAX_VALIDATORS).contains(size));
    size.ok_or_else(|| format!("a committee has 1 to {MAX_VALIDATORS} validators"))
}

pub fn stake(text: &str) -> Result<Stake, &'static str> {
    text.trim().parse().ok().filter(|stake| *stake > 0).map(Stake).ok_or("a stake is a whole number from 1")
}

fn delay(text: &str) -> Result<Duration, String> {
    Some(values::duration(text)?)
        .filter(|delay| *delay <= LONGEST_DELAY)
        .ok_or_else(|| "the longest delay is 10s".into())
}
