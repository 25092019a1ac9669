//! `testnet up`, which stays with the testnet unless it is told to detach.

use super::status;
use crate::{context::Context, interrupt, output::Report};
use anyhow::Result;
use cuttlefish_testnet::{Settings, Testnet};
use serde_json::json;

pub async fn run(context: &Context, testnet: &Testnet, settings: &Settings, detach: bool) -> Result<Report> {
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
