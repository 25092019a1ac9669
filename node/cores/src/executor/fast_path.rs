//! The items that the lock manager has queued: running the admitted ones early, and noticing when any is dead.

use super::{Executor, Tracked, unsettled::Pending};
use crate::{
    Counter, Fault,
    stage::Stage,
    store::schema::Ordered,
    view::{Standing, spent},
};
use cuttlefish_crypto::Epoch;
use cuttlefish_protocol::{
    Effects, EntryId, Input, Object, ObjectId, ObjectRef, Receipt, Refusal, TxDigest, Version,
    execution::{Action, Execution, UnfitInput},
    planted,
};
use std::sync::Arc;

/// Clients that retry, or hang up, must not pile up on an item while consensus is stalled.
const MAX_WAITERS: usize = 64;

impl Executor {
    pub(super) fn track(&mut self, Tracked { epoch, item, admitted, waiter }: Tracked) {
        let id = item.id();
        // The lock manager's view lags, so the item may be over already.
        if let Some(otherwise) = self.why_over(epoch, &item) {
            if epoch == self.committee.epoch() {
                self.news.resolved.push(id);
            }
            if let Some(waiter) = waiter {
                self.answer_outcome(waiter.ticket, id, otherwise);
            }
            return;
        }

        self.news.changed = true;
        if self.parking.contains(&id) {
            self.news.parked.push(id);
        }
        let pending = self.unsettled.insert(item);
        if admitted {
            pending.admitted = true;
        }
        pending.waiters.extend(waiter);
        if pending.waiters.len() > MAX_WAITERS
            && let Some(oldest) = pending.waiters.pop_front()
        {
            self.outbox.reply(oldest.ticket, Refusal::Busy { retry_after_ms: 500 });
        }
        if let EntryId::Transaction(digest) = id {
            self.run_fast(vec![digest]);
        }
    }

    /// If the item has settled, has died or is of another epoch: the answer for a waiter when there is no outcome.
    fn why_over(&mut self, epoch: Epoch, item: &Ordered) -> Option<Refusal> {
        if epoch != self.committee.epoch() || self.stage != Stage::Signing {
            return Some(self.not_in_epoch(epoch));
        }
        match item {
            Ordered::Certificate(certificate) => {
                self.spent_input(&certificate.transaction).map(|key| spent(&self.ledger.staged, &key))
            }
            Ordered::Unlock(_) => self.ledger.settled(&item.id()).map(|_| Refusal::Unknown),
        }
    }

    pub(super) fn run_waiting_on(&mut self, reference: ObjectRef) {
        self.run_fast(self.unsettled.naming(&reference).collect());
    }

    /// Runs each that can run, then whatever was waiting for its outputs, and answers their waiters.
    fn run_fast(&mut self, mut to_try: Vec<TxDigest>) {
        while let Some(digest) = to_try.pop() {
            if let Some(execution) = self.execute_if_usable(digest) {
                self.outbox.count(Counter::FastExecutions, 1);
                self.unsettled.add_execution(execution.clone());
                to_try.extend(execution.effects.written.iter().flat_map(|(output, _)| self.unsettled.naming(output)));
            }
            let Some(pending) = self.unsettled.get_mut(&EntryId::Transaction(digest)) else { continue };
            if let Some(execution) = &pending.execution {
                for waiter in std::mem::take(&mut pending.waiters) {
                    let ballot = pending.ballot_for(waiter, &execution.effects, false);
                    self.ballots.cast(&self.committee, waiter.ticket, ballot);
                }
            }
        }
    }

