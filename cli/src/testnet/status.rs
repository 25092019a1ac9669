//! The report of `testnet status`, and of every command that changes a testnet.

use super::geography;
use crate::{
    context::{Context, shown},
    output::{Report, table},
};
use anyhow::Result;
use cuttlefish_crypto::Timestamp;
use cuttlefish_testnet::{Testnet, ValidatorStatus};
use serde_json::{Value, json};
use std::time::{Duration, UNIX_EPOCH};

/// The `headline` says what the command did.
pub async fn report(context: &Context, testnet: &Testnet, headline: &str) -> Result<Report> {
    let status = testnet.status().await?;
    let json = json!({
        "chain": status.chain,
        "dir": testnet.dir().to_string_lossy(),
        "signatures": status.signatures,
        "epoch": status.epoch,
        "rules": status.rules,
        "time_ms": status.time,
        "clock_offset_ms": status.clock_offset_ms,
        "validators": status.validators.iter().map(json_of).collect::<Vec<_>>(),
        "client_region": status.client_region,
        "link_rules": status.link_rules,
        "gateway_url": status.gateway_url,
        "gateway_pid": status.gateway_pid,
        "prometheus_config": testnet.prometheus_config().to_string_lossy(),
    });
    let header = ["VALIDATOR", "STATE", "PID", "EPOCH", "ROUND", "CHECKPOINT", "ADDRESS", "METRICS"];
    let text = format!(
        "{headline}\n\nChain {:.16} in {}, with {} signatures{}\n{}",
        status.chain,
        shown(&context.dir),
        status.signatures,
        status.rules.map(|rules| format!(" and rules {rules}")).unwrap_or_default(),
        table(header, status.validators.iter().map(cells)),
    );
    let down = if status.gateway_pid.is_some() { "" } else { " (down)" };
    let gateway = status.gateway_url.map(|url| format!("\n\nExplorer, API and faucet: {url}{down}"));
    let clock =
        if status.clock_offset_ms == 0 { String::new() } else { format!("\n\nIts clock reads {}.", date(status.time)) };
    let clients = status.client_region.map(|region| format!("\n\nClients are in {region}.")).unwrap_or_default();
    let links = geography::rules(&status.link_rules).unwrap_or_default();
    Ok(Report::new(json, text.trim_start().to_owned() + &clients + &links + &clock + &gateway.unwrap_or_default()))
}

pub fn date(time: Timestamp) -> String {
    // The formatter fails beyond the year 9999, which only an edited file can reach.
    const LAST_MS: u64 = 253_402_300_799_000;
    humantime::format_rfc3339_seconds(UNIX_EPOCH + Duration::from_millis(time.0.min(LAST_MS))).to_string()
}

fn json_of(validator: &ValidatorStatus) -> Value {
    json!({
        "index": validator.index,
        "pid": validator.pid,
        "address": validator.address,
        "key": validator.key,
        "metrics_url": validator.metrics_url,
        "data_dir": validator.data_dir.to_string_lossy(),
        "log": validator.log.to_string_lossy(),
        "region": validator.region,
        "byzantine": validator.byzantine,
        "up": validator.up,
        "state": validator.state,
        "epoch": validator.epoch,
        "rules": validator.rules,
        "newest_rules": validator.newest_rules,
        "round": validator.round,
        "checkpoint": validator.checkpoint,
    })
}

fn cells(validator: &ValidatorStatus) -> [String; 8] {
    let json = json_of(validator);
    let number = |key: &str| json[key].as_u64().map_or_else(|| "-".into(), |number| number.to_string());
    let behaviour = validator.byzantine.map(|behaviour| format!(" ({behaviour})")).unwrap_or_default();
    let held = if validator.holds_consensus { " (consensus held)" } else { "" };
    [
        format!("{} {}", validator.index, validator.region.as_deref().unwrap_or_default()),
        format!("{}{behaviour}{held}", validator.state),
        number("pid"),
        number("epoch"),
        number("round"),
        number("checkpoint"),
        validator.address.to_string(),
        validator.metrics_url.clone(),
    ]
}
