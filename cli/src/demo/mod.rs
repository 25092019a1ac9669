//! `cuttlefish demo`: stories told with ordinary commands, on a testnet that is thrown away afterwards.

mod contention;
mod cross_chain;
mod multisig;
mod stablecoin;
mod stage;
mod swap;
mod unlock;

use crate::{context::Context, help::examples, interrupt::interruptible, output::Report, testnet::committee_size};
use anyhow::Result;
use cuttlefish_client::ErrorCode;
use cuttlefish_crypto::Scheme;
use cuttlefish_testnet::Settings;
use serde_json::json;
use stage::{Stage, Story};

/// Run a narrated scenario on a throw-away testnet, audit it, and clean up
#[derive(clap::Args)]
#[command(after_help = examples(&["demo", "demo swap", "demo stablecoin --validators 7 --signatures bls"]))]
pub struct Command {
    /// Which story to tell
    #[arg(default_value = "unlock")]
    scenario: Scenario,
    /// How many validators to start [default: 4]
    #[arg(long, value_name = "N", value_parser = committee_size)]
    validators: Option<usize>,
    /// How validators sign: ed25519 or bls [default: ed25519]
    #[arg(long, value_name = "SCHEME")]
    signatures: Option<Scheme>,
}

#[derive(Clone, Copy, clap::ValueEnum, serde::Serialize)]
#[serde(rename_all = "kebab-case")]
enum Scenario {
    /// A payment on the fast path, then a locked coin and its recovery
    Unlock,
    /// An atomic swap, and a counterparty who races it
    Swap,
    /// A weighted treasury with a hidden, time-locked recovery key
    Multisig,
    /// A regulated currency
    Stablecoin,
    /// Uncoordinated wallets on one collective object
    Contention,
    /// An escrow that an event on a second testnet releases
    CrossChain,
}

impl Command {
    pub async fn run(self, context: &Context) -> Result<Report> {
        interruptible(self.tell(context)).await
    }

    async fn tell(self, context: &Context) -> Result<Report> {
        let story = Story::new(context);
        let settings = Settings { validators: self.validators, signatures: self.signatures, ..Settings::default() };
        let mut stages = vec![Stage::start(&story, settings.clone()).await?];
        match self.scenario {
            Scenario::Unlock => unlock::tell(&stages[0]).await?,
            Scenario::Swap => swap::tell(&stages[0]).await?,
            Scenario::Multisig => multisig::tell(&stages[0]).await?,
            Scenario::Stablecoin => stablecoin::tell(&stages[0]).await?,
            Scenario::Contention => contention::tell(&stages[0]).await?,
            Scenario::CrossChain => {
                let foreign = vec![stages[0].context().dir.clone()];
                stages.push(Stage::start(&story, Settings { foreign, ..settings }).await?);
                cross_chain::tell(&stages[0], &stages[1]).await?;
            }
        }
        let mut audits = Vec::new();
        for stage in &stages {
            audits.push(stage.audit().await?);
        }
        let consistent = audits.iter().all(|audit| audit.consistent);
        let json =
            json!({"scenario": self.scenario, "consistent": consistent, "steps": story.steps(), "audits": audits});
        let report = Report::new(json, "");
        Ok(if consistent { report } else { report.failing(ErrorCode::Inconsistent) })
    }
}
