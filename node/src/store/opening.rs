//! From a folder to a store that is whole and of the current format.

use super::{
    Log, RocksStore,
    count::Count,
    errors::explain,
    folder::Folder,
    inspection::{Condition, inspect},
    mark::{self, Found, Mark, Marker},
    name, options,
    reclaim::Reclaimer,
};
use crate::{Limits, NodeError};
use cuttlefish_cores::store::{self, Migration, STORE_FORMAT, Store, Table};
use cuttlefish_crypto::PublicKey;
use cuttlefish_protocol::{Genesis, document::printable};
use parking_lot::Mutex;
use rocksdb::{Cache, DB, DEFAULT_COLUMN_FAMILY_NAME};
use std::{path::Path, sync::Arc};
use strum::IntoEnumIterator;

/// Makes the store of a validator whose key has never signed on this chain. Any other store must first sit out two
/// epochs, since it cannot know what the key has promised.
pub fn create_signing_store(path: impl AsRef<Path>, genesis: &Genesis, key: PublicKey) -> Result<(), NodeError> {
    let store = RocksStore::open(&path)?;
    if store::is_created(&store) {
        return Err(NodeError::StoreExists(path.as_ref().into()));
    }
    store.create(genesis, key, true)
}

impl RocksStore {
    /// Opens the store in a folder, or makes an empty one. A damaged store is refused, and left as it is.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, NodeError> {
        let (folder, limits) = (Folder::lock(path.as_ref())?, Limits::default());
        match inspect(&folder, &limits, &|_| Ok(()))? {
            Condition::Empty => Self::open_inspected(folder, &limits, Count::default()),
            Condition::Whole(count) => Self::open_inspected(folder, &limits, count),
            Condition::Damaged(finding) => Err(NodeError::StoreDamaged { path: folder.path, finding }),
        }
    }

    /// Opens a validator's store, and migrates it. One that is missing, or may have lost a synced write, is replaced
    /// by one that signs only when the lost promises can no longer matter.
    pub fn open_for(path: &Path, limits: &Limits, genesis: &Genesis, key: PublicKey) -> Result<Arc<Self>, NodeError> {
        let (folder, chain) = (Folder::lock(path)?, genesis.chain());
        let claim =
            |meta: &dyn Store| if store::is_created(meta) { store::check_owner(meta, chain, key) } else { Ok(()) };
        let (copy, owner) = (mark::copy_beside(path), Some((chain, key)));
        // The copy is not synced, so a power cut may have left it empty.
        let reached = if let Ok(Found::Mark(mark)) = Mark::read(&copy, owner) { mark.batch } else { 0 };

        let count = match inspect(&folder, limits, &claim)? {
            Condition::Empty => Count::after(reached),
            Condition::Whole(count) if count.last >= reached => count,
            Condition::Whole(Count { last, .. }) => {
                let finding = format!("it is an old copy: it ends at write {last}, but write {reached} was synced");
                set_aside(&folder, &finding)?;
                Count::after(reached)
            }
            Condition::Damaged(finding) => {
                set_aside(&folder, &finding)?;
                Count::after(reached)
            }
        };
        let store = Arc::new(Self::open_inspected(folder, limits, count)?);
        if let Err(cause) = store.marker.lock().keep_copy(&copy, owner) {
            tracing::warn!("cannot write {}, so an old copy of the store would go unnoticed: {cause}", copy.display());
        }
        if !store::is_created(&*store) {
            tracing::warn!(
                "{} held no store, so this validator cannot know what it has signed; it will follow the chain, and \
                 sign again two epochs from now",
                path.display()
            );
            store.create(genesis, key, false)?;
        }
        store.migrate(genesis, key)?;
        Ok(store)
    }

    fn open_inspected(folder: Folder, limits: &Limits, count: Count) -> Result<Self, NodeError> {
        let cache = Cache::new_lru_cache(limits.block_cache_mib << 20);
        let open = || {
            let options = options::database(limits)?;
            let mut names = DB::list_cf(&options, &folder.path).unwrap_or_default();
            for needed in [DEFAULT_COLUMN_FAMILY_NAME].into_iter().chain(Table::iter().map(name)) {
                if !names.iter().any(|present| present == needed) {
                    names.push(needed.into());
                }
            }
            DB::open_cf_descriptors(&options, &folder.path, options::families(&names, limits, &cache)?)
        };
        let db = Arc::new(open().map_err(|error| explain("open", &folder.path, &error))?);
        // Opening has flushed all that the log held, synced or not.
        let on_disk = if count.has_started { count.last } else { 0 };
        let marker = Marker::start(&folder.path, on_disk).map_err(folder.failed("write to"))?;
        Ok(Self {
            reclaimer: Reclaimer::start(db.clone()).map_err(NodeError::System)?,
            db,
            cache,
            count: Mutex::new(count),
            log: Mutex::new(Log { synced: count.last, failure: None }),
            marker: Mutex::new(marker),
            folder,
        })
    }

    fn create(&self, genesis: &Genesis, key: PublicKey, may_sign: bool) -> Result<(), NodeError> {
        store::create(genesis, key, may_sign).try_for_each(|batch| self.write(&batch))?;
        self.sync()
    }

    fn migrate(self: &Arc<Self>, genesis: &Genesis, key: PublicKey) -> Result<(), NodeError> {
        let path = &self.folder.path;
        let migration = Migration::of(self.clone(), genesis, key)
            .map_err(|cause| NodeError::WrongStore { path: path.clone(), cause })?;
        if migration.is_done() {
            return Ok(());
        }
        tracing::info!("migrating {} to store format {STORE_FORMAT}, which earlier releases refuse", path.display());
        while let Some(batch) = migration.next_batch() {
            self.write(&batch)?;
        }
        tracing::info!("migrated {}", path.display());
        Ok(())
    }
}

fn set_aside(folder: &Folder, finding: &str) -> Result<(), NodeError> {
    tracing::error!("the store in {} is damaged: {}", folder.path.display(), printable(finding));
    let aside = folder.set_aside(finding).map_err(folder.failed("set aside the damaged store in"))?;
    tracing::error!("its files are kept in {}; delete them when you have no more use for them", aside.display());
    Ok(())
}
