//! `testnet snapshot`.

use super::status;
use crate::{
    context::Context,
    output::{Report, table},
};
use anyhow::Result;
use cuttlefish_testnet::Testnet;
use serde_json::json;

#[derive(clap::Args)]
#[command(about = None, long_about = None)]
pub struct Snapshot {
    /// A name of letters, digits, `-`, `_` and `.`
    #[arg(required_unless_present = "list")]
    name: Option<String>,
    /// List the snapshots instead
    #[arg(long, conflicts_with_all = ["name", "delete"])]
    list: bool,
    /// Delete the snapshot of that name instead
    #[arg(long)]
    delete: bool,
}

impl Snapshot {
    pub(super) async fn run(self, context: &Context, testnet: &Testnet) -> Result<Report> {
        let Some(name) = self.name else { return list(testnet) };
        if self.delete {
            testnet.delete_snapshot(&name)?;
            return Ok(Report::new(json!({"deleted": true, "snapshot": name}), format!("Deleted snapshot {name}.")));
        }
        testnet.snapshot(&name).await?;
        let revert = context.command(format_args!("testnet revert {name}"));
        let headline = format!("Saved snapshot {name}. `{revert}` returns to it.");
        Ok(status::report(context, testnet, &headline).await?.with("snapshot", name))
    }
}

fn list(testnet: &Testnet) -> Result<Report> {
    let snapshots = testnet.snapshots()?;
    let listed: Vec<_> = snapshots.iter().map(|one| json!({"name": one.name, "time_ms": one.time})).collect();
    let rows = snapshots.iter().map(|one| [one.name.clone(), status::date(one.time)]);
    let text = if snapshots.is_empty() { "There are no snapshots.".into() } else { table(["SNAPSHOT", "TIME"], rows) };
    Ok(Report::new(json!({"snapshots": listed}), text))
}
