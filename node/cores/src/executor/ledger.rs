//! The settled state, and the one place that changes it.

use crate::{
    store::{
        Slot, Staged, Store, Stored, WriteBatch,
        schema::{self, ENTRIES, EVENTS, HOLDINGS, OBJECTS, ORIGINS, PLACES, PROGRESS, Progress, SPENDS, Settled},
    },
    view::Standing,
};
use cuttlefish_crypto::encoding::encoded_len;
use cuttlefish_protocol::{
    Effects, Entry, EntryId, Fact, Object, ObjectId, ObjectRef, TxDigest, Version,
    execution::{Action, Execution, UnfitInput},
    rules::Rules,
};
use std::{cmp::Reverse, collections::HashMap, sync::Arc};

const CACHE_BYTES: usize = 8 << 20;
const CACHE_OVERHEAD_PER_OBJECT: usize = 320;

pub(super) struct Ledger {
    pub staged: Staged,
    /// Change it through `progress_mut`.
    pub progress: Progress,
    /// Of the epoch in `progress`.
    pub rules: Rules,
    /// Of the checkpoint that is being filled.
    pub facts: Vec<Fact>,
    changed: bool,
    /// An object is read when its certificate arrives and again, twice, when that settles.
    cache: HashMap<ObjectId, Option<Stored>>,
    cache_bytes: usize,
}

impl Ledger {
    pub fn open(store: Arc<dyn Store>, rules: Rules) -> Self {
        let progress = Progress::read(&*store);
        let facts = schema::entries_of(&*store, progress.last.sequence + 1).flat_map(|entry| entry.facts()).collect();
        Self {
            staged: Staged::new(store),
            progress,
            rules,
            facts,
            changed: false,
            cache: HashMap::new(),
            cache_bytes: 0,
        }
    }

    pub fn progress_mut(&mut self) -> &mut Progress {
        self.changed = true;
        &mut self.progress
    }

    pub fn has_changed(&self) -> bool {
        self.changed
    }

    pub fn take_writes(&mut self, sync: bool) -> WriteBatch {
        if std::mem::take(&mut self.changed) {
            self.staged.put(&PROGRESS, &(), &self.progress);
        }
        self.staged.take(sync)
    }

    /// Tombstones of earlier epochs do not count, since each validator prunes them when it likes.
    pub fn stored(&mut self, id: &ObjectId) -> Option<Stored> {
        let stored = self.cache.get(id).cloned().unwrap_or_else(|| {
            let stored = OBJECTS.get(&self.staged, id);
            self.remember(*id, stored.clone());
            stored
        });
        stored.filter(|stored| matches!(stored.slot, Slot::Live(_)) || stored.changed_in == Some(self.progress.epoch))
    }

    pub fn object(&mut self, id: &ObjectId) -> Option<Object> {
        self.stored(id)?.live()
    }

    pub fn standing(&mut self, reference: &ObjectRef) -> Standing {
        Standing::of(reference, self.stored(&reference.id))
    }

    pub fn is_live(&mut self, reference: &ObjectRef) -> bool {
        matches!(self.standing(reference), Standing::Live(_))
    }

    /// Whether the object has yet to be created, or to reach this version.
    pub fn is_future(&mut self, id: &ObjectId, version: Version) -> bool {
        match self.stored(id).map(|stored| stored.slot) {
            Some(Slot::Live(object)) => object.version < version,
            Some(Slot::Deleted) => false,
            None => true,
        }
    }

    pub fn are_live<'a>(&mut self, references: impl IntoIterator<Item = &'a ObjectRef>) -> bool {
        references.into_iter().all(|reference| self.is_live(reference))
    }

    pub fn settled(&self, id: &EntryId) -> Option<Settled> {
        schema::settled(&self.staged, id)
    }

    pub fn effects(&self, transaction: TxDigest) -> Option<(Action, Effects)> {
        match self.settled(&EntryId::Transaction(transaction))?.entry {
            Entry::Transaction { action, effects } => Some((action, effects)),
            Entry::Unlock(_) => None,
        }
    }

    /// Runs on the settled objects, without changing them.
    pub fn execute(&mut self, action: &Action) -> Result<Execution, UnfitInput> {
        action.execute(|input| self.object(&input.id()))
    }

    pub fn apply(&mut self, execution: &Execution) {
        let (effects, epoch) = (&execution.effects, self.progress.epoch);
        for old in &execution.consumed {
            self.staged.put(&SPENDS, &(old.id, Reverse(old.version)), &(old.version, effects.transaction));
            // So that the state at the epoch's start can be served at any time during it.
            if self.stored(&old.id).is_some_and(|stored| stored.changed_in != Some(epoch)) {
                self.staged.put(&ORIGINS, &(epoch, old.id), old);
            }
        }
        self.reindex_holders(execution);
        let written = execution.written.iter().map(|object| (object.id, Slot::Live(object.clone())));
        for (id, slot) in written.chain(effects.deleted.iter().map(|(id, _)| (*id, Slot::Deleted))) {
            let stored = Stored { slot, changed_in: Some(epoch) };
            self.staged.put(&OBJECTS, &id, &stored);
            self.remember(id, Some(stored));
        }
        for key in effects.events.iter().map(|event| event.key()) {
            if !EVENTS.contains(&self.staged, &key) {
                self.staged.put(&EVENTS, &key, &Some((epoch, effects.transaction)));
                self.progress.state.add_event(&key);
            }
        }
        let progress = self.progress_mut();
        progress.state.apply(execution);
        progress.transactions += 1;
    }

    /// Lists an entry in the checkpoint that is being filled.
    pub fn append(&mut self, entry: Entry) {
        let settled = Settled { entry, epoch: self.progress.epoch, checkpoint: self.progress.last.sequence + 1 };
        let place = (settled.checkpoint, self.progress.uncut.entries);
        self.staged.put(&ENTRIES, &place, &settled);
        self.staged.put(&PLACES, &settled.entry.id(), &place);
        self.facts.extend(settled.entry.facts());
        let uncut = &mut self.progress_mut().uncut;
        uncut.entries += 1;
        uncut.bytes += encoded_len(&settled.entry) as u64;
    }

    pub fn forget_cached(&mut self) {
        self.cache.clear();
        self.cache_bytes = 0;
    }

    fn reindex_holders(&mut self, execution: &Execution) {
        let holdings = |objects: &[Object]| {
            let mut keys: Vec<_> = objects.iter().filter_map(|object| Some((object.holder()?, object.id))).collect();
            keys.sort_unstable();
            keys
        };
        let (before, after) = (holdings(&execution.consumed), holdings(&execution.written));
        for lost in before.iter().filter(|key| after.binary_search(key).is_err()) {
            self.staged.delete(&HOLDINGS, lost);
        }
        for gained in after.iter().filter(|key| before.binary_search(key).is_err()) {
            self.staged.put(&HOLDINGS, gained, &());
        }
    }

    fn remember(&mut self, id: ObjectId, stored: Option<Stored>) {
        if self.cache_bytes > CACHE_BYTES {
            self.forget_cached();
        }
        self.cache_bytes += CACHE_OVERHEAD_PER_OBJECT;
        if let Some(Stored { slot: Slot::Live(object), .. }) = &stored {
            self.cache_bytes += object.size();
        }
        self.cache.insert(id, stored);
    }
}
