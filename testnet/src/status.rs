//! What a testnet looks like now.

use super::{PATIENCE, Testnet, validator::Validator};
use crate::{
    context::shown,
    output::{Report, table},
};
use anyhow::Result;
use cuttlefish_node::Health;
use futures_util::future::join_all;
use serde_json::{Value, json};

struct Row {
    validator: Validator,
    pid: Option<i32>,
    health: Option<Health>,
    /// A phase of the epoch, or why there is no health.
    state: String,
}

impl Testnet {
    /// The report of every command that changes the testnet, under a `headline` that says what it did.
    pub(super) async fn status(&self, headline: &str) -> Result<Report> {
        let genesis = self.context.genesis()?;
        let patience = self.context.timeout.min(PATIENCE);
        let rows = join_all(self.validators()?.into_iter().map(|validator| Row::of(validator, patience))).await;
        let (gateway_url, gateway) =
            (self.context.network()?.gateway_url, self.gateway().pid().map(|pid| pid.as_raw()));
        let json = json!({
            "chain": genesis.chain(),
            "dir": self.dir.to_string_lossy(),
            "signatures": genesis.signatures,
            "epoch": rows.iter().filter_map(|row| Some(row.health.as_ref()?.epoch)).max(),
            "validators": rows.iter().map(Row::json).collect::<Vec<_>>(),
            "gateway_url": gateway_url,
            "gateway_pid": gateway,
        });
        let header = ["VALIDATOR", "STATE", "PID", "EPOCH", "ROUND", "CHECKPOINT", "ADDRESS", "METRICS"];
        let text = format!(
            "{headline}\n\nChain {:.16} in {}, with {} signatures\n{}",
            genesis.chain(),
            shown(&self.context.dir),
            genesis.signatures,
            table(header, rows.iter().map(Row::cells)),
        );
        let down = if gateway.is_some() { "" } else { " (down)" };
        let gateway = gateway_url.map(|url| format!("\n\nExplorer, API and faucet: {url}{down}")).unwrap_or_default();
        Ok(Report::new(json, text.trim_start().to_owned() + &gateway))
    }
}

impl Row {
    async fn of(validator: Validator, patience: std::time::Duration) -> Self {
        let health = validator.health(patience).await;
        let pid = validator.process.pid().map(|pid| pid.as_raw());
        let state = match (&health, pid) {
            (Some(health), _) => health.phase.clone(),
            (None, None) => "down".into(),
            (None, Some(_)) if validator.process.is_paused() => "paused".into(),
            (None, Some(_)) => "unresponsive".into(),
        };
        Self { validator, pid, health, state }
    }

    fn json(&self) -> Value {
        let (validator, health) = (&self.validator, self.health.as_ref());
        json!({
            "index": validator.index,
            "pid": self.pid,
            "address": validator.config.listen,
            "key": validator.key().ok(),
            "metrics_url": validator.url("metrics"),
            "data_dir": validator.data_dir().to_string_lossy(),
            "log": validator.process.log_file().to_string_lossy(),
            "byzantine": validator.config.testing.byzantine,
            "up": health.is_some(),
            "state": self.state,
            "epoch": health.map(|health| health.epoch),
            "round": health.map(|health| health.round),
            "checkpoint": health.map(|health| health.checkpoint),
        })
    }

    fn cells(&self) -> [String; 8] {
        let json = self.json();
        let number = |key: &str| json[key].as_u64().map_or_else(|| "-".into(), |number| number.to_string());
        let testing = &self.validator.config.testing;
        let behaviour = testing.byzantine.map(|behaviour| format!(" ({behaviour})")).unwrap_or_default();
        let held = if testing.hold_consensus { " (consensus held)" } else { "" };
        [
            number("index"),
            format!("{}{behaviour}{held}", self.state),
            number("pid"),
            number("epoch"),
            number("round"),
            number("checkpoint"),
            self.validator.config.listen.to_string(),
            self.validator.url("metrics"),
        ]
    }
}
