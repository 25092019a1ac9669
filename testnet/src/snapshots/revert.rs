//! Returning to a snapshot.
//!
//! A reverted validator forgets what it has signed since, so it is safe only if all go back together. They are killed,
//! a marker names the snapshot, their files are replaced, and the marker is removed. While the marker is there no validator
//! starts and no command sends, and the next `up` or `revert` does all of the replacing again.

use super::{Record, STORE, require_managed};
use crate::{
    Testnet, attendance,
    error::{Explain, Result, failure},
    files::{self, shown},
    folder::require_no_twin,
    genesis::layout::validator_folder,
    manifest::{Manifest, Role},
    process::Process,
    validator::Validator,
};
use cuttlefish_client::{ErrorCode, NetworkConfig, wallet};
use cuttlefish_protocol::timeline::Timeline;
use std::{
    fs::{self, File},
    io::ErrorKind,
    path::PathBuf,
};

pub const UNFINISHED_REVERT: &str = "revert.unfinished";

/// A snapshot that has been found readable, and of this chain.
struct Saved {
    folder: PathBuf,
    record: Record,
    network: NetworkConfig,
    /// In the snapshot's folder, with their settings of then.
    validators: Vec<Validator>,
}

impl Testnet {
    /// Returns to a snapshot, which stays, and starts every validator. Objects, locks, the epoch, the clock, history and the
    /// wallet's journal are as they were. The wallet keeps every key.
    ///
    /// Clients from before fail with [`Reverted`](cuttlefish_client::Error::Reverted): make new ones.
    pub async fn revert(&self, name: &str) -> Result<()> {
        let has_gateway = {
            let lock = self.lock()?;
            let saved = self.open_snapshot(name)?;
            require_no_twin(&self.dir)?;
            self.stop_for_revert()?;
            files::write(&self.dir.join(UNFINISHED_REVERT), name)?;
            self.restore(&lock, saved)?;
            self.validators()?.iter().try_for_each(|validator| validator.ensure_started(&self.context.program))?;
            let has_gateway = self.gateway().log_file().exists();
            if has_gateway {
                self.ensure_gateway()?;
            }
            has_gateway
        };
        self.await_ready().await?;
        if has_gateway {
            self.await_gateway().await?;
        }
        Ok(())
    }

    /// The caller holds `lock`.
    pub(crate) fn finish_revert(&self, lock: &File) -> Result<()> {
        let Some(name) = self.unfinished_revert()? else { return Ok(()) };
        self.context.progress(format_args!("Finishing an interrupted revert to {name}."));
        let saved = self.open_snapshot(&name).explain("cannot finish the revert, so revert to another snapshot")?;
        self.stop_for_revert()?;
        self.restore(lock, saved)
    }

    pub(super) fn unfinished_revert(&self) -> Result<Option<String>> {
        let marker = self.dir.join(UNFINISHED_REVERT);
        match fs::read_to_string(&marker) {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
            name => name.map(Some).explain(format_args!("cannot read {}", shown(&marker))),
        }
    }

    fn open_snapshot(&self, name: &str) -> Result<Saved> {
        let folder = self.existing_snapshot(name)?;
        let (record, network) = (Record::read(&folder)?, NetworkConfig::load(&folder)?);
        let unfit = |cause: String| failure(ErrorCode::BadFile, format!("cannot revert to {name}: {cause}"));
        if network.genesis != self.context.genesis()? {
            return Err(unfit("it is of another chain".into()));
        }
        let mut validators = Vec::new();
        for index in Manifest::of(record.validators.clone()).active() {
            let validator = Validator::open(&folder, index)?;
            let key = validator_folder(&self.dir, index).join(&validator.config.key);
            if let Some(missing) = [validator.process.folder().join(STORE), key].iter().find(|path| !path.exists()) {
                return Err(unfit(format!("{} is missing", shown(missing))));
            }
            validators.push(validator);
        }
        Ok(Saved { folder, record, network, validators })
    }

    fn stop_for_revert(&self) -> Result<()> {
        let present =
            self.manifest()?.active().filter_map(|index| Validator::open(&self.dir, index).ok()).collect::<Vec<_>>();
        require_managed(&present)?;
        Process::kill_all(&attendance::services(&self.dir))
    }

    /// Every step may be repeated.
    fn restore(&self, lock: &File, saved: Saved) -> Result<()> {
        let Saved { folder, record, mut network, validators } = saved;
        let mut restored = Vec::new();
        for Validator { index, config, .. } in validators {
            let validator = Validator { index, config, process: Process::at(validator_folder(&self.dir, index)) };
            files::write(&validator.config_file(), &validator.config.to_toml()?)?;
            restored.push(validator);
        }
        self.transfer_stores("restore-store", lock, &restored, &folder)?;
        self.restore_journals(&folder, &record)?;

        // Validators that were added since keep their folders and indices, which a later snapshot may name.
        let mut roles = record.validators;
        roles.resize(roles.len().max(self.manifest()?.validators.len()), Role::Removed);
        Manifest::of(roles).write(&self.dir)?;

        let clock_offset_ms = record.time_ms.0.cast_signed().saturating_sub(wallet::now().0.cast_signed());
        self.write_timeline(Timeline { id: rand::random_range(1..=i64::MAX), clock_offset_ms })?;
        let current = self.context.network()?;
        network.gateway_url = current.gateway_url;
        network.save(&self.dir)?;
        self.write_prometheus_config()?;
        if let Some(cache) = &current.committee_cache {
            files::remove(cache)?;
        }
        files::remove_durably(&self.dir.join(UNFINISHED_REVERT))
    }
}
