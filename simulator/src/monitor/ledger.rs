//! The one history that all honest validators must have. The first to write a part of it sets it, and the monitor
//! replays each checkpoint from genesis.

use super::records::decode;
use crate::{
    Invariant, Violation,
    violation::{Verdict, require},
};
use cuttlefish_cores::store::{Settled, Slot, Store, Stored, Table};
use cuttlefish_crypto::{Committee, Epoch, encoding::encoded_len};
use cuttlefish_protocol::{
    Amount, Checkpoint, CheckpointDigest, Contents, Effects, Entry, EntryId, EventKey, Fact, Genesis, Object, ObjectId,
    ObjectRef, StateAccumulator, Version, execution::Action, limits::CHECKPOINT_BYTES, rules::Rules,
};
use std::collections::{BTreeMap, BTreeSet};

pub struct Ledger {
    /// By epoch.
    committees: Vec<Committee>,
    /// The number of each epoch's rules.
    rules: Vec<u32>,
    checkpoints: Vec<Checkpoint>,
    /// Entries as they are stored, by checkpoint and position.
    encoded: BTreeMap<Vec<u8>, Vec<u8>>,
    entries: BTreeMap<EntryId, Settled>,
    /// The last checkpoint that has, or will have, an entry.
    last_filled: u64,
    /// Each object's highest settled version, checkpointed or not, and its ref unless it is deleted.
    newest: BTreeMap<ObjectId, (Version, Option<ObjectRef>)>,
    spent: BTreeSet<(ObjectId, Version)>,
    supply: Option<Amount>,
    /// The rest is as of the last checkpoint.
    replayed: BTreeSet<EntryId>,
    objects: BTreeMap<ObjectId, Object>,
    events: BTreeSet<EventKey>,
    state: StateAccumulator,
}

impl Ledger {
    pub fn new(genesis: &Genesis) -> Self {
        let objects: BTreeMap<_, _> = genesis.objects().map(|object| (object.id, object)).collect();
        let mut state = StateAccumulator::empty(Amount::ZERO);
        objects.values().for_each(|object| state.add_object(object));
        let (checkpoints, encoded, entries, newest, spent, replayed, events) = Default::default();
        let (committees, supply) = (vec![genesis.first_committee()], genesis.supply());
        Self {
            committees,
            rules: vec![genesis.first_rules()],
            checkpoints,
            encoded,
            entries,
            last_filled: 0,
            newest,
            spent,
            supply,
            replayed,
            objects,
            events,
            state,
        }
    }

    pub fn committees(&self) -> &[Committee] {
        &self.committees
    }

    pub fn rules(&self) -> &[u32] {
        &self.rules
    }

    /// Of the newest epoch that an honest validator has entered.
    pub fn committee(&self) -> &Committee {
        &self.committees[self.committees.len() - 1]
    }

    pub fn committee_of(&self, epoch: Epoch) -> Option<&Committee> {
        self.committees.get(usize::try_from(epoch.0).ok()?)
    }

    /// How many checkpoints hold as many bytes as one may.
    pub fn full_checkpoints(&self) -> u64 {
        let mut bytes = BTreeMap::<u64, usize>::new();
        for settled in self.entries.values() {
            *bytes.entry(settled.checkpoint).or_default() += encoded_len(&settled.entry);
        }
        bytes.values().filter(|bytes| **bytes >= CHECKPOINT_BYTES).count() as u64
    }

    pub fn checkpoints(&self) -> u64 {
        self.checkpoints.len() as u64
    }

    /// `None` while something has settled that is in no checkpoint.
    pub fn checkpoint_with_everything(&self) -> Option<u64> {
        Some(self.last_filled).filter(|last| *last <= self.checkpoints())
    }

    pub fn entry(&self, id: &EntryId) -> Option<(&Entry, Epoch)> {
        self.entries.get(id).map(|settled| (&settled.entry, settled.epoch))
    }

    /// Whether it has settled, checkpointed or not.
    pub fn has_event(&self, key: &EventKey) -> bool {
        self.entries.values().any(|settled| settled.entry.facts().contains(&Fact::Event(*key)))
    }

    pub fn is_spent(&self, key: &ObjectRef) -> bool {
        self.newest
            .get(&key.id)
            .is_some_and(|(version, live)| live.is_none_or(|live| *version >= key.version && live != *key))
    }

