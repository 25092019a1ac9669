//! The `--log` option.

use crate::error::usage;
use anyhow::Result;
use tracing_subscriber::{filter::Targets, prelude::*};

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
