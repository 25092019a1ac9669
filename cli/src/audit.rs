//! `cuttlefish audit`.

use crate::{context::Context, help::examples, output::Report};
use anyhow::Result;
use cuttlefish_client::{ErrorCode, audit::audit};

/// Check the whole ledger, and every running validator against it
///
/// Verifies each validator's checkpoints, replays them, compares the state and sums the supply. Says from which
/// checkpoint it could start, and exits 1 on any mismatch. --timeout bounds each request, not the whole replay.
#[derive(clap::Args)]
#[command(after_help = examples(&["audit", "audit --json"]))]
pub struct Command {}

impl Command {
    pub async fn run(self, context: &Context) -> Result<Report> {
        let found = audit(&context.client().await?, |progress: &str| context.progress(progress)).await?;
        let report = Report::new(serde_json::to_value(&found)?, found.to_string());
        Ok(if found.consistent { report } else { report.failing(ErrorCode::Inconsistent) })
    }
}