    /// Whether it has not settled and, at some validator, never can.
    pub fn is_dead<'a>(&self, id: EntryId, inputs: impl IntoIterator<Item = &'a ObjectRef>) -> bool {
        !self.entries.contains_key(&id) && inputs.into_iter().any(|input| self.is_spent(input))
    }

    /// Gives the entry if it is new.
    pub fn observe_entry(&mut self, node: usize, key: &[u8], value: &[u8]) -> Result<Option<&Settled>, Violation> {
        let known = self.encoded.get(key);
        if known.is_some_and(|known| known == value) {
            return Ok(None);
        }
        let settled: Settled = decode(value);
        let id = settled.entry.id();
        require!(
            known.is_none() && !self.entries.contains_key(&id),
            Agreement,
            "v{node} settled {id:?} otherwise, or elsewhere, than it has settled before"
        );
        self.encoded.insert(key.to_vec(), value.to_vec());
        self.last_filled = self.last_filled.max(settled.checkpoint);
        if let Entry::Transaction { action, effects } = &settled.entry {
            self.spend(action, effects)?;
        }
        Ok(Some(self.entries.entry(id).or_insert(settled)))
    }

    fn spend(&mut self, action: &Action, effects: &Effects) -> Verdict {
        let mut named: BTreeSet<_> = effects.consumed.iter().map(|key| (key.id, key.version)).collect();
        if let Action::User(transaction) = action {
            named.extend(transaction.owned_inputs().map(|key| (key.id, key.version)));
        }
        for (id, version) in named {
            let by = effects.transaction;
            require!(self.spent.insert((id, version)), SpentOnce, "{by:?} spent version {version} of {id:?} again");
        }
        let written = effects.written.iter().map(|(output, _)| (output.id, (output.version, Some(*output))));
        for (id, state) in written.chain(effects.deleted.iter().map(|(id, version)| (*id, (*version, None)))) {
            let newest = self.newest.entry(id).or_insert(state);
            *newest = state.max(*newest);
        }
        Ok(())
    }

    /// Whether it is new.
    pub fn observe_checkpoint(&mut self, node: usize, checkpoint: Checkpoint) -> Result<bool, Violation> {
        let sequence = checkpoint.sequence;
        if let Some(known) = self.checkpoints.get(sequence as usize - 1) {
            require!(
                *known == checkpoint,
                Agreement,
                "v{node} has another checkpoint {sequence} than was built before"
            );
            return Ok(false);
        }
        let previous = self.checkpoints.last().map_or(CheckpointDigest(self.committee().chain().0), Checkpoint::digest);
        let follows = (sequence, checkpoint.previous, checkpoint.epoch)
            == (self.checkpoints() + 1, previous, self.committee().epoch());
        require!(follows, Agreement, "checkpoint {sequence} of v{node} does not follow the one before");
        self.replay(&checkpoint)?;
        if let Some(roster) = &checkpoint.next_committee {
            let chosen = self.objects.get(&ObjectId::COMMITTEE).map(|object| &object.contents);
            let is_chosen = matches!(chosen, Some(Contents::Committee(chosen)) if chosen == roster);
            require!(is_chosen, Replay, "checkpoint {sequence} names a committee that governance did not choose");
            self.committees.push(self.committee().succeeded_by(roster.clone()));
            let rules = Rules::in_force(self.rules[0], |signal| self.events.contains(signal));
            self.rules.push(rules.map_or_else(|unknown| unknown.0, |rules| rules.number));
        }
        self.checkpoints.push(checkpoint);
        Ok(true)
    }

    fn replay(&mut self, checkpoint: &Checkpoint) -> Verdict {
        let sequence = checkpoint.sequence;
        let places = sequence.to_be_bytes().to_vec()..(sequence + 1).to_be_bytes().to_vec();
        let entries: Vec<_> = self.encoded.range(places).map(|(_, value)| decode::<Settled>(value).entry).collect();
        require!(checkpoint.lists(&entries), Replay, "checkpoint {sequence} does not commit to its entries");
        for entry in &entries {
            require!(self.replayed.insert(entry.id()), SpentOnce, "{:?} settled twice", entry.id());
            match entry {
                Entry::Transaction { action, effects } => self.run_again(action, effects)?,
                Entry::Unlock(receipt) => {
                    let is_live = |key: ObjectRef| self.objects.get(&key.id).is_some_and(|it| it.reference() == key);
                    let freed = !receipt.spends.iter().any(|spend| is_live(spend.key));
                    require!(freed, Replay, "unlock {:?} left a key live", receipt.request);
                }
            }
        }
        let missed = self.entries.iter().find(|(id, it)| it.checkpoint <= sequence && !self.replayed.contains(id));
        require!(missed.is_none(), Agreement, "checkpoint {sequence} leaves out {:?}", missed.map(|(id, _)| id));
        let state = self.state.summary();
        require!(state == checkpoint.state, Replay, "replay does not give the state of checkpoint {sequence}");
        let supply = self.objects.values().try_fold(state.fees, |sum, object| sum.checked_add(object.native_value()));
        require!(supply == self.supply, SpentOnce, "the supply is {supply:?} at checkpoint {sequence}");
        Ok(())
    }

    fn run_again(&mut self, action: &Action, effects: &Effects) -> Verdict {
        let execution = action.execute(|input| self.objects.get(&input.id()).cloned()).ok();
        let execution = execution.filter(|execution| execution.effects == *effects).ok_or_else(|| {
            Invariant::Replay.broken(format_args!("{:?} does not run again as it settled", effects.transaction))
        })?;
        self.state.apply(&execution);
        for key in effects.events.iter().map(|event| event.key()) {
            if self.events.insert(key) {
                self.state.add_event(&key);
            }
        }
        execution.consumed.iter().for_each(|object| _ = self.objects.remove(&object.id));
        self.objects.extend(execution.written.into_iter().map(|object| (object.id, object)));
        Ok(())
    }

    /// For a validator that has every checkpoint with an entry.
    pub fn compare_with_store(&self, node: usize, store: &dyn Store) -> Verdict {
        let live =
            rows(store, Table::Objects).into_iter().filter_map(|(_, value)| match decode::<Stored>(&value).slot {
                Slot::Live(object) => Some(object),
                Slot::Deleted => None,
            });
        require!(live.eq(self.objects.values().cloned()), Replay, "the objects of v{node} are not those of the replay");

        let keys = |table| BTreeSet::from_iter(rows(store, table).into_iter().map(|(key, _)| key));
        let holdings = self.objects.values().filter_map(|object| Some([object.holder()?.0, object.id.0].concat()));
        require!(keys(Table::Holdings) == holdings.collect(), Replay, "the index by holder of v{node} is wrong");
        let events = self.events.iter().map(|key| key.0.to_vec());
        require!(keys(Table::Events) == events.collect(), Replay, "the events of v{node} are not those of the replay");
        Ok(())
    }
}

fn rows(store: &dyn Store, table: Table) -> Vec<(Vec<u8>, Vec<u8>)> {
    let mut rows = Vec::new();
    store.scan(table, &[], &[0xff; 128], &mut |key, value| {
        rows.push((key.to_vec(), value.to_vec()));
        true
    });
    rows
}
