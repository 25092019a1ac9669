//! What `genesis` and `testnet up` let people choose. A setting that is left out keeps its value, or gets the default.

use crate::values;
use cuttlefish_crypto::{MAX_VALIDATORS, Scheme, Stake};
use cuttlefish_node::{Behaviour, Config};
use cuttlefish_protocol::Amount;
use std::{num::NonZeroU64, path::PathBuf, str::FromStr, time::Duration};

pub const DEFAULT_VALIDATORS: usize = 4;
pub const DEFAULT_STAKE: Stake = Stake(100);
pub const DEFAULT_EPOCH: Duration = Duration::from_secs(3600);
pub const DEFAULT_AUTO_UNLOCK: Duration = Duration::from_secs(10);
const LONGEST_DELAY: Duration = Duration::from_secs(10);

#[derive(Debug, Clone, Default, clap::Args)]
#[command(about = None, long_about = None)]
pub struct Settings {
    /// How many validators the first committee has [default: 4]
    #[arg(long, value_name = "N", value_parser = committee_size)]
    pub validators: Option<usize>,
    /// The stake of each validator, in order [default: 100 each]
    #[arg(long, value_name = "STAKE,...", value_delimiter = ',', value_parser = stake)]
    pub stakes: Vec<Stake>,
    /// How validators sign votes and DAG certificates: ed25519 or bls [default: ed25519]
    #[arg(long, value_name = "SCHEME")]
    pub signatures: Option<Scheme>,
    /// How long an epoch lasts [default: 1h]
    #[arg(long, value_name = "DURATION", value_parser = values::duration)]
    pub epoch: Option<Duration>,
    /// How long after first seeing a transaction validators let anyone unlock its inputs [default: 10s]
    #[arg(long, value_name = "DURATION", value_parser = values::duration)]
    pub auto_unlock_after: Option<Duration>,
    /// Give an address, or a name that gets a key in the wallet, one coin or COUNT coins of AMOUNT each; may be repeated
    #[arg(long, value_name = "ACCOUNT=[COUNTx]AMOUNT")]
    pub fund: Vec<Funding>,
    /// The account, address or policy that may change the committee [default: 2 of three keys in the wallet]
    #[arg(long, value_name = "OWNER")]
    pub governance: Option<String>,
    /// The folder or genesis file of another network whose events policies may name; may be repeated
    #[arg(long, value_name = "PATH")]
    pub foreign: Vec<PathBuf>,
    /// One-way delay added to every link, clients' too [default: 0ms]
    #[arg(long, value_name = "DURATION", value_parser = delay)]
    pub delay: Option<Duration>,
    /// Prune history that is older than this many epochs
    #[arg(long, value_name = "N", conflicts_with = "archive")]
    pub retain_epochs: Option<NonZeroU64>,
    /// Never prune history
    #[arg(long)]
    pub archive: bool,
    #[arg(long, value_name = "INDEX=BEHAVIOUR", help = byzantine_help())]
    pub byzantine: Vec<Misbehaviour>,
    /// Keep consensus from running, so that only the fast path works; `--hold-consensus=false` lets it go again
    #[arg(long, value_name = "BOOL", num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    pub hold_consensus: Option<bool>,
}

impl Settings {
    /// Applies those that belong to one validator rather than to the chain, and so may change later.
    pub fn configure(&self, index: usize, config: &mut Config) {
        config.delay = self.delay.unwrap_or(config.delay);
        if let Some(epochs) = self.retain_epochs {
            (config.retain_epochs, config.archive) = (epochs, false);
        }
        config.archive |= self.archive;
        config.testing.hold_consensus = self.hold_consensus.unwrap_or(config.testing.hold_consensus);
        if let Some(chosen) = self.byzantine.iter().rfind(|chosen| chosen.index == index) {
            config.testing.byzantine = chosen.behaviour;
        }
    }
}

#[derive(Debug, Clone)]
pub struct Funding {
    pub account: String,
    pub coins: u32,
    pub amount: Amount,
}

impl FromStr for Funding {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (account, money) = text.split_once('=').ok_or("write it like erin=5000 or erin=4x5000")?;
        let (coins, amount) = money.split_once(['x', 'X']).unwrap_or(("1", money));
        let coins =
            coins.trim().parse().ok().filter(|coins| *coins > 0).ok_or("the count of coins must be 1 or more")?;
        let amount = amount.parse().map_err(|error| format!("the amount must be a whole number: {error}"))?;
        Ok(Self { account: account.trim().to_ascii_lowercase(), coins, amount })
    }
}

#[derive(Debug, Clone)]
pub struct Misbehaviour {
    pub index: usize,
    /// `None` makes it honest again.
    pub behaviour: Option<Behaviour>,
}

impl FromStr for Misbehaviour {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let expected = || format!("write it like 3=silent, with one of {}, honest", Behaviour::choices());
        let (index, behaviour) = text.split_once('=').ok_or_else(expected)?;
        let behaviour = Some(behaviour.trim()).filter(|behaviour| *behaviour != "honest");
        Ok(Self {
            index: index.trim().parse().map_err(|_| expected())?,
            behaviour: behaviour.map(str::parse).transpose().map_err(|_| expected())?,
        })
    }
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
