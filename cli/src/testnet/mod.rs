//! `cuttlefish testnet`.

mod flags;
mod geography;
mod logs;
mod snapshot;
mod status;
mod up;

pub use flags::{Flags, committee_size, misbehaviour};
pub use geography::{Link, Placement};

use crate::{
    context::{Context, shown},
    help::examples,
    output::Report,
    values,
};
use anyhow::Result;
use cuttlefish_crypto::Stake;
use cuttlefish_testnet::{
    Testnet,
    internal::{self, DEFAULT_STAKE},
};
use flags::stake;
use geography::{Links, SetLatency};
use logs::Logs;
use serde_json::json;
use snapshot::Snapshot;
use std::{str::FromStr, time::Duration};
use up::Up;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Create or resume a testnet, and wait until it is ready
    ///
    /// A new testnet funds alice, bob, carol, dave and faucet. On an existing one, flags that would need another
    /// genesis are an error; --delay, --retain-epochs, --archive, --byzantine and --hold-consensus restart the
    /// validators that they change, and are kept, as --gateway-port and --allow-origin are for the gateway.
    /// --latency, --regions and --client-region are kept too, and restart nothing.
    #[command(after_help = examples(&[
        "testnet up",
        "testnet up --detach --validators 7 --signatures bls --epoch 5m --delay 50ms",
        "testnet up --detach --seed shop --gateway-port 8080 --allow-origin http://localhost:3000",
        "testnet up --detach --latency world --client-region london",
        "testnet up --detach --byzantine 3=signs-everything",
        "testnet up --detach --dir second --foreign .cuttlefish",
    ]))]
    Up(Box<Up>),
    /// Show each validator's process, epoch, round and checkpoint
    #[command(after_help = examples(&["testnet status --json"]))]
    Status,
    /// Kill a validator with SIGKILL
    #[command(after_help = examples(&["testnet kill 3"]))]
    Kill {
        /// The validator, counted from 0
        index: usize,
    },
    /// Start a validator again, and wait until it answers
    #[command(after_help = examples(&["testnet start 3"]))]
    Start {
        /// The validator, counted from 0
        index: usize,
    },
    /// Freeze a validator with SIGSTOP
    #[command(after_help = examples(&["testnet pause 3"]))]
    Pause {
        /// The validator, counted from 0
        index: usize,
    },
    /// Let a paused validator go on
    #[command(after_help = examples(&["testnet resume 3"]))]
    Resume {
        /// The validator, counted from 0
        index: usize,
    },
    /// Print the ends of the logs
    #[command(after_help = examples(&["testnet logs", "testnet logs 2 --lines 200 --follow"]))]
    Logs(Logs),
    /// End the epoch now, and wait until the next one is open
    #[command(after_help = examples(&["testnet advance-epoch"]))]
    AdvanceEpoch,
    /// Move every validator's clock ahead, so that time locks, auto-unlock and epochs follow
    ///
    /// The wallet's `now` follows too. If the epoch's time is then up, it waits until the next epoch is open.
    #[command(after_help = examples(&["testnet advance-time 90s", "testnet advance-time 30d"]))]
    AdvanceTime {
        /// How far, such as 10s, 5m or 30d
        #[arg(value_parser = values::duration)]
        duration: Duration,
    },
    /// Save the whole network under a name, or list or delete what is saved
    #[command(after_help = examples(&["testnet snapshot funded", "testnet snapshot --list", "testnet snapshot --delete funded"]))]
    Snapshot(Snapshot),
    /// Return to a snapshot, any number of times, and wait until the network is ready
    ///
    /// Objects, locks, the epoch, the clock, history and the wallet's journal go back. The wallet keeps every key.
    #[command(after_help = examples(&["testnet revert funded"]))]
    Revert {
        /// The snapshot
        name: String,
    },
    /// Start a new validator, vote it into the committee, and advance to the epoch in which it signs
    #[command(after_help = examples(&["testnet add-validator", "testnet add-validator --stake 50"]))]
    AddValidator {
        /// Its stake [default: 100]
        #[arg(long, value_parser = stake)]
        stake: Option<Stake>,
    },
    /// Vote a validator out of the committee, advance the epoch, and stop it
    #[command(after_help = examples(&["testnet remove-validator 0"]))]
    RemoveValidator {
        /// The validator, counted from 0
        index: usize,
    },
    /// Change a validator's stake, and advance the epoch
    #[command(after_help = examples(&["testnet reweight 2 250"]))]
    Reweight {
        /// The validator, counted from 0
        index: usize,
        /// Its new stake
        #[arg(value_parser = stake)]
        stake: Stake,
    },
    /// Move the testnet to this program, and the chain to the newest rules that it knows
    ///
    /// Restarts the validators that run an older program, one at a time. Then signals the new rules as governance, and
    /// ends the epoch. A validator that is down stays down, and catches up when it is started.
    #[command(after_help = examples(&["testnet upgrade"]))]
    Upgrade,
    /// Cut groups of validators off from each other; clients still reach them all
    #[command(after_help = examples(&["testnet partition 0,1 2,3", "testnet partition 3"]))]
    Partition {
        /// Indices with commas between. Validators in no group form one more
        #[arg(required = true, value_name = "GROUP")]
        groups: Vec<Group>,
    },
    /// End a partition
    #[command(after_help = examples(&["testnet heal"]))]
    Heal,
    /// Show or change the regions of a running network
    #[command(after_help = examples(&[
        "testnet latency world --regions london,tokyo --client-region sydney",
        "testnet latency pings.csv",
        "testnet latency none",
    ]))]
    Latency(SetLatency),
    /// Give some links delay, jitter, loss or a bandwidth limit, while the network runs
    ///
    /// The rule replaces an earlier one for the same places, and lasts until it is cleared.
    #[command(after_help = examples(&[
        "testnet link 3 --delay 200ms --jitter 20ms",
        "testnet link 0 1 --loss 5% --one-way",
        "testnet link clients --bandwidth 10mbit",
        "testnet link --clear",
    ]))]
    Link(Link),
    /// Measure the round trip between each two validators, and compare it with what is asked for
    #[command(after_help = examples(&["testnet links", "testnet links --check"]))]
    Links(Links),
    /// Stop every process, and keep the data
    #[command(after_help = examples(&["testnet down"]))]
    Down,
    /// Stop every process, and delete the chain, the validators, the snapshots and the wallet
    #[command(after_help = examples(&["testnet reset", "testnet reset --keep-wallet"]))]
    Reset {
        /// Keep the wallet, so that the next testnet funds the same addresses
        #[arg(long)]
        keep_wallet: bool,
    },
    /// Stop the testnet when the command that attends it dies
    #[command(hide = true)]
    Watchdog {
        #[arg(long)]
        delete: bool,
    },
}

