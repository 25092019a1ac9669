//! The settled state, and the one place that changes it.

use crate::{
    context::Context,
    store::{
        Slot, Staged, Stored, WriteBatch, activity,
        schema::{
            self, ENTRIES, EVENTS, HOLDINGS, OBJECTS, ORIGINS, PLACES, PROGRESS, Progress, SPENDS, Settled, TURNOVER,
        },
    },
    view::Standing,
};
use cuttlefish_crypto::encoding::encoded_len;
use cuttlefish_protocol::{
    Effects, Entry, EntryId, Fact, Object, ObjectId, ObjectRef, TxDigest, Version,
    execution::{Action, Execution, UnfitInput},
    planted,
    rules::Rules,
    wire::SnapshotCursor,
};
use std::{cmp::Reverse, collections::HashMap};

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
    max_cache_bytes: usize,
    /// The objects, entries and parked items that this step has staged.
    step_bytes: usize,
    max_step_bytes: usize,
    /// Something has settled since the executor last synced.
    has_unsynced: bool,
}

impl Ledger {
    pub fn open(context: &Context, rules: Rules) -> Self {
        let store = context.store.clone();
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
            max_cache_bytes: context.settings.cache_bytes,
            step_bytes: 0,
            max_step_bytes: context.settings.step_bytes,
            has_unsynced: false,
        }
    }

    pub fn progress_mut(&mut self) -> &mut Progress {
        self.changed = true;
        &mut self.progress
    }

    pub fn has_changed(&self) -> bool {
        self.changed
    }

    pub fn has_unsynced(&self) -> bool {
        self.has_unsynced
    }

    /// A small transaction can write megabytes, so a step that ran a whole commit could hold gigabytes.
    pub fn is_step_full(&self) -> bool {
        self.step_bytes > self.max_step_bytes
    }

    pub fn add_to_step(&mut self, bytes: usize) {
        self.step_bytes += bytes;
    }

    pub fn take_writes(&mut self, sync: bool) -> WriteBatch {
        self.step_bytes = 0;
        if sync {
            self.has_unsynced = false;
        }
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
        !self.is_known_to_be_past(&reference.id, reference.version)
            && matches!(self.standing(reference), Standing::Live(_))
    }

    /// Whether a settled transaction consumed the ref. It reads no object. Only for a ref that a quorum saw unspent in
    /// this epoch, since older spends may be pruned.
    pub fn was_consumed(&self, reference: &ObjectRef) -> bool {
        let cached = self.cache.get(&reference.id).cloned().flatten().and_then(Stored::live);
        cached.is_none_or(|object| object.version > reference.version)
            && schema::spender(&self.staged, reference).is_some()
    }

    /// A spent object may have grown far past what the vote on its ref allowed, so its spend is looked up instead.
    fn is_known_to_be_past(&self, id: &ObjectId, version: Version) -> bool {
        !self.cache.contains_key(id)
            && SPENDS.contains(&self.staged, &(*id, Reverse(version)))
            && !planted!(ReadDeadInputs)
    }

    /// Whether the object has yet to be created, or to reach this version.
    pub fn is_future(&mut self, id: &ObjectId, version: Version) -> bool {
        if self.is_known_to_be_past(id, version) {
            return false;
        }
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
        for (created, _) in effects.created() {
            self.staged.put(&TURNOVER, &(epoch, SnapshotCursor::Object(created.id)), &true);
        }
        for (deleted, _) in &effects.deleted {
            self.staged.put(&TURNOVER, &(epoch, SnapshotCursor::Object(*deleted)), &false);
        }
        self.step_bytes += execution.consumed.iter().chain(&execution.written).map(Object::size).sum::<usize>();
        let place = (self.progress.last.sequence + 1, self.progress.uncut.entries);
        activity::record(&mut self.staged, epoch, place, execution);
        let written = execution.written.iter().map(|object| (object.id, Slot::Live(object.clone())));
        for (id, slot) in written.chain(effects.deleted.iter().map(|(id, _)| (*id, Slot::Deleted))) {
            let stored = Stored { slot, changed_in: Some(epoch) };
            self.staged.put(&OBJECTS, &id, &stored);
            self.remember(id, Some(stored));
        }
        for key in effects.events.iter().map(|event| event.key()) {
            if !EVENTS.contains(&self.staged, &key) {
                self.staged.put(&EVENTS, &key, &Some((epoch, effects.transaction)));
                self.staged.put(&TURNOVER, &(epoch, SnapshotCursor::Event(key)), &true);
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
        let bytes = encoded_len(&settled.entry);
        self.step_bytes += bytes;
        self.has_unsynced = true;
        let uncut = &mut self.progress_mut().uncut;
        uncut.entries += 1;
        uncut.bytes += bytes as u64;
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
        if self.cache_bytes > self.max_cache_bytes {
            self.forget_cached();
        }
        self.cache_bytes += size_in_cache(&stored);
        if let Some(replaced) = self.cache.insert(id, stored) {
            self.cache_bytes -= size_in_cache(&replaced);
        }
    }
}

fn size_in_cache(stored: &Option<Stored>) -> usize {
    match stored {
        Some(Stored { slot: Slot::Live(object), .. }) => CACHE_OVERHEAD_PER_OBJECT + object.size(),
        _ => CACHE_OVERHEAD_PER_OBJECT,
    }
}
