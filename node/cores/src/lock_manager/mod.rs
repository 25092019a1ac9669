//! The one owner of locks, flags and admissions. It syncs them before any vote, or any admitted
//! certificate, leaves it.

mod certificates;
mod epoch;
mod locks;
mod queue;
mod relaying;
mod stored_keys;
mod submission;
mod tally;
mod transactions;
mod unlocks;
mod waiting;

pub use crate::message::lock_manager::{Input, Motion, Update};

use crate::{
    Core, Fault, Gauge, Message, Output, RelayedVote, Step, Ticket, View,
    ballots::{Ballot, Ballots},
    context::Context,
    message::executor::{self, Waiter},
    outbox::Outbox,
    stage::Stage,
    store::{
        Staged, WriteBatch,
        schema::{EPOCH_CLOCK, EpochClock, Ordered, Promises},
    },
};
use cuttlefish_crypto::{Epoch, Timestamp};
use cuttlefish_protocol::{EntryId, ObjectRef, Refusal, planted, wire::Response};
use locks::Locks;
use queue::{BUSY, Queue};
use relaying::Relaying;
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
    relaying: Relaying,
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
            relaying: Relaying::new(view.committee.clone()),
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

    fn vote(&mut self, motion: &Motion, now: Timestamp) -> Result<RelayedVote, Refusal> {
        match motion {
            Motion::Transaction(transaction) => self.vote_transaction(transaction, now),
            Motion::Unlock(unlock) => self.vote_unlock(unlock, now),
        }
    }

    fn answer_with_vote(&mut self, ticket: Ticket, motion: &Motion, now: Timestamp) {
        match self.vote(motion, now) {
            Ok(vote) => self.ballots.cast(&self.view.committee, ticket, Ballot::Vote(vote)),
            Err(refusal) => self.refuse(ticket, motion, refusal),
        }
    }

    /// What has already run or settled gets its outcome instead.
    fn refuse(&mut self, ticket: Ticket, motion: &Motion, refusal: Refusal) {
        let has_outcome = match motion {
            Motion::Transaction(transaction) => self.view.has_run(transaction),
            Motion::Unlock(_) => self.view.has_settled(&motion.id()),
        };
        if has_outcome { self.ask_executor(ticket, motion.id(), refusal) } else { self.outbox.reply(ticket, refusal) }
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
            self.locks.enter(&*self.context.store, epoch);
            self.relay_in(view.committee.clone(), now);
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
            Input::Vote(ticket, motion) => self.answer_with_vote(ticket, &motion, now),
            Input::Relayed(ticket, motion) => self.handle_relayed(ticket, motion, now),
            Input::Relay { from, relay } => self.handle_relay(from, relay, now),
            Input::Certificate(ticket, certificate) => {
                let waiter = Waiter { ticket, is_relayed: false };
                self.accept(Ordered::Certificate(Arc::new(certificate.into_inner())), Some(waiter), now);
            }
            Input::UnlockCertificate(ticket, unlock) => {
                let waiter = Waiter { ticket, is_relayed: false };
                self.accept(Ordered::Unlock(Arc::new(unlock.into_inner())), Some(waiter), now);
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
        let has_relayed_votes = self.relay_step(now);
        self.submit_due(now);
        self.end_epoch_when_drained(now);
        self.locks.save(&mut self.staged, self.context.settings.journal_bytes);
        self.queue.save(&mut self.staged, self.context.settings.journal_bytes);
        self.outbox.gauge(Gauge::UnsettledItems, self.queue.len() as u64);
        self.outbox.gauge(Gauge::UnsettledBytes, self.queue.bytes() as u64);
        let has_votes = has_relayed_votes || !self.ballots.is_empty();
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
        [self.schedule.next_due(), self.next_epoch_event(), self.relaying.next_deadline()].into_iter().flatten().min()
    }
}