    fn execute_if_usable(&mut self, digest: TxDigest) -> Option<Arc<Execution>> {
        let id = EntryId::Transaction(digest);
        let pending = self.unsettled.get(&id)?;
        let transaction = pending.transaction()?.clone();
        if !pending.admitted || pending.execution.is_some() || transaction.has_shared_inputs() {
            return None;
        }
        let present = pending.present;
        // It stays admitted, and is answered when it settles. The overlay only empties when consensus moves.
        if self.unsettled.overlay.bytes() >= self.context.settings.max_overlay_bytes() && !planted!(UnboundedOverlay) {
            self.outbox.count(Counter::OverlayOverflows, 1);
            return None;
        }
        // It is tried whenever one of its inputs arrives, and must not read the earlier ones each time.
        if present > 0
            && let Some(lacking) = transaction.inputs[present..].iter().position(|input| self.usable(input).is_none())
        {
            self.unsettled.get_mut(&id)?.present += lacking;
            return None;
        }
        match Action::User(transaction.clone()).execute(|input| self.usable(input)) {
            Ok(execution) => Some(Arc::new(execution)),
            Err(UnfitInput(lacking)) => {
                self.unsettled.get_mut(&id)?.present =
                    transaction.inputs.iter().position(|input| input.id() == lacking)?;
                None
            }
        }
    }

    fn usable(&mut self, input: &Input) -> Option<Object> {
        let overlay = &self.unsettled.overlay;
        let reference = input.reference().filter(|reference| overlay.consumer(reference).is_none())?;
        match self.ledger.standing(reference) {
            Standing::Live(object) => Some(object),
            Standing::Future => overlay.output(reference).cloned(),
            Standing::Spent => None,
        }
    }

    pub(super) fn resolve_settled(&mut self, effects: &Effects) {
        let Some(done) = self.resolve(EntryId::Transaction(effects.transaction)) else { return };
        for waiter in &done.waiters {
            self.cast_settled(waiter.ticket, done.ballot_for(*waiter, effects, true));
        }
    }

    pub(super) fn resolve_unlock(&mut self, receipt: &Receipt) {
        if let Some(done) = self.resolve(EntryId::Unlock(receipt.request)) {
            let ballot = self.receipt_ballot(receipt.clone());
            for waiter in done.waiters {
                self.cast_settled(waiter.ticket, ballot.clone());
            }
        }
    }

    /// The settled object is now `current`, or deleted: whatever names an earlier or rival ref of it is dead.
    pub(super) fn review_unsettled_on(&mut self, id: ObjectId, current: Option<ObjectRef>) {
        let reached = current.map_or(Version(u64::MAX), |current| current.version);
        let dead: Vec<_> = self.unsettled.naming_up_to(id, reached).filter(|(key, _)| Some(*key) != current).collect();
        for (key, digest) in dead {
            let Some(pending) = self.resolve(EntryId::Transaction(digest)) else { continue };
            if let Some(execution) = &pending.execution {
                self.outbox.count(Counter::Undos, 1);
                self.assert_childless(execution);
            }
            let refusal = spent(&self.ledger.staged, &key);
            for waiter in pending.waiters {
                self.outbox.reply(waiter.ticket, refusal.clone());
            }
        }
    }

    /// A child's certificate shows that a quorum ran the parent, and then no unlock can pass it over.
    fn assert_childless(&mut self, undone: &Execution) {
        let children = undone.effects.written.iter().flat_map(|(output, _)| self.unsettled.naming(output));
        let executed_child = children.into_iter().find(|child| self.unsettled.execution(child).is_some());
        if let Some(child) = executed_child {
            self.fail(Fault::UndoneParent { parent: undone.effects.transaction, child });
        }
    }

    /// Undoes the overlay and answers every waiter.
    pub(super) fn abandon_unsettled(&mut self, refusal: &Refusal) {
        let abandoned = std::mem::take(&mut self.unsettled);
        self.outbox.count(Counter::EpochEndUndos, abandoned.executed());
        for ticket in abandoned.into_waiters() {
            self.outbox.reply(ticket, refusal.clone());
        }
    }

    fn resolve(&mut self, id: EntryId) -> Option<Pending> {
        let pending = self.unsettled.remove(&id)?;
        self.news.resolved.push(id);
        Some(pending)
    }
}
