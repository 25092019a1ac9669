//! The items that the lock manager has queued, by id and by input, and what the admitted ones have done.

use crate::{
    Ticket,
    ballots::Ballot,
    message::executor::Waiter,
    overlay::{Overlay, refs_up_to},
    store::schema::Ordered,
};
use cuttlefish_protocol::{
    Effects, EntryId, Input, ObjectId, ObjectRef, Transaction, TxDigest, Version, execution::Execution,
};
use std::{
    collections::{BTreeSet, HashMap, VecDeque},
    ops::RangeInclusive,
    sync::Arc,
};

#[derive(Default)]
pub(super) struct Unsettled {
    pub overlay: Overlay,
    items: HashMap<EntryId, Pending>,
    /// Each ref, with each certificate that names it.
    by_input: BTreeSet<(ObjectRef, TxDigest)>,
    executed: usize,
}

pub(super) struct Pending {
    item: Ordered,
    pub admitted: bool,
    /// How many of its first inputs were there when it last could not run.
    pub present: usize,
    pub execution: Option<Arc<Execution>>,
    pub waiters: VecDeque<Waiter>,
}

impl Pending {
    pub fn transaction(&self) -> Option<&Transaction> {
        match &self.item {
            Ordered::Certificate(certificate) => Some(&certificate.transaction),
            Ordered::Unlock(_) => None,
        }
    }

    pub fn ballot_for(&self, waiter: Waiter, effects: &Effects, ordered: bool) -> Ballot {
        let votes = match &self.item {
            Ordered::Certificate(certificate) if waiter.is_relayed => Some(certificate.votes.clone()),
            _ => None,
        };
        Ballot::Effects { effects: effects.clone(), ordered, votes }
    }

    fn named_refs(&self) -> impl Iterator<Item = (ObjectRef, TxDigest)> {
        self.transaction().into_iter().flat_map(|transaction| {
            transaction.inputs.iter().filter_map(Input::reference).map(|input| (*input, transaction.digest()))
        })
    }
}

impl Unsettled {
    pub fn len(&self) -> usize {
        self.items.len()
    }

    pub fn executed(&self) -> usize {
        self.executed
    }

    pub fn on_fast_path(&self) -> impl Iterator<Item = TxDigest> {
        let admitted = self.items.values().filter(|pending| pending.admitted).filter_map(Pending::transaction);
        admitted.filter(|transaction| !transaction.has_shared_inputs()).map(|transaction| transaction.digest())
    }

    pub fn get(&self, id: &EntryId) -> Option<&Pending> {
        self.items.get(id)
    }

    pub fn get_mut(&mut self, id: &EntryId) -> Option<&mut Pending> {
        self.items.get_mut(id)
    }

    pub fn item(&self, id: &EntryId) -> Option<&Ordered> {
        self.get(id).map(|pending| &pending.item)
    }

    pub fn execution(&self, digest: &TxDigest) -> Option<&Arc<Execution>> {
        self.get(&EntryId::Transaction(*digest))?.execution.as_ref()
    }

    pub fn naming(&self, reference: &ObjectRef) -> impl Iterator<Item = TxDigest> {
        self.naming_any(*reference..=*reference).map(|(_, digest)| digest)
    }

    pub fn naming_up_to(&self, id: ObjectId, version: Version) -> impl Iterator<Item = (ObjectRef, TxDigest)> {
        self.naming_any(refs_up_to(id, version))
    }

    fn naming_any(&self, refs: RangeInclusive<ObjectRef>) -> impl Iterator<Item = (ObjectRef, TxDigest)> {
        self.by_input.range((*refs.start(), TxDigest([0; 32]))..).copied().take_while(move |(key, _)| key <= refs.end())
    }

    pub fn insert(&mut self, item: Ordered) -> &mut Pending {
        self.items.entry(item.id()).or_insert_with(|| {
            let pending = Pending { item, admitted: false, present: 0, execution: None, waiters: VecDeque::new() };
            self.by_input.extend(pending.named_refs());
            pending
        })
    }

    pub fn add_execution(&mut self, execution: Arc<Execution>) {
        if let Some(pending) = self.items.get_mut(&EntryId::Transaction(execution.effects.transaction)) {
            self.overlay.add(&execution);
            self.executed += 1;
            pending.execution = Some(execution);
        }
    }

    pub fn remove(&mut self, id: &EntryId) -> Option<Pending> {
        let pending = self.items.remove(id)?;
        for named in pending.named_refs() {
            self.by_input.remove(&named);
        }
        if let Some(execution) = &pending.execution {
            self.overlay.remove(execution);
            self.executed -= 1;
        }
        Some(pending)
    }

    /// Sorted, so that a run can be repeated exactly.
    pub fn into_waiters(self) -> BTreeSet<Ticket> {
        self.items.into_values().flat_map(|pending| pending.waiters).map(|waiter| waiter.ticket).collect()
    }
}
