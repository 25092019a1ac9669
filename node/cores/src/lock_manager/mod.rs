//! The one owner of locks, flags and admissions. It syncs them before any vote, or any admitted
//! certificate, leaves it.

mod certificates;
mod epoch;
mod queue;
mod submission;
mod transactions;
mod unlocks;

use crate::{
    Core, Fault, Gauge, Message, Output, Step, Ticket, View,
    ballots::{Ballot, Ballots},
    executor,
    message::Outbox,
    store::{
        Staged, WriteBatch,
        schema::{EPOCH_CLOCK, EpochClock, HOLDS, Promises},
    },
    validator::Context,
    view::Stage,
};
use cuttlefish_crypto::{Epoch, PublicKey, Timestamp};
use cuttlefish_protocol::{
    Certificate, EntryId, ObjectDigest, ObjectRef, Refusal, UnlockCertificate, Verified, VerifiedTransaction, VerifiedUnlock,
    wire::Response,
};
use queue::Queue;
use std::{collections::HashMap, sync::Arc};
use submission::Schedule;

const MAX_RECENT_PROMISES: usize = 3500;

#[derive(Debug)]
pub enum Input {
    Transaction(Ticket, VerifiedTransaction),
    Certificate(Ticket, Verified<Certificate>),
    Unlock(Ticket, Box<VerifiedUnlock>),
    UnlockCertificate(Ticket, Verified<UnlockCertificate>),
    EndEpoch(Ticket, Epoch),
    /// The executor's new state, with the queued items that it shows settled or dead, and those that are parked.
    Update {
        view: Arc<View>,
        resolved: Vec<EntryId>,
        parked: Vec<EntryId>,
    },
    Link {
        peer: PublicKey,
        up: bool,
    },
}

pub struct LockManager {
    context: Context,
    view: Arc<View>,
    staged: Staged,
    /// A copy of the last few that were written, since a certificate asks for what its vote has just promised.
    recent_promises: HashMap<(Epoch, ObjectDigest), Promises>,
    /// Of the last epoch in which this validator signed.
    clock: Option<EpochClock>,
    queue: Queue,
    schedule: Schedule,
    /// When to send end-of-epoch again, if it is not ordered by then.
    end_of_epoch_due: Timestamp,
    ballots: Ballots,
    /// The size of the rivals that this step's refusals carry.
    rival_bytes: usize,
    must_sync: bool,
    outbox: Outbox,
}

impl LockManager {
    pub(crate) fn open(context: Context, view: Arc<View>, now: Timestamp) -> Self {
        let mut manager = Self {
            staged: Staged::new(context.store.clone()),
            recent_promises: HashMap::new(),
            clock: EPOCH_CLOCK.get(&*context.store, &()),
            queue: Queue::default(),
            schedule: Schedule::new(context.signer.key()),
            end_of_epoch_due: now,
            ballots: Ballots::default(),
            rival_bytes: 0,
            must_sync: false,
            outbox: Outbox::default(),
            context,
            view,
        };
        if manager.view.stage == Stage::Signing {
            manager.reload_queue(now);
        }
        manager.follow_epoch(now);
        manager
    }

    fn epoch(&self) -> Epoch {
        self.view.committee.epoch()
    }

    fn promises(&self, key: &ObjectRef) -> Promises {
        let stored = || HOLDS.get(&self.staged, &(self.epoch(), *key)).unwrap_or_default();
        self.recent_promises.get(&(self.epoch(), key.digest)).copied().unwrap_or_else(stored)
    }

    fn promise(&mut self, key: &ObjectRef, promises: Promises) {
        self.staged.put(&HOLDS, &(self.epoch(), *key), &promises);
        if self.recent_promises.len() >= MAX_RECENT_PROMISES {
            self.recent_promises.clear();
        }
        self.recent_promises.insert((self.epoch(), key.digest), promises);
    }

    /// A request that has already taken effect gets its outcome instead of a refusal.
    fn answer(
        &mut self,
        ticket: Ticket,
        id: EntryId,
        has_run: impl FnOnce(&View) -> bool,
        vote: Result<Ballot, Refusal>,
    ) {
        match vote {
            Ok(ballot) => self.ballots.cast(&self.view.committee, ticket, ballot),
            Err(otherwise) if has_run(&self.view) => self.ask_executor(ticket, id, otherwise),
            Err(refusal) => self.outbox.reply(ticket, refusal),
        }
    }

    fn ask_executor(&mut self, ticket: Ticket, id: EntryId, otherwise: Refusal) {
        self.outbox.send(Message::Executor(executor::Input::Outcome { ticket, id, otherwise }));
    }

    fn update(&mut self, view: Arc<View>, resolved: &[EntryId], parked: &[EntryId], now: Timestamp) {
        if view.stage != Stage::Signing || view.committee.epoch() != self.epoch() {
            self.queue = Queue::default();
            self.schedule.clear();
        }
        self.view = view;
        resolved.iter().for_each(|id| self.dequeue(id, now));
        parked.iter().for_each(|id| self.schedule.forget(id, now));
        self.follow_epoch(now);
    }
}

impl Core for LockManager {
    type Input = Input;

    fn handle(&mut self, input: Input, now: Timestamp) {
        match input {
            Input::Transaction(ticket, transaction) => {
                let vote = self.vote_transaction(&transaction, now);
                self.answer(
                    ticket,
                    EntryId::Transaction(transaction.digest()),
                    |view| view.has_run(&transaction),
                    vote,
                );
            }
            Input::Unlock(ticket, unlock) => {
                let (id, vote) = (EntryId::Unlock(unlock.request.digest()), self.vote_unlock(&unlock, now));
                self.answer(ticket, id, |view| view.has_settled(&id), vote);
            }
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
            Input::EndEpoch(ticket, epoch) => {
                let done = self.require_signing_in(epoch).map(|()| self.close(now, "its operator asked"));
                self.outbox.reply(ticket, done.map_or_else(Response::from, |()| Response::Done));
            }
            Input::Update { view, resolved, parked } => self.update(view, &resolved, &parked, now),
            Input::Link { peer, up } => self.schedule.link(peer, up),
        }
    }
}

impl Step for LockManager {
    fn take_writes(&mut self, now: Timestamp) -> Result<WriteBatch, Fault> {
        self.follow_epoch(now);
        self.submit_due(now);
        self.end_epoch_when_drained(now);
        self.outbox.gauge(Gauge::UnsettledItems, self.queue.len() as u64);
        self.outbox.gauge(Gauge::UnsettledBytes, self.queue.bytes() as u64);
        let sync = std::mem::take(&mut self.must_sync) || !self.ballots.is_empty();
        #[cfg(feature = "planted-faults")]
        let sync = sync && (self.ballots.is_empty() || !crate::Planted::VoteBeforeSync.is_planted());
        Ok(self.staged.take(sync))
    }

    fn written(&mut self) -> Vec<Output> {
        self.rival_bytes = 0;
        self.ballots.sign(&self.context.signer, &mut self.outbox);
        self.outbox.take()
    }

    fn next_wake(&self) -> Option<Timestamp> {
        self.schedule.next_due().into_iter().chain(self.next_epoch_event()).min()
    }
}
