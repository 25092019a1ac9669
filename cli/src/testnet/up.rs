//! `testnet up`, which stays with the testnet unless it is told to detach.

use super::{Flags, status};
use crate::{context::Context, gateway, interrupt, output::Report};
use anyhow::Result;
use clap::builder::NonEmptyStringValueParser;
use cuttlefish_testnet::{Settings, Testnet};
use serde_json::json;

const NONE: &str = "none";

#[derive(clap::Args)]
#[command(about = None, long_about = None)]
pub struct Up {
    /// Return once it is ready, and leave it running
    #[arg(long, short)]
    detach: bool,
    #[command(flatten)]
    flags: Flags,
    /// Give the funded accounts the same keys and addresses each time. Whoever knows the text has those keys
    #[arg(long, value_name = "TEXT", value_parser = NonEmptyStringValueParser::new())]
    seed: Option<String>,
    /// The gateway's port on loopback; 0 lets it move again if its port is taken [default: a free one]
    #[arg(long, value_name = "N")]
    gateway_port: Option<u16>,
    /// Let pages of this site call the gateway; may be repeated, and replaces the earlier sites. `none` allows none
    #[arg(long, value_name = "URL", value_parser = origin_or_none, env = "CUTTLEFISH_ALLOW_ORIGIN", value_delimiter = ',')]
    #[arg(hide_env_values = true)]
    allow_origin: Option<Vec<String>>,
}

impl Up {
    pub(super) async fn run(self, context: &Context, testnet: &Testnet) -> Result<Report> {
        let Self { detach, flags, seed, gateway_port, allow_origin } = self;
        let allow_origins = allow_origin.map(|origins| origins.into_iter().filter(|origin| origin != NONE).collect());
        bring_up(context, testnet, &Settings { seed, gateway_port, allow_origins, ..flags.try_into()? }, detach).await
    }
}

fn origin_or_none(text: &str) -> Result<String, &'static str> {
    if text.trim() == NONE { Ok(NONE.into()) } else { gateway::origin(text) }
}

async fn bring_up(context: &Context, testnet: &Testnet, settings: &Settings, detach: bool) -> Result<Report> {
    let mut interruption = Box::pin(interrupt::signalled()?);
    let ready = async {
        let attendance = if detach {
            testnet.up(settings).await?;
            None
        } else {
            Some(testnet.up_attended(settings).await?)
        };
        anyhow::Ok((attendance, status::report(context, testnet, "The testnet is ready.").await?))
    };
    let (attendance, report) = tokio::select! {
        ready = ready => ready?,
        interrupted = &mut interruption => return Err(interrupted),
    };
    report.print(context.json);
    let Some(attendance) = attendance else {
        let hint = format!("\nIt runs in the background until `{}`.", context.command("testnet down"));
        return Ok(Report::new(json!({}), if context.json { String::new() } else { hint }));
    };
    context.progress("\nCtrl-C stops it and keeps its data.");
    tokio::select! {
        _ = interruption => context.progress("Stopping the testnet."),
        () = testnet.watch(&attendance) => context.progress("The testnet was taken down."),
    }
    Ok(Report::new(json!({}), ""))
}
