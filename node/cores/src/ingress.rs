//! Checks all that can be checked without state, a batch at a time, and passes each request to its core.

pub use crate::message::ingress::Input;

use crate::{
    Core, Fault, Message, Output, Step, Ticket,
    context::Context,
    message::{
        executor,
        lock_manager::{self, Motion},
        queries, sequencer,
    },
    outbox::Outbox,
    store::WriteBatch,
};
use cuttlefish_crypto::{Committee, Epoch, Timestamp};
use cuttlefish_protocol::{
    EntryId, Invalid, Refusal, SignedTransaction, WitnessChecker,
    wire::{Order, Query, Read, Request, Response},
};

type ToLockManager = fn(Ticket, Motion) -> lock_manager::Input;

pub struct Ingress {
    committee: Committee,
    checker: WitnessChecker,
    unverified: Vec<((Ticket, ToLockManager), SignedTransaction)>,
    outbox: Outbox,
}

impl Ingress {
    pub(crate) fn open(context: &Context, committee: Committee) -> Self {
        let verifier = context.signer.verifier().clone();
        let checker = WitnessChecker { chain: committee.chain(), foreign: context.genesis.foreign.clone(), verifier };
        Self { committee, checker, unverified: Vec::new(), outbox: Outbox::default() }
    }

    fn route(&mut self, ticket: Ticket, request: Request, operator: bool) -> Result<(), Refusal> {
        use lock_manager::Input as Locks;
        let (committee, verifier) = (&self.committee, &self.checker.verifier);
        let outcome = |id, otherwise| Message::Executor(executor::Input::Outcome { ticket, id, otherwise });
        // What was certified in another epoch may well have settled in it.
        let settled_or_refused = |id, invalid: Invalid| match invalid {
            Invalid::WrongEpoch { .. } => Ok(outcome(id, invalid.into())),
            _ => Err(invalid),
        };
        let vote: ToLockManager = if request.is_relayed() { Locks::Relayed } else { Locks::Vote };
        let message = match request {
            Request::Transaction(signed) | Request::RelayedTransaction(signed) => {
                self.unverified.push(((ticket, vote), signed));
                return Ok(());
            }
            Request::Certificate(certificate) => {
                let id = EntryId::Transaction(certificate.digest());
                match certificate.verify(committee, verifier) {
                    Ok(certificate) => Message::LockManager(Locks::Certificate(ticket, certificate)),
                    Err(invalid) => settled_or_refused(id, invalid)?,
                }
            }
            Request::Unlock(signed) | Request::RelayedUnlock(signed) => {
                Message::LockManager(vote(ticket, Motion::Unlock(Box::new(self.checker.unlock(*signed)?))))
            }
            Request::UnlockCertificate(unlock) => {
                let id = EntryId::Unlock(unlock.request.digest());
                match unlock.verify(committee, verifier) {
                    Ok(unlock) => Message::LockManager(Locks::UnlockCertificate(ticket, unlock)),
                    Err(invalid) => settled_or_refused(id, invalid)?,
                }
            }
            Request::Outcome(digest) => outcome(EntryId::Transaction(digest), Refusal::Unknown),
            Request::Receipt(digest) => outcome(EntryId::Unlock(digest), Refusal::Unknown),
            Request::Query(Query::Dag) => Message::Sequencer(sequencer::Input::Dag(ticket)),
            Request::Query(Query::Status) => Message::Sequencer(sequencer::Input::Status(ticket)),
            Request::Query(Query::Certificate(digest)) => {
                Message::Executor(executor::Input::Certificate(ticket, digest))
            }
            Request::Query(query) => Message::Queries(queries::Input::Query(ticket, query)),
            Request::Read { epoch, read } => route_read(ticket, epoch, read),
            Request::Operator(_) if !operator => return Err(Refusal::NotOperator),
            Request::Operator(Order::EndEpoch(epoch)) => Message::LockManager(Locks::EndEpoch(ticket, epoch)),
            // A process whose clock can be moved takes this order itself.
            Request::Operator(Order::MoveClock { .. }) => return Err(Refusal::FixedClock),
            Request::Operator(Order::CutOff(peers)) => {
                self.outbox.push(Output::CutOff(peers));
                self.outbox.reply(ticket, Response::Done);
                return Ok(());
            }
        };
        self.outbox.send(message);
        Ok(())
    }
}

fn route_read(ticket: Ticket, epoch: Epoch, read: Read) -> Message {
    let query = |query| Message::Queries(queries::Input::QueryIn { ticket, epoch, query });
    let outcome = |id| Message::Executor(executor::Input::OutcomeIn { ticket, epoch, id });
    match read {
        Read::Object(id) => query(Query::Object(id)),
        Read::Owned { holder, after } => query(Query::Owned { holder, after }),
        Read::Outcome(digest) => outcome(EntryId::Transaction(digest)),
        Read::Receipt(digest) => outcome(EntryId::Unlock(digest)),
    }
}

impl Core for Ingress {
    type Input = Input;

    fn handle(&mut self, input: Input, _: Timestamp) {
        match input {
            Input::Committee(committee) => self.committee = committee,
            Input::Request { ticket, request, operator } => {
                if let Err(refusal) = self.route(ticket, request, operator) {
                    self.outbox.reply(ticket, refusal);
                }
            }
        }
    }
}

impl Step for Ingress {
    fn take_writes(&mut self, _: Timestamp) -> Result<WriteBatch, Fault> {
        let (tickets, batch): (Vec<_>, Vec<_>) = self.unverified.drain(..).unzip();
        for ((ticket, vote), result) in tickets.into_iter().zip(self.checker.transactions(batch)) {
            match result {
                Ok(verified) => self.outbox.send(Message::LockManager(vote(ticket, Motion::Transaction(verified)))),
                Err(invalid) => self.outbox.reply(ticket, Refusal::from(invalid)),
            }
        }
        Ok(WriteBatch::default())
    }

    fn written(&mut self) -> Vec<Output> {
        self.outbox.take()
    }
}
