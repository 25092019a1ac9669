//! The one owner of locks, flags and admissions. It syncs them before any vote, or any admitted
//! certificate, leaves it.

mod certificates;
mod epoch;
mod locks;
mod queue;
mod submission;
mod transactions;
mod unlocks;

pub use crate::message::lock_manager::{Input, Update};

use crate::{
    Core, Fault, Gauge, Message, Output, Step, Ticket, View,
    ballots::Ballots,
    context::Context,
    message::executor,
    outbox::Outbox,
    stage::Stage,
    store::{
        Staged, WriteBatch,
        schema::{EPOCH_CLOCK, EpochClock, Promises},
    },
};
use cuttlefish_crypto::{Epoch, Timestamp};
use cuttlefish_protocol::{EntryId, ObjectRef, Refusal, VerifiedTransaction, VerifiedUnlock, planted, wire::Response};
use locks::Locks;
use queue::{BUSY, Queue};
use std::sync::Arc;
use submission::Schedule;

/// A small request can be answered with large rivals or certificates, and each answer is encoded apart.
const MAX_ATTACHED_BYTES_PER_STEP: usize = 8 << 20;

pub struct LockManager {
    context: Context,
    view: Arc<View>,
    staged: Staged,
    locks: Locks,
    /// Of the last epoch in which this validator signed.
    clock: Option<EpochClock>,
    queue: Queue,
    schedule: Schedule,
    /// When to send end-of-epoch again, if it is not ordered by then.
    end_of_epoch_due: Timestamp,
    ballots: Ballots,
    /// The size of the rivals and certificates that this step's answers carry.
    attached_bytes: usize,
    must_sync: bool,
    outbox: Outbox,
}

impl LockManager {
    pub(crate) fn open(context: Context, view: Arc<View>, now: Timestamp) -> Self {
        let mut manager = Self {
            staged: Staged::new(context.store.clone()),
            locks: Locks::open(&context, view.committee.epoch()),
            clock: EPOCH_CLOCK.get(&*context.store, &()),
            queue: Queue::empty(view.committee.epoch()),
            schedule: Schedule::new(context.signer.key()),
            end_of_epoch_due: now,
            ballots: Ballots::default(),
            attached_bytes: 0,
            must_sync: false,
            outbox: Outbox::default(),
            context,
            view,
        };
        if manager.view.stage == Stage::Signing {
            manager.reload_queue(now);
        }
        manager.outbox.send(Message::Executor(executor::Input::Requeued));
        manager.follow_epoch(now);
        manager
    }

    fn epoch(&self) -> Epoch {
        self.view.committee.epoch()
    }

    fn promises(&self, key: &ObjectRef) -> Promises {
        self.locks.promises(&self.staged, key)
    }

    /// The first answer of a step always has room, however large it is.
    fn make_room_to_attach(&mut self, bytes: usize) -> Result<(), Refusal> {
        if self.attached_bytes >= MAX_ATTACHED_BYTES_PER_STEP {
            return Err(BUSY);
        }
        self.attached_bytes += bytes;
        Ok(())
    }

    /// A transaction that has already run gets its effects instead of a refusal.
    fn handle_transaction(&mut self, ticket: Ticket, transaction: &VerifiedTransaction, now: Timestamp) {
        let id = EntryId::Transaction(transaction.digest());
        match self.vote_transaction(transaction, now) {
            Ok(ballot) => self.ballots.cast(&self.view.committee, ticket, ballot),
            Err(refusal) if self.view.has_run(transaction) => self.ask_executor(ticket, id, refusal),
            Err(refusal) => self.outbox.reply(ticket, refusal),
        }
    }

    /// An unlock that has already settled gets its receipt instead of a refusal.
    fn handle_unlock(&mut self, ticket: Ticket, unlock: &VerifiedUnlock, now: Timestamp) {
        let id = EntryId::Unlock(unlock.request.digest());
        match self.vote_unlock(unlock, now) {
            Ok(ballot) => self.ballots.cast(&self.view.committee, ticket, ballot),
            Err(refusal) if self.view.has_settled(&id) => self.ask_executor(ticket, id, refusal),
            Err(refusal) => self.outbox.reply(ticket, refusal),
        }
    }

