//! `cuttlefish node`.

use crate::{error::failure, help::examples, logging::Logging, output::Report};
use anyhow::{Result, ensure};
use cuttlefish_client::ErrorCode;
use cuttlefish_crypto::ValidatorKeys;
use cuttlefish_node::Config;
use cuttlefish_testnet::internal::{CONFIG_FILE, join_geography, join_timeline, require_startable};
use serde_json::json;
use std::{
    io::{self, Read},
    path::{Path, PathBuf},
};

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
        /// Imitate the paths in this geography file, in place of the configuration's `testing.links`
        #[arg(long, value_name = "FILE")]
        links: Option<PathBuf>,
        #[command(flatten)]
        logging: Logging,
    },
    /// Write the key file and the store of a new validator, whose secret is on standard input
    #[command(hide = true)]
    Create {
        #[arg(long)]
        config: PathBuf,
    },
    /// Copy the store of a stopped validator of a testnet
    #[command(hide = true)]
    SaveStore(StoreCopy),
    /// Replace the store of a stopped validator of a testnet, which then forgets what it has signed since
    #[command(hide = true)]
    RestoreStore(StoreCopy),
}

#[derive(clap::Args)]
pub struct StoreCopy {
    #[arg(long)]
    config: PathBuf,
    #[arg(long)]
    copy: PathBuf,
}

impl StoreCopy {
    fn store(&self) -> Result<PathBuf> {
        let config = load(&self.config)?;
        ensure!(config.testing.timeline.is_some(), "only a testnet's validators can be saved and reverted");
        Ok(config.store)
    }
}

impl Command {
    pub fn run(self) -> Result<Report> {
        match self {
            Self::Run { config, report_fault_for, links, logging } => {
                require_startable(&file_in(&config))?;
                let mut config = load(&config)?;
                config.report_fault_for = report_fault_for.unwrap_or(config.report_fault_for);
                config.testing.links = links.or(config.testing.links);
                logging.start()?;
                cuttlefish_node::run(config)?;
                Ok(Report::new(json!({"stopped": true}), ""))
            }
            Self::Create { config } => create(&load(&config)?),
            Self::SaveStore(paths) => {
                cuttlefish_node::copy_store(&paths.store()?, &paths.copy)?;
                Ok(Report::new(json!({}), ""))
            }
            Self::RestoreStore(paths) => {
                cuttlefish_node::restore_store(&paths.copy, &paths.store()?)?;
                Ok(Report::new(json!({}), ""))
            }
        }
    }
}

fn file_in(path: &Path) -> PathBuf {
    if path.is_dir() { path.join(CONFIG_FILE) } else { path.to_owned() }
}

fn load(path: &Path) -> Result<Config> {
    let file = file_in(path);
    let mut config = Config::load(&file).map_err(|error| failure(ErrorCode::BadFile, error))?;
    join_timeline(&file, &mut config);
    join_geography(&file, &mut config);
    Ok(config)
}

/// It fails where there is a key file, so a validator that has lost its store cannot get one that signs at once.
fn create(config: &Config) -> Result<Report> {
    let mut secret = [0; 32];
    io::stdin().read_exact(&mut secret)?;
    let (keys, genesis) = (ValidatorKeys::from_seed(secret), cuttlefish_node::read_genesis(&config.genesis)?);
    cuttlefish_node::write_key_file(&config.key, &keys)?;
    cuttlefish_node::create_signing_store(&config.store, &genesis, keys.identity().public())?;
    Ok(Report::new(json!({}), ""))
}
