//! Copies of stopped stores, for taking a whole testnet back in time.

use super::{
    RocksStore,
    folder::{Folder, kind_of},
    mark,
};
use crate::NodeError;
use std::{
    fs::{self, File},
    io,
    path::Path,
};

/// Copies a store that is whole and not in use to an empty folder. The two share their table files, where they can.
pub fn copy_store(store: impl AsRef<Path>, to: impl AsRef<Path>) -> Result<(), NodeError> {
    // This also moves what the log holds into table files.
    drop(RocksStore::open(&store)?);
    let (from, to) = (Folder::lock(store.as_ref())?, Folder::lock(to.as_ref())?);
    if to.has_data().map_err(to.failed("read"))? {
        return Err(NodeError::StoreExists(to.path));
    }
    copy_files(&from, &to).map_err(to.failed("copy a store to"))
}

/// Replaces a store with such a copy, which then signs at once and has forgotten all that was promised since.
/// That is safe only if every validator of the chain goes back to the same moment.
pub fn restore_store(copy: impl AsRef<Path>, store: impl AsRef<Path>) -> Result<(), NodeError> {
    let (from, to) = (Folder::lock(copy.as_ref())?, Folder::lock(store.as_ref())?);
    if !from.has_data().map_err(from.failed("read"))? {
        return Err(from.failed("restore")(io::Error::other("it holds no store")));
    }
    let restore = || {
        to.clear()?;
        copy_files(&from, &to)?;
        match fs::remove_file(mark::copy_beside(&to.path)) {
            Err(error) if error.kind() != io::ErrorKind::NotFound => Err(error),
            _ => Ok(()),
        }
    };
    restore().map_err(to.failed("restore the store in"))
}

fn copy_files(from: &Folder, to: &Folder) -> io::Result<()> {
    let mut names = from.files()?;
    // Until this one is there, a copy that was cut short counts as damaged.
    names.sort_by_key(|name| name == "CURRENT");
    for name in names {
        let (source, target) = (from.path.join(&name), to.path.join(&name));
        let never_changes = matches!(kind_of(&name), Some("sst" | "blob"));
        if !never_changes || fs::hard_link(&source, &target).is_err() {
            fs::copy(&source, &target)?;
            File::open(&target)?.sync_all()?;
        }
    }
    to.sync()
}
