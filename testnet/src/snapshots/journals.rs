//! What wallets have recorded about the chain. It is copied as it is, and their keys are never touched.

use super::Record;
use crate::{
    Testnet,
    context::WALLET_FOLDER,
    error::{Explain, Result},
    files::{self, shown},
    process::{is_locked, wait_until},
};
use cuttlefish_client::files::{PRIVATE, replace};
use std::{
    collections::BTreeMap,
    fs::{self, DirBuilder},
    io::{self, ErrorKind},
    os::unix::fs::DirBuilderExt,
    path::{Path, PathBuf},
};

const MAX_READINGS: usize = 100;

impl Testnet {
    pub(super) fn other_wallet(&self) -> Result<Option<PathBuf>> {
        let chosen: PathBuf = std::path::absolute(&self.context.wallet_folder)?.components().collect();
        Ok(Some(chosen).filter(|chosen| *chosen != self.dir.join(WALLET_FOLDER)))
    }

    pub(super) fn save_journals(&self, snapshot: &Path, record: &Record) -> Result<()> {
        self.journals(snapshot, record)?.iter().try_for_each(|(live, saved)| copy(live, saved))
    }

    pub(super) fn restore_journals(&self, snapshot: &Path, record: &Record) -> Result<()> {
        for (live, saved) in self.journals(snapshot, record)? {
            // A command that is still under way would write the lost history back. It soon fails, since no validator runs.
            wait_until(self.context.timeout, || !is_in_use(&live));
            files::remove(&live)?;
            copy(&saved, &live)?;
        }
        Ok(())
    }

    /// Each journal's folder, and its place in the snapshot. A wallet elsewhere counts only if this command names it too.
    fn journals(&self, snapshot: &Path, record: &Record) -> Result<Vec<(PathBuf, PathBuf)>> {
        let chain = self.context.genesis()?.chain().to_string();
        let mut wallets = vec![(self.dir.join(WALLET_FOLDER), "journal")];
        if let Some(other) = self.other_wallet()?.filter(|other| record.other_wallet.as_ref() == Some(other)) {
            wallets.push((other, "other-journal"));
        }
        Ok(wallets.iter().map(|(wallet, name)| (wallet.join("journal").join(&chain), snapshot.join(name))).collect())
    }
}

fn is_in_use(path: &Path) -> bool {
    is_locked(path) || fs::read_dir(path).into_iter().flatten().flatten().any(|entry| is_in_use(&entry.path()))
}

/// A command may be moving a record from one file to another, so only two readings that agree are of one moment.
fn copy(from: &Path, to: &Path) -> Result<()> {
    let copy = || -> io::Result<()> {
        let mut files = read_tree(from)?;
        for _ in 0..MAX_READINGS {
            let again = read_tree(from)?;
            if again == files {
                return write_tree(&files, to);
            }
            files = again;
        }
        Err(io::Error::other("it keeps changing"))
    };
    copy().explain(format_args!("cannot copy {}", shown(from)))
}

/// Each file by its path from `root`. Leaves out what is not there: a wallet may never have paid, and drafts come and go.
fn read_tree(root: &Path) -> io::Result<BTreeMap<PathBuf, Vec<u8>>> {
    let (mut files, mut unread) = (BTreeMap::new(), vec![PathBuf::new()]);
    while let Some(relative) = unread.pop() {
        let path = root.join(&relative);
        if path.is_dir() {
            for entry in fs::read_dir(path)? {
                unread.push(relative.join(entry?.file_name()));
            }
            continue;
        }
        match fs::read(path) {
            Err(error) if error.kind() == ErrorKind::NotFound => {}
            bytes => drop(files.insert(relative, bytes?)),
        }
    }
    Ok(files)
}

fn write_tree(files: &BTreeMap<PathBuf, Vec<u8>>, root: &Path) -> io::Result<()> {
    for (relative, bytes) in files {
        let path = root.join(relative);
        DirBuilder::new().recursive(true).mode(0o700).create(path.parent().unwrap_or(root))?;
        replace(&path, bytes, PRIVATE)?;
    }
    Ok(())
}
