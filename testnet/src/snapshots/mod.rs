//! Saving a whole testnet, and returning to it.
//!
//! A snapshot is a folder, `snapshots/NAME`, that appears whole or not at all. It is taken with every validator stopped,
//! so it is a state that a power cut could have left. It holds no keys.

mod journals;
mod revert;

pub use revert::UNFINISHED_REVERT;

use crate::{
    Testnet,
    error::{Error, Explain, Result, failed, failure, usage},
    files,
    genesis::layout::{CONFIG_FILE, validator_folder},
    manifest::Role,
    process::Process,
    program,
    validator::{Validator, await_health},
};
use cuttlefish_client::ErrorCode;
use cuttlefish_crypto::Timestamp;
use cuttlefish_protocol::document::printable;
use futures_util::future::try_join_all;
use serde::{Deserialize, Serialize};
use std::{
    fs::{self, File},
    path::{Path, PathBuf},
    process::Command,
};

const FOLDER: &str = "snapshots";
/// A snapshot that is being written or deleted. No name begins with a dot.
const DRAFT: &str = ".draft";
const RECORD_FILE: &str = "snapshot.toml";
const STORE: &str = "store";
const FORMAT: u32 = 1;
const MAX_NAME_BYTES: usize = 64;

#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Snapshot {
    pub name: String,
    /// On the testnet's clock, which a revert sets back to it.
    pub time: Timestamp,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Record {
    format: u32,
    time_ms: Timestamp,
    validators: Vec<Role>,
    /// A wallet outside the testnet's folder whose journal is saved too.
    other_wallet: Option<PathBuf>,
}

impl Record {
    fn read(snapshot: &Path) -> Result<Self> {
        files::read_toml(&snapshot.join(RECORD_FILE), "snapshot", FORMAT)
    }
}

impl Testnet {
    /// Saves the whole network under a new name. The validators stop for a moment, which ends a partition.
    pub async fn snapshot(&self, name: &str) -> Result<()> {
        let target = self.snapshot_folder(name)?;
        let (saved, restarted) = {
            let lock = self.lock()?;
            self.context.own_network()?;
            if target.exists() {
                let delete = self.context.command(format_args!("testnet snapshot --delete {name}"));
                return Err(failed(format!("there is already a snapshot {name}; choose another name, or `{delete}`")));
            }
            let validators = self.validators()?;
            require_managed(&validators)?;
            let running: Vec<_> = validators.iter().filter(|one| one.process.is_running()).cloned().collect();
            let paused: Vec<_> = running.iter().map(|one| one.process.is_paused()).collect();
            Process::stop_all(&running.iter().map(|one| one.process.clone()).collect::<Vec<_>>())?;
            let saved = self.save(&lock, &validators, &target);
            running.iter().try_for_each(|validator| validator.ensure_started(&self.context.program))?;
            (saved, running.into_iter().zip(paused).collect::<Vec<_>>())
        };
        let serving = restarted.iter().map(|(validator, _)| await_health(validator, |_| true));
        self.context.bounded("the validators to start again", try_join_all(serving)).await?;
        if restarted.len() == self.validators()?.len() {
            self.await_links().await?;
        }
        for (validator, was_paused) in &restarted {
            if *was_paused {
                validator.process.pause()?;
            }
        }
        saved
    }

    /// By name.
    pub fn snapshots(&self) -> Result<Vec<Snapshot>> {
        self.require_testnet()?;
        let describe = |name: String| Ok(Snapshot { time: Record::read(&self.snapshot_folder(&name)?)?.time_ms, name });
        self.snapshot_names().into_iter().map(describe).collect()
    }

    pub fn delete_snapshot(&self, name: &str) -> Result<()> {
        let _lock = self.lock()?;
        let snapshot = self.existing_snapshot(name)?;
        if self.unfinished_revert()?.is_some_and(|target| target == name) {
            let up = self.context.command("testnet up --detach");
            return Err(failed(format!("a revert to {name} was interrupted; `{up}` finishes it")));
        }
        self.discard(&snapshot)
    }