/// Validators that still reach each other.
#[derive(Debug, Clone)]
pub struct Group(pub Vec<usize>);

impl FromStr for Group {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let indices = text.split(',').map(|index| index.trim().parse()).collect::<Result<_, _>>();
        indices.map(Self).map_err(|_| "a group is indices with commas between, like 0,1")
    }
}

impl Command {
    pub async fn run(self, context: &Context) -> Result<Report> {
        let testnet = &Testnet::at(&context.dir, context.testnet_options())?;
        let headline = match self {
            Self::Up(up) => return up.run(context, testnet).await,
            Self::Status => String::new(),
            Self::Kill { index } => testnet.kill(index).map(|()| format!("Killed validator {index}."))?,
            Self::Start { index } => testnet.start(index).await.map(|()| format!("Validator {index} is up."))?,
            Self::Pause { index } => testnet.pause(index).map(|()| format!("Paused validator {index}."))?,
            Self::Resume { index } => testnet.resume(index).map(|()| format!("Resumed validator {index}."))?,
            Self::Logs(logs) => return logs.run(context, testnet).await,
            Self::AdvanceEpoch => format!("Epoch {} is open.", testnet.advance_epoch().await?),
            Self::AdvanceTime { duration } => {
                testnet.advance_time(duration).await?;
                format!("Moved the clock {} ahead.", humantime::format_duration(duration))
            }
            Self::Snapshot(snapshot) => return snapshot.run(context, testnet).await,
            Self::Revert { name } => {
                testnet.revert(&name).await?;
                return Ok(status::report(context, testnet, &format!("Reverted to snapshot {name}."))
                    .await?
                    .with("snapshot", name));
            }
            Self::AddValidator { stake } => {
                let index = testnet.add_validator(stake.unwrap_or(DEFAULT_STAKE)).await?;
                return Ok(status::report(context, testnet, &format!("Added validator {index}."))
                    .await?
                    .with("index", index));
            }
            Self::RemoveValidator { index } => {
                testnet.remove_validator(index).await?;
                format!("Removed validator {index}.")
            }
            Self::Reweight { index, stake } => {
                testnet.reweight(index, stake).await?;
                format!("Validator {index} has stake {}.", stake.0)
            }
            Self::Upgrade => {
                testnet.upgrade().await?;
                "The chain runs the newest rules that this program knows.".to_owned()
            }
            Self::Partition { groups } => {
                testnet.partition(&groups.iter().map(|group| group.0.as_slice()).collect::<Vec<_>>()).await?;
                format!("Partitioned until `{}`.", context.command("testnet heal"))
            }
            Self::Heal => testnet.heal().await.map(|()| "Healed.".to_owned())?,
            Self::Latency(latency) => return latency.run(context, testnet).await,
            Self::Link(link) => return link.run(context, testnet).await,
            Self::Links(links) => return links.run(context, testnet).await,
            Self::Down => {
                let done = format!("Stopped. `{}` resumes it.", context.command("testnet up"));
                return Ok(cleaned_up(context, "stopped", testnet.down()?, done));
            }
            Self::Reset { keep_wallet } => {
                let done = format!("Deleted the testnet in {}.", shown(&context.dir));
                return Ok(cleaned_up(context, "deleted", testnet.reset(keep_wallet)?, done));
            }
            Self::Watchdog { delete } => {
                internal::watch(&context.dir, delete)?;
                return Ok(Report::new(json!({}), ""));
            }
        };
        status::report(context, testnet, &headline).await
    }
}

fn cleaned_up(context: &Context, key: &str, existed: bool, done: String) -> Report {
    let text = if existed { done } else { format!("There is no testnet in {}.", shown(&context.dir)) };
    Report::new(json!({key: existed}), text)
}
