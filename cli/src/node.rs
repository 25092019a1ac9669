//! `cuttlefish node`.

use crate::{
    error::{failure, usage},
    genesis::layout::CONFIG_FILE,
    help::examples,
    output::Report,
};
use anyhow::Result;
use cuttlefish_client::ErrorCode;
use cuttlefish_node::Config;
use serde_json::json;
use std::path::PathBuf;
use tracing_subscriber::{filter::Targets, prelude::*};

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
        #[arg(long, value_name = "DURATION", value_parser = crate::help::duration)]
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

/// For commands that serve.
#[derive(clap::Args)]
#[command(about = None, long_about = None)]
pub struct Logging {
    /// What to log: error, warn, info, debug or trace, and optionally other levels for some modules
    #[arg(long, value_name = "FILTER", env = "CUTTLEFISH_LOG", hide_env_values = true, default_value = "info")]
    log: String,
}

impl Logging {
    pub fn start(&self) -> Result<()> {
        let filter: Targets = self.log.parse().map_err(|error| usage(format!("--log: {error}")))?;
        // A mistyped level would read as a module's name, and silence everything else.
        if filter.default_level().is_none() {
            return Err(usage("--log needs a level: error, warn, info, debug or trace"));
        }
        let filter = filter.with_target("actix_server", tracing::Level::WARN);
        // Reporting that stderr is full, on stderr, would panic.
        let lines = tracing_subscriber::fmt::layer().with_writer(std::io::stderr).log_internal_errors(false);
        Ok(tracing_subscriber::registry().with(lines).with(filter).try_init()?)
    }
}