    /// The caller holds the lock. `snapshots` is a name that a folder of the user's could have too.
    pub(crate) fn delete_snapshots(&self) -> Result<()> {
        for name in self.snapshot_names() {
            self.discard(&self.snapshot_folder(&name)?)?;
        }
        files::remove(&self.draft())?;
        let _ = fs::remove_dir(self.dir.join(FOLDER));
        Ok(())
    }

    /// The validators are stopped.
    fn save(&self, lock: &File, validators: &[Validator], target: &Path) -> Result<()> {
        let (network, draft) = (self.context.network()?, self.draft());
        let record = Record {
            format: FORMAT,
            time_ms: network.now(),
            validators: self.manifest()?.validators,
            other_wallet: self.other_wallet()?,
        };
        let write = || {
            files::remove(&draft)?;
            network.save(&draft)?;
            files::write(&draft.join(".gitignore"), "*\n")?;
            for validator in validators {
                let folder = validator_folder(&draft, validator.index);
                files::create_folder(&folder)?;
                files::write(&folder.join(CONFIG_FILE), &validator.config.to_toml()?)?;
            }
            self.transfer_stores("save-store", lock, validators, &draft)?;
            self.save_journals(&draft, &record)?;
            files::write(&draft.join(RECORD_FILE), &toml::to_string(&record).map_err(failed)?)?;
            files::rename(&draft, target)
        };
        write().or_else(|error: Error| files::remove(&draft).and(Err(error)))
    }

    /// Has the program copy every store to or from a snapshot. Its processes share the folder's lock, so that if this one
    /// is killed, the next command waits for them.
    fn transfer_stores(&self, verb: &str, lock: &File, validators: &[Validator], snapshot: &Path) -> Result<()> {
        let mut commands = Vec::new();
        for validator in validators {
            let mut command = Command::new(&self.context.program);
            command.args(["node", verb, "--config"]).arg(validator.config_file());
            command.arg("--copy").arg(validator_folder(snapshot, validator.index).join(STORE));
            command.stdin(lock.try_clone()?);
            commands.push(command);
        }
        program::run_all(commands).explain("cannot copy a validator's store")
    }

    fn discard(&self, snapshot: &Path) -> Result<()> {
        files::remove(&self.draft())?;
        files::rename(snapshot, &self.draft())?;
        files::remove(&self.draft())
    }

    fn draft(&self) -> PathBuf {
        self.dir.join(FOLDER).join(DRAFT)
    }

    fn snapshot_names(&self) -> Vec<String> {
        let entries = fs::read_dir(self.dir.join(FOLDER)).into_iter().flatten().flatten();
        let whole = entries.filter(|entry| entry.path().join(RECORD_FILE).exists());
        let mut names: Vec<_> =
            whole.filter_map(|entry| entry.file_name().into_string().ok()).filter(|name| is_name(name)).collect();
        names.sort();
        names
    }

    fn snapshot_folder(&self, name: &str) -> Result<PathBuf> {
        if !is_name(name) {
            let rule =
                format!("start with a letter or digit, and use at most {MAX_NAME_BYTES} of those, `-`, `_` and `.`");
            return Err(usage(format!("`{}` cannot name a snapshot: {rule}", printable(name))));
        }
        Ok(self.dir.join(FOLDER).join(name))
    }

    fn existing_snapshot(&self, name: &str) -> Result<PathBuf> {
        let folder = self.snapshot_folder(name)?;
        if !folder.join(RECORD_FILE).exists() {
            let list = self.context.command("testnet snapshot --list");
            return Err(failure(ErrorCode::NotFound, format!("there is no snapshot {name}; see `{list}`")));
        }
        Ok(folder)
    }
}

fn is_name(name: &str) -> bool {
    name.len() <= MAX_NAME_BYTES
        && name.starts_with(|c: char| c.is_ascii_alphanumeric())
        && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte))
}

/// All must stop together, and only the testnet's own processes can be stopped.
fn require_managed(validators: &[Validator]) -> Result<()> {
    match validators.iter().find(|validator| validator.runs_here() && !validator.process.is_running()) {
        Some(validator) => Err(failed(format!("validator {} was started by hand; stop it first", validator.index))),
        None => Ok(()),
    }
}
