//! Writing locks, flags and timers down.

use crate::{
    context::Context,
    holds::{FreshLock, FreshLocks, with_lock},
    store::{
        Journal, Locked, Page, Promises, Staged, Table,
        schema::{HOLDS, SIGNED},
    },
};
use cuttlefish_crypto::{Epoch, Timestamp, encoding::encoded_len};
use cuttlefish_protocol::{ObjectDigest, ObjectRef, SignedTransaction};
use std::{collections::BTreeSet, sync::Arc};

pub(super) struct Locks {
    epoch: Epoch,
    fresh: FreshLocks,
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
        Self { epoch, fresh, journal, storing_before: None }
    }

    pub fn enter(&mut self, epoch: Epoch) {
        self.fresh.0.lock().clear();
        self.epoch = epoch;
        self.journal = Journal::empty(Table::Votes, epoch);
    }

    pub fn promises(&self, staged: &Staged, key: &ObjectRef) -> Promises {
        self.fresh.promises(staged, self.epoch, key)
    }

    pub fn holder(&self, staged: &Staged, key: &ObjectRef) -> SignedTransaction {
        self.fresh.holder(staged, self.epoch, key).expect("the store is corrupt: a lock has no transaction")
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

    pub fn flag(&self, staged: &mut Staged, key: &ObjectRef) {
        self.amend(staged, key.digest, |stored| Promises { flagged: true, ..stored });
    }

    pub fn set_first_seen(&self, staged: &mut Staged, key: &ObjectRef, time: Timestamp) {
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
        for ((_, key), FreshLock { locked, .. }) in self.fresh.0.lock().iter().filter(|(_, it)| it.page < first_kept) {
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
        HOLDS.get(staged, &(self.epoch, key)).unwrap_or_default()
    }

    fn amend(&self, staged: &mut Staged, key: ObjectDigest, change: impl FnOnce(Promises) -> Promises) {
        let promises = change(self.stored(staged, key));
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
