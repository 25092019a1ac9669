//! What a validator has promised about each ref: the stored holds, and over them the locks that are still fresh.
//!
//! Nearly every lock's ref is spent within a second, after which no rule asks about it. So a lock is first only in
//! memory and in a journal, and gets a key of its own if it is still there when its page goes.

use crate::store::{
    Locked, Lookup, Page, Promises,
    schema::{HOLDS, SIGNED},
};
use cuttlefish_crypto::Epoch;
use cuttlefish_protocol::{ObjectDigest, ObjectRef, SignedTransaction};
use parking_lot::Mutex;
use std::{collections::HashMap, sync::Arc};

/// Only the lock manager changes them. A fresh lock is always newer than a stored one on the same ref.
#[derive(Clone, Default)]
pub(crate) struct FreshLocks(pub Arc<Mutex<HashMap<(Epoch, ObjectDigest), FreshLock>>>);

pub(crate) struct FreshLock {
    pub locked: Arc<Locked>,
    pub page: Page,
}

impl FreshLocks {
    pub fn promises(&self, store: &(impl Lookup + ?Sized), epoch: Epoch, key: &ObjectRef) -> Promises {
        self.over(epoch, key, || HOLDS.get(store, &(epoch, key.digest)).unwrap_or_default())
    }

    /// The stored promises, with the fresh lock if there is one.
    pub fn over(&self, epoch: Epoch, key: &ObjectRef, stored: impl FnOnce() -> Promises) -> Promises {
        // In this order, since a lock is stored before it leaves memory.
        let fresh = self.get(epoch, key);
        let stored = stored();
        fresh.map_or(stored, |fresh| with_lock(stored, &fresh))
    }

    pub fn holder(&self, store: &(impl Lookup + ?Sized), epoch: Epoch, key: &ObjectRef) -> Option<SignedTransaction> {
        let stored = || SIGNED.get(store, &(epoch, HOLDS.get(store, &(epoch, key.digest))?.lock?));
        self.get(epoch, key).map(|fresh| fresh.holder.clone()).or_else(stored)
    }

    pub fn get(&self, epoch: Epoch, key: &ObjectRef) -> Option<Arc<Locked>> {
        self.0.lock().get(&(epoch, key.digest)).map(|fresh| fresh.locked.clone())
    }
}

pub(crate) fn with_lock(stored: Promises, Locked { holder, since }: &Locked) -> Promises {
    Promises { lock: Some(holder.transaction.digest()), first_seen: stored.first_seen.or(Some(*since)), ..stored }
}