    /// The executor answers with the outcome if there is one, and with `otherwise` if not.
    fn ask_executor(&mut self, ticket: Ticket, id: EntryId, otherwise: Refusal) {
        self.outbox.send(Message::Executor(executor::Input::Outcome { ticket, id, otherwise }));
    }

    fn update(&mut self, Update { view, resolved, parked, spent }: Update, now: Timestamp) {
        // The executor has already stored that this validator signs no more in the old epoch. That voids the
        // epoch's locks and admissions, so those that this step has not written yet can be dropped with the rest.
        let epoch = view.committee.epoch();
        if view.stage != Stage::Signing || epoch != self.epoch() {
            self.queue = Queue::empty(epoch);
            self.schedule.clear();
        }
        if epoch != self.epoch() {
            self.locks.enter(epoch);
        }
        self.locks.forget_spent(&spent);
        self.view = view;
        for id in &resolved {
            self.dequeue(id, now);
        }
        // A parked item is ordered already, so it stays in the queue but is not submitted again.
        for id in &parked {
            self.schedule.forget(id, now);
        }
        self.follow_epoch(now);
    }
}

impl Core for LockManager {
    type Input = Input;

    fn handle(&mut self, input: Input, now: Timestamp) {
        match input {
            Input::Transaction(ticket, transaction) => self.handle_transaction(ticket, &transaction, now),
            Input::Unlock(ticket, unlock) => self.handle_unlock(ticket, &unlock, now),
            Input::Certificate(ticket, certificate) => {
                let id = EntryId::Transaction(certificate.digest());
                if let Err(refusal) = self.accept_certificate(ticket, Arc::new(certificate.into_inner()), now) {
                    self.ask_executor(ticket, id, refusal);
                }
            }
            Input::UnlockCertificate(ticket, unlock) => {
                let id = EntryId::Unlock(unlock.request.digest());
                if let Err(refusal) = self.accept_unlock(ticket, Arc::new(unlock.into_inner()), now) {
                    self.ask_executor(ticket, id, refusal);
                }
            }
            Input::EndEpoch(ticket, epoch) => match self.require_signing_in(epoch) {
                Ok(()) => {
                    self.close(now, "its operator asked");
                    self.outbox.reply(ticket, Response::Done);
                }
                Err(refusal) => self.outbox.reply(ticket, refusal),
            },
            Input::Update(update) => self.update(update, now),
            Input::Link { peer, up } => self.schedule.link(peer, up),
        }
    }
}

impl Step for LockManager {
    fn take_writes(&mut self, now: Timestamp) -> Result<WriteBatch, Fault> {
        self.follow_epoch(now);
        self.submit_due(now);
        self.end_epoch_when_drained(now);
        self.locks.save(&mut self.staged, self.context.settings.journal_bytes);
        self.queue.save(&mut self.staged, self.context.settings.journal_bytes);
        self.outbox.gauge(Gauge::UnsettledItems, self.queue.len() as u64);
        self.outbox.gauge(Gauge::UnsettledBytes, self.queue.bytes() as u64);
        let has_votes = !self.ballots.is_empty();
        let sync = std::mem::take(&mut self.must_sync) || has_votes;
        Ok(self.staged.take(sync && !(planted!(VoteBeforeSync) && has_votes)))
    }

    fn written(&mut self) -> Vec<Output> {
        self.attached_bytes = 0;
        self.locks.saved();
        self.ballots.sign(&self.context.signer, &mut self.outbox);
        self.outbox.take()
    }

    fn next_wake(&self) -> Option<Timestamp> {
        self.schedule.next_due().into_iter().chain(self.next_epoch_event()).min()
    }
}
