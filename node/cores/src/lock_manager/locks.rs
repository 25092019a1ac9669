//! Writing locks, flags and timers down.

use super::stored_keys::StoredKeys;
use crate::{
    context::Context,
    holds::{FreshLock, FreshLocks, with_lock},
    store::{
        Journal, Locked, Page, Promises, Staged, Store, Table,
        schema::{HOLDS, SIGNED},
    },
};
use cuttlefish_crypto::{Epoch, Timestamp, encoding::encoded_len};
use cuttlefish_protocol::{ObjectDigest, ObjectRef, SignedTransaction};
use std::{collections::BTreeSet, sync::Arc, time::Duration};

const JUST_NOW: Duration = Duration::from_millis(500);

pub(super) struct Locks {
    epoch: Epoch,
    fresh: FreshLocks,
    stored_keys: StoredKeys,
    journal: Journal<Arc<Locked>>,
    /// This step moves the locks of the pages before this one to the store. They leave memory once it is written.
    storing_before: Option<Page>,
}

impl Locks {
    pub fn open(context: &Context, epoch: Epoch) -> Self {
        let fresh = context.fresh_locks.clone();
        let journal = Journal::replay(&*context.store, Table::Votes, epoch, |locked: Arc<Locked>, page| {
            remember(&fresh, epoch, &locked, page);
            size_of_lock(&locked)
        });
        Self { epoch, fresh, stored_keys: StoredKeys::of(&*context.store, epoch), journal, storing_before: None }
    }

    pub fn enter(&mut self, store: &dyn Store, epoch: Epoch) {
        self.fresh.0.lock().clear();
        self.epoch = epoch;
        self.stored_keys = StoredKeys::of(store, epoch);
        self.journal = Journal::empty(Table::Votes, epoch);
    }

    pub fn promises(&self, staged: &Staged, key: &ObjectRef) -> Promises {
        self.fresh.over(self.epoch, key, || self.stored(staged, key.digest))
    }

    pub fn holder(&self, staged: &Staged, key: &ObjectRef) -> SignedTransaction {
        self.fresh.holder(staged, self.epoch, key).expect("the store is corrupt: a lock has no transaction")
    }

    /// If so, it was unspent a moment ago, and has not been consumed since: that takes its lock away.
    pub fn was_just_locked(&self, key: &ObjectRef, now: Timestamp) -> bool {
        self.fresh.get(self.epoch, key).is_some_and(|locked| now.since(locked.since) < JUST_NOW)
    }

    pub fn is_flagged(&self, staged: &Staged, key: &ObjectRef) -> bool {
        self.stored(staged, key.digest).flagged
    }

    /// Locks every owned input of `holder` to it, replacing any earlier lock.
    pub fn lock(&mut self, holder: SignedTransaction, since: Timestamp) {
        let locked = Arc::new(Locked { holder, since });
        let page = self.journal.add(locked.clone(), size_of_lock(&locked));
        remember(&self.fresh, self.epoch, &locked, page);
    }

    pub fn flag(&mut self, staged: &mut Staged, key: &ObjectRef) {
        self.amend(staged, key.digest, |stored| Promises { flagged: true, ..stored });
    }

    pub fn set_first_seen(&mut self, staged: &mut Staged, key: &ObjectRef, time: Timestamp) {
        self.amend(staged, key.digest, |stored| Promises { first_seen: Some(time), ..stored });
    }

    /// Needs no sync. The write that spent these refs is earlier in the store's log than any that deletes their locks,
    /// so no crash can lose a lock and keep its ref live.
    pub fn forget_spent(&mut self, spent: &[ObjectDigest]) {
        let mut fresh = self.fresh.0.lock();
        for key in spent {
            fresh.remove(&(self.epoch, *key));
        }
    }

    /// Writes this step's locks as a page. When old pages are deleted, their remaining locks get keys of their own.
    pub fn save(&mut self, staged: &mut Staged, journal_bytes: usize) {
        self.journal.end_page(staged);
        self.storing_before = self.journal.drop_older(journal_bytes, staged);
        let Some(first_kept) = self.storing_before else { return };
        let mut holders = BTreeSet::new();
        let fresh = self.fresh.clone();
        for ((_, key), FreshLock { locked, .. }) in fresh.0.lock().iter().filter(|(_, it)| it.page < first_kept) {
            self.amend(staged, *key, |stored| with_lock(stored, locked));
            let digest = locked.holder.transaction.digest();
            if holders.insert(digest) {
                staged.put(&SIGNED, &(self.epoch, digest), &locked.holder);
            }
        }
    }

    pub fn saved(&mut self) {
        if let Some(first_kept) = self.storing_before.take() {
            self.fresh.0.lock().retain(|_, fresh| fresh.page >= first_kept);
        }
    }

    fn stored(&self, staged: &Staged, key: ObjectDigest) -> Promises {
        self.stored_keys.may_contain(key).then(|| HOLDS.get(staged, &(self.epoch, key))).flatten().unwrap_or_default()
    }

    fn amend(&mut self, staged: &mut Staged, key: ObjectDigest, change: impl FnOnce(Promises) -> Promises) {
        let promises = change(self.stored(staged, key));
        self.stored_keys.insert(key);
        staged.put(&HOLDS, &(self.epoch, key), &promises);
    }
}

fn remember(fresh: &FreshLocks, epoch: Epoch, locked: &Arc<Locked>, page: Page) {
    let mut fresh = fresh.0.lock();
    for key in locked.holder.transaction.owned_inputs() {
        fresh.insert((epoch, key.digest), FreshLock { locked: locked.clone(), page });
    }
}

fn size_of_lock(Locked { holder, .. }: &Locked) -> usize {
    encoded_len(holder) + holder.transaction.footprint() + holder.witness.footprint()
}
