use super::{
    MemoryStore, Slot, Staged, Store, Stored, WriteBatch, migration,
    schema::{CENSUS, FORMAT, HOLDINGS, IDENTITY, LastCut, OBJECTS, PROGRESS, Progress, SIGNS_FROM},
};
use cuttlefish_crypto::{ChainId, Epoch, PublicKey, Timestamp};
use cuttlefish_protocol::{Amount, CheckpointDigest, Genesis, Object, StateAccumulator, wire::SnapshotCursor};
use std::sync::Arc;

pub const STORE_FORMAT: u32 = 2;
const OBJECTS_PER_BATCH: usize = 8192;

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum StoreError {
    #[error("the store was never set up")]
    NotCreated,
    #[error(
        "the store is in store format {0}, and this build reads formats 1 to {STORE_FORMAT}; use a release that knows it"
    )]
    UnknownFormat(u32),
    #[error("the store has not been migrated to format {STORE_FORMAT}")]
    NotMigrated,
    #[error("the store belongs to chain {stored}, but the genesis is of chain {given}")]
    OtherChain { stored: ChainId, given: ChainId },
    #[error("the store belongs to validator {stored}, but the key file is of {given}")]
    OtherValidator { stored: PublicKey, given: PublicKey },
}

/// False also when an earlier [`create`] was cut short.
pub fn is_created(store: &dyn Store) -> bool {
    FORMAT.contains(store, &())
}

/// The batches that set up an empty store.
///
/// `may_sign` is only for a key that has never signed on this chain. Without it the validator
/// assumes that it has lost its promises, and waits until they can no longer matter.
pub fn create(genesis: &Genesis, key: PublicKey, may_sign: bool) -> impl Iterator<Item = WriteBatch> {
    let mut staged = Staged::new(Arc::new(MemoryStore::default()));
    let mut objects = genesis.objects().peekable();
    let mut state = Some(StateAccumulator::empty(Amount::ZERO));
    std::iter::from_fn(move || {
        let sum = state.as_mut()?;
        for object in objects.by_ref().take(OBJECTS_PER_BATCH) {
            sum.add_object(&object);
            staged.put_inherited(object);
        }
        if objects.peek().is_some() {
            return Some(staged.take(false));
        }
        let chain = genesis.chain();
        let last = LastCut { sequence: 0, digest: CheckpointDigest(chain.0), timestamp: Timestamp(0) };
        let progress = Progress::at_epoch_start(Epoch(0), genesis.committee.clone(), state.take()?, 0, last);
        staged.put(&PROGRESS, &(), &progress);
        staged.put(&IDENTITY, &(), &(chain, key));
        staged.put(&FORMAT, &(), &STORE_FORMAT);
        if may_sign {
            staged.put(&SIGNS_FROM, &(), &Epoch(0));
        }
        Some(staged.take(true))
    })
}

pub(crate) fn check(store: &dyn Store, chain: ChainId, key: PublicKey) -> Result<(), StoreError> {
    check_owner(store, chain, key)?;
    if migration::is_done(store) { Ok(()) } else { Err(StoreError::NotMigrated) }
}

/// Whether the store is this validator's, in a format that this build reads or can migrate.
pub fn check_owner(store: &dyn Store, chain: ChainId, key: PublicKey) -> Result<(), StoreError> {
    match FORMAT.get(store, &()).ok_or(StoreError::NotCreated)? {
        1..=STORE_FORMAT => {}
        other => return Err(StoreError::UnknownFormat(other)),
    }
    match IDENTITY.get(store, &()).ok_or(StoreError::NotCreated)? {
        (stored, _) if stored != chain => Err(StoreError::OtherChain { stored, given: chain }),
        (_, stored) if stored != key => Err(StoreError::OtherValidator { stored, given: key }),
        _ => Ok(()),
    }
}

impl Staged {
    /// Stores an object of genesis or of a snapshot.
    pub fn put_inherited(&mut self, object: Object) {
        if let Some(holder) = object.holder() {
            self.put(&HOLDINGS, &(holder, object.id), &());
        }
        self.put(&CENSUS, &SnapshotCursor::Object(object.id), &());
        self.put(&OBJECTS, &object.id, &Stored { slot: Slot::Live(object.clone()), changed_in: None });
    }
}
