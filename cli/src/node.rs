//! `cuttlefish node`.

use crate::{error::failure, genesis::layout::CONFIG_FILE, help::examples, logging::Logging, output::Report};
use anyhow::Result;
use cuttlefish_client::ErrorCode;
use cuttlefish_node::Config;
use serde_json::json;
use std::path::PathBuf;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Run a validator until SIGTERM or Ctrl-C, logging to stderr
    #[command(after_help = examples(&[
        "node run --config network/validator-0/node.toml",
        "node run --config network/validator-0 --log info,cuttlefish_consensus=debug",
    ]))]
    Run {
        /// The validator's configuration, or the folder that holds it
        #[arg(long, value_name = "PATH", default_value = CONFIG_FILE)]
        config: PathBuf,
        /// After a fault, serve /metrics this long before exiting, in place of the configuration's `report_fault_for`
        #[arg(long, value_name = "DURATION", value_parser = crate::values::duration)]
        report_fault_for: Option<std::time::Duration>,
        #[command(flatten)]
        logging: Logging,
    },
}

impl Command {
    pub fn run(self) -> Result<Report> {
        let Self::Run { config, report_fault_for, logging } = self;
        let path = if config.is_dir() { config.join(CONFIG_FILE) } else { config };
        let mut config = Config::load(&path).map_err(|error| failure(ErrorCode::BadFile, error))?;
        config.report_fault_for = report_fault_for.unwrap_or(config.report_fault_for);
        logging.start()?;
        cuttlefish_node::run(config)?;
        Ok(Report::new(json!({"stopped": true}), ""))
    }
}
