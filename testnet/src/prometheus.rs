//! A Prometheus configuration for a testnet's own ports, with the labels that the dashboards and alerts expect.

use crate::{Testnet, error::Result, files};
use std::{fs, net::SocketAddr, path::PathBuf};

const FOLDER: &str = "prometheus";
const CONFIG_FILE: &str = "testnet.yml";
/// Apart from the configuration, because a running Prometheus reads this again when it changes.
const TARGETS_FILE: &str = "testnet-targets.yml";

const CONFIG: &str = "\
# Written by `cuttlefish testnet up`, which undoes any edit. Run: prometheus --config.file=THIS_FILE
global:
  scrape_interval: 5s
  evaluation_interval: 5s

# Copy docker/prometheus/alerts.yml into this folder to have the alerts.
rule_files: ['*alerts.yml']

scrape_configs:
  - job_name: cuttlefish
    file_sd_configs:
      - files: ['*targets.yml']
";

impl Testnet {
    /// The file that `prometheus --config.file` takes. It follows changes of the committee and of the gateway's port.
    pub fn prometheus_config(&self) -> PathBuf {
        self.dir.join(FOLDER).join(CONFIG_FILE)
    }

    /// The caller holds the lock.
    pub(crate) fn write_prometheus_config(&self) -> Result<()> {
        let mut targets = String::new();
        for validator in self.validators()? {
            targets += &target("validator", &format!("validator-{}", validator.index), validator.config.metrics);
        }
        if let Some(address) = self.gateway_address() {
            targets += &target("gateway", "gateway", address);
        }
        let folder = self.dir.join(FOLDER);
        files::create_folder(&folder)?;
        for (name, text) in [(TARGETS_FILE, targets.as_str()), (CONFIG_FILE, CONFIG)] {
            let path = folder.join(name);
            if !fs::read(&path).is_ok_and(|written| written == text.as_bytes()) {
                files::write(&path, text)?;
            }
        }
        Ok(())
    }

    /// The user's own files in that folder stay.
    pub(crate) fn delete_prometheus_config(&self) -> Result<()> {
        let folder = self.dir.join(FOLDER);
        files::remove(&folder.join(CONFIG_FILE))?;
        files::remove(&folder.join(TARGETS_FILE))?;
        let _ = fs::remove_dir(folder);
        Ok(())
    }
}

fn target(job: &str, instance: &str, address: SocketAddr) -> String {
    format!("- {{targets: ['{address}'], labels: {{job: {job}, instance: {instance}}}}}\n")
}
