//! Queueing certificates and unlock certificates for consensus, and admitting the former to the fast path.

use super::{
    LockManager,
    queue::{Queue, Room},
};
use crate::{
    Counter, Message,
    message::executor::{self, Waiter},
    store::schema::Ordered,
    view::spent,
};
use cuttlefish_consensus::Urgency;
use cuttlefish_crypto::Timestamp;
use cuttlefish_protocol::{Certificate, EntryId, ObjectRef, Refusal, UnlockCertificate, planted};
use std::sync::Arc;

impl LockManager {
    /// Takes a verified item. The waiter is answered with its outcome, or with why it was not taken.
    pub(super) fn accept(&mut self, item: Ordered, waiter: Option<Waiter>, now: Timestamp) {
        let id = item.id();
        let result = match item {
            Ordered::Certificate(certificate) => self.accept_certificate(waiter, certificate, now),
            Ordered::Unlock(unlock) => self.accept_unlock(waiter, unlock, now),
        };
        if let (Err(refusal), Some(waiter)) = (result, waiter) {
            self.ask_executor(waiter.ticket, id, refusal);
        }
    }

    /// Queues the certificate for consensus, and admits it to the fast path if no promise forbids that.
    fn accept_certificate(
        &mut self,
        waiter: Option<Waiter>,
        certificate: Arc<Certificate>,
        now: Timestamp,
    ) -> Result<(), Refusal> {
        self.require_signing_in(certificate.epoch)?;
        // The executor drops a dead certificate anyway, so this is only to save work, and need not be exact.
        self.require_unspent(
            certificate.transaction.owned_inputs().filter(|key| !self.locks.was_just_locked(key, now)),
        )?;
        let id = EntryId::Transaction(certificate.digest());
        if !self.queue.contains(&id) {
            self.queue.require(Room::Certificate, &self.context.settings)?;
        }
        let admit = !self.is_closing() && certificate.transaction.owned_inputs().all(|key| self.is_free(key));
        if admit {
            self.outbox.count(Counter::Admissions, 1);
        }
        self.enqueue(Ordered::Certificate(certificate), admit, waiter, now);
        Ok(())
    }

    /// Whether the ref is neither flagged nor held by an admitted certificate.
    fn is_free(&self, key: &ObjectRef) -> bool {
        let is_flagged = self.locks.is_flagged(&self.staged, key) && !planted!(IgnoreFlag);
        !is_flagged && !self.queue.has_admitted_on(key)
    }

    /// Queues the unlock for consensus. One gas coin pays for one place in the order, so it may queue only one.
    fn accept_unlock(
        &mut self,
        waiter: Option<Waiter>,
        unlock: Arc<UnlockCertificate>,
        now: Timestamp,
    ) -> Result<(), Refusal> {
        let request = &unlock.request;
        self.require_signing_in(request.epoch)?;
        if !self.queue.contains(&EntryId::Unlock(request.digest())) {
            self.require_unspent([&request.gas])?;
            if let Some(other) = self.queue.unlock_paid_by(&request.gas) {
                return Err(Refusal::UnlockPending { other });
            }
            self.queue.require(Room::Unlock, &self.context.settings)?;
        }
        self.enqueue(Ordered::Unlock(unlock), false, waiter, now);
        Ok(())
    }

    fn require_unspent<'a>(&self, keys: impl IntoIterator<Item = &'a ObjectRef>) -> Result<(), Refusal> {
        match keys.into_iter().find(|key| self.view.standing(key).is_spent()) {
            Some(key) => Err(spent(&*self.view.settled, key)),
            None => Ok(()),
        }
    }

    fn enqueue(&mut self, item: Ordered, admit: bool, waiter: Option<Waiter>, now: Timestamp) {
        let is_new = !self.queue.contains(&item.id());
        let (item, admitted) = self.queue.insert(item, admit);
        if is_new {
            self.schedule_new(&item, admitted, now);
        }
        // The executor signs effects as soon as it hears of an admission, so the admission must be on disk first.
        if is_new || admit {
            self.must_sync = true;
        }
        self.track(item, admitted, waiter);
    }

    pub(super) fn reload_queue(&mut self, now: Timestamp) {
        self.queue = Queue::open(&*self.context.store, &self.view);
        // A killed process leaves its writes in the page cache, where a power cut could still take them.
        self.must_sync = true;
        for (item, admitted) in self.queue.items() {
            self.schedule_new(&item, admitted, now);
            self.track(item, admitted, None);
        }
    }

    pub(super) fn dequeue(&mut self, id: &EntryId, now: Timestamp) {
        self.queue.remove(id);
        self.schedule.forget(id, now);
    }

    fn schedule_new(&mut self, item: &Ordered, admitted: bool, now: Timestamp) {
        let is_fast = matches!(item, Ordered::Certificate(fast) if admitted && !fast.transaction.has_shared_inputs());
        let urgency = if is_fast { Urgency::Background } else { Urgency::Urgent };
        let bytes = self.queue.get(&item.id()).map_or(0, |(_, bytes)| bytes);
        self.schedule.add(item.id(), bytes, urgency, &self.view.committee, now);
    }

    fn track(&mut self, item: Ordered, admitted: bool, waiter: Option<Waiter>) {
        let tracked = executor::Tracked { epoch: self.epoch(), item, admitted, waiter };
        self.outbox.send(Message::Executor(executor::Input::Track(tracked)));
    }
}
