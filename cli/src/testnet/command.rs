//! `cuttlefish testnet`.

use super::{
    Settings, Testnet, attendance,
    logs::Logs,
    partition::Group,
    up::{self, Lifetime},
};
use crate::{
    context::{Context, GENESIS_FILE, shown},
    genesis::settings::{DEFAULT_STAKE, stake},
    help::examples,
    output::Report,
};
use anyhow::Result;
use cuttlefish_crypto::Stake;
use nix::sys::signal::Signal;
use serde_json::json;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Create or resume a testnet, and wait until it is ready
    ///
    /// A new testnet funds alice, bob, carol, dave and faucet. On an existing one, flags that would need another
    /// genesis are an error; --delay, --retain-epochs, --archive, --byzantine and --hold-consensus restart the
    /// validators that they change, and are kept.
    #[command(after_help = examples(&[
        "testnet up",
        "testnet up --detach --validators 7 --signatures bls --epoch 5m --delay 50ms",
        "testnet up --detach --byzantine 3=signs-everything",
        "testnet up --detach --dir second --foreign .cuttlefish",
    ]))]
    Up {
        /// Return once it is ready, and leave it running
        #[arg(long, short)]
        detach: bool,
        #[command(flatten)]
        settings: Box<Settings>,
    },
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
    /// Stop every process, and keep the data
    #[command(after_help = examples(&["testnet down"]))]
    Down,
    /// Stop every process, and delete the chain, the validators and the wallet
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

impl Command {
    pub async fn run(self, context: &Context) -> Result<Report> {
        let open = || Testnet::open(context);
        let headline = match self {
            Self::Up { detach, settings } => {
                return up::run(context, &settings, if detach { Lifetime::Detached } else { Lifetime::Foreground })
                    .await;
            }
            Self::Status => String::new(),
            Self::Kill { index } => open()?.kill(index).map(|()| format!("Killed validator {index}."))?,
            Self::Start { index } => open()?.start(index).await.map(|()| format!("Validator {index} is up."))?,
            Self::Pause { index } => {
                open()?.running_validator(index)?.process.pause()?;
                format!("Paused validator {index}.")
            }
            Self::Resume { index } => {
                open()?.running_validator(index)?.process.signal(Signal::SIGCONT)?;
                format!("Resumed validator {index}.")
            }
            Self::Logs(logs) => return logs.run(&open()?).await,
            Self::AdvanceEpoch => format!("Epoch {} is open.", open()?.advance_epoch().await?),
            Self::AddValidator { stake } => {
                let testnet = open()?;
                let index = testnet.add_validator(stake.unwrap_or(DEFAULT_STAKE)).await?;
                return Ok(testnet.status(&format!("Added validator {index}.")).await?.with("index", index));
            }
            Self::RemoveValidator { index } => {
                open()?.remove_validator(index).await?;
                format!("Removed validator {index}.")
            }
            Self::Reweight { index, stake } => {
                open()?.reweight(index, stake).await?;
                format!("Validator {index} has stake {}.", stake.0)
            }
            Self::Partition { groups } => {
                open()?.partition(&groups).await?;
                format!("Partitioned until `{}`.", context.command("testnet heal"))
            }
            Self::Heal => open()?.partition(&[]).await.map(|()| "Healed.".to_owned())?,
            Self::Down => return down(context),
            Self::Reset { keep_wallet } => return reset(context, keep_wallet),
            Self::Watchdog { delete } => {
                return attendance::watch(&context.dir, delete).map(|()| Report::new(json!({}), ""));
            }
        };
        open()?.status(&headline).await
    }
}

fn down(context: &Context) -> Result<Report> {
    let Some(testnet) = existing(context)? else {
        return Ok(Report::new(json!({"stopped": false}), format!("There is no testnet in {}.", shown(&context.dir))));
    };
    testnet.down()?;
    Ok(Report::new(json!({"stopped": true}), format!("Stopped. `{}` resumes it.", context.command("testnet up"))))
}

fn reset(context: &Context, keep_wallet: bool) -> Result<Report> {
    let dir = shown(&context.dir);
    let Some(testnet) = existing(context)? else {
        return Ok(Report::new(json!({"deleted": false}), format!("There is no testnet in {dir}.")));
    };
    testnet.reset(keep_wallet)?;
    Ok(Report::new(json!({"deleted": true}), format!("Deleted the testnet in {dir}.")))
}

/// Cleaning up what is not there succeeds, so that scripts can do it first and last.
fn existing(context: &Context) -> Result<Option<Testnet>> {
    let something = Testnet::at(context)?.exists() || context.dir.join(GENESIS_FILE).exists();
    something.then(|| Testnet::open(context)).transpose()
}
