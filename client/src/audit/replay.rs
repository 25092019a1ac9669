//! Runs certified history again, with the same execution as validators.

use super::receipts::Receipts;
use cuttlefish_crypto::{ChainId, Epoch};
use cuttlefish_protocol::{
    Amount, Checkpoint, Contents, Entry, EventKey, Genesis, Object, ObjectId, ObjectRef, StateAccumulator, Transaction,
    execution::Action,
    rules::{Rules, UnknownRules},
    wire::SnapshotChunk,
};
use std::collections::{HashMap, HashSet};

pub(super) struct Replay {
    /// The checkpoint whose state this is.
    pub sequence: u64,
    /// The next checkpoint is the first of its epoch.
    at_epoch_start: bool,
    chain: ChainId,
    receipts: Receipts,
    objects: HashMap<ObjectId, Object>,
    events: HashSet<EventKey>,
    sum: StateAccumulator,
}

impl Replay {
    pub fn from_genesis(genesis: &Genesis) -> Self {
        let mut sum = StateAccumulator::empty(Amount::ZERO);
        let objects: Vec<_> = genesis.objects().inspect(|object| sum.add_object(object)).collect();
        Self::from_state(genesis.chain(), 0, SnapshotChunk { objects, events: Vec::new() }, sum)
    }

    /// `sequence` must end an epoch.
    pub fn from_state(chain: ChainId, sequence: u64, state: SnapshotChunk, sum: StateAccumulator) -> Self {
        let objects = state.objects.into_iter().map(|object| (object.id, object)).collect();
        Self {
            sequence,
            at_epoch_start: true,
            chain,
            receipts: Receipts::default(),
            objects,
            events: state.events.into_iter().collect(),
            sum,
        }
    }

    /// The rules of the epoch that the next checkpoint begins; `None` if it begins none.
    pub fn coming_rules(&self, at_genesis: u32) -> Option<Result<Rules, UnknownRules>> {
        self.at_epoch_start.then(|| Rules::in_force(at_genesis, |signal| self.events.contains(signal)))
    }

    /// Runs the next checkpoint. After an error the state means nothing.
    pub fn apply(&mut self, checkpoint: &Checkpoint, entries: &[Entry]) -> Result<(), String> {
        let sequence = checkpoint.sequence;
        entries
            .iter()
            .try_for_each(|entry| self.run(entry, checkpoint.epoch))
            .and_then(|()| self.receipts.end_checkpoint(checkpoint, entries))
            .map_err(|cause| format!("in checkpoint {sequence}, {cause}"))?;
        if self.sum.summary() != checkpoint.state {
            return Err(format!("the replay does not reach the state that checkpoint {sequence} states"));
        }
        let chosen = self.objects.get(&ObjectId::COMMITTEE).map(|object| &object.contents);
        if checkpoint.next_committee.clone().is_some_and(|next| Some(&Contents::Committee(next)) != chosen) {
            return Err(format!("checkpoint {sequence} names another committee than the committee object does"));
        }
        self.sequence = sequence;
        self.at_epoch_start = checkpoint.next_committee.is_some();
        Ok(())
    }

    /// Names the first object on which a stored state, in id order, departs from this one.
    pub fn first_difference(&self, stored: &[ObjectRef]) -> Option<String> {
        let wrong = stored.iter().find_map(|key| match self.objects.get(&key.id).map(Object::reference) {
            None => Some(format!("it stores object {key}, which should not exist")),
            Some(right) if right != *key => Some(format!("it stores object {key} otherwise than the replay gives it")),
            Some(_) => None,
        });
        let absent = self.objects.keys().filter(|id| stored.binary_search_by_key(*id, |key| key.id).is_err());
        wrong.or_else(|| absent.min().map(|id| format!("it lacks object {id}")))
    }

    fn check_validity(&self, transaction: &Transaction, epoch: Epoch) -> Result<(), String> {
        let digest = transaction.digest();
        if transaction.chain != self.chain {
            return Err(format!("transaction {digest} is for chain {}", transaction.chain));
        }
        if transaction.last_epoch < epoch {
            return Err(format!("transaction {digest} had expired with epoch {}", transaction.last_epoch));
        }
        Ok(())
    }

    fn run(&mut self, entry: &Entry, epoch: Epoch) -> Result<(), String> {
        let (action, effects) = match entry {
            Entry::Transaction { action, effects } => (action, effects),
            Entry::Unlock(receipt) => return self.receipts.add_receipt(receipt),
        };
        if let Action::User(transaction) = action {
            self.check_validity(transaction, epoch)?;
        }
        let digest = effects.transaction;
        let run = action.execute(|input| self.objects.get(&input.id()).cloned());
        let run = run.map_err(|unfit| format!("transaction {digest} cannot run: {unfit}"))?;
        if run.effects != *effects {
            return Err(format!("transaction {digest} has other effects than those certified"));
        }
        self.receipts.add_transaction(action, effects)?;
        self.sum.apply(&run);
        for (id, _) in &effects.deleted {
            self.objects.remove(id);
        }
        self.objects.extend(run.written.into_iter().map(|object| (object.id, object)));
        for key in effects.events.iter().map(|event| event.key()) {
            if self.events.insert(key) {
                self.sum.add_event(&key);
            }
        }
        Ok(())
    }
}
