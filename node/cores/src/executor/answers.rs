//! Outcomes are signed only in their own epoch. Later, a checkpoint has to vouch for them.

use super::Executor;
use crate::{
    Message, Ticket,
    ballots::Ballot,
    message::queries,
    pages::effects_of_spends,
    stage::{Stage, may_answer_read},
    store::schema::Ordered,
};
use cuttlefish_crypto::Epoch;
use cuttlefish_protocol::{
    Certificate, Entry, EntryId, Receipt, Refusal, TxDigest,
    wire::{Answer, Response},
};

impl Executor {
    pub(super) fn answer_outcome(&mut self, ticket: Ticket, id: EntryId, otherwise: Refusal) {
        if let EntryId::Transaction(digest) = &id
            && let Some(execution) = self.unsettled.execution(digest)
        {
            let ballot = Ballot::Effects { effects: execution.effects.clone(), ordered: false, votes: None };
            return self.ballots.cast(&self.committee, ticket, ballot);
        }
        match self.ledger.settled(&id) {
            Some(settled) if settled.epoch == self.committee.epoch() && self.stage == Stage::Signing => {
                let ballot = match settled.entry {
                    Entry::Transaction { effects, .. } => Ballot::Effects { effects, ordered: true, votes: None },
                    Entry::Unlock(receipt) => self.receipt_ballot(receipt),
                };
                // Cutting a checkpoint syncs, so asking again and again about what is on disk costs no sync.
                if settled.checkpoint > self.ledger.progress.last.sequence && self.ledger.has_unsynced() {
                    self.must_sync = true;
                }
                self.ballots.cast(&self.committee, ticket, ballot);
            }
            Some(_) => self.outbox.send(Message::Queries(queries::Input::Prove(ticket, id))),
            None if otherwise == Refusal::Unknown && self.unsettled.item(&id).is_some() => {
                self.outbox.reply(ticket, Refusal::Pending);
            }
            None => self.outbox.reply(ticket, otherwise),
        }
    }

    /// An outcome comes with its own proof. Only the word that there is none depends on the epoch.
    pub(super) fn answer_outcome_in(&mut self, ticket: Ticket, epoch: Epoch, id: EntryId) {
        let refusal = may_answer_read(epoch, self.committee.epoch(), self.stage, self.rebuild.is_done()).err();
        self.answer_outcome(ticket, id, refusal.unwrap_or(Refusal::Unknown));
    }

    pub(super) fn answer_certificate(&mut self, ticket: Ticket, digest: TxDigest) {
        let response = match self.unsettled.item(&EntryId::Transaction(digest)) {
            Some(Ordered::Certificate(held)) => Response::Answer(Answer::Certificate(Certificate::clone(held))),
            _ => Refusal::Unknown.into(),
        };
        self.outbox.reply(ticket, response);
    }

    pub(super) fn cast_settled(&mut self, ticket: Ticket, ballot: Ballot) {
        self.must_sync = true;
        self.ballots.cast(&self.committee, ticket, ballot);
    }

    pub(super) fn receipt_ballot(&self, receipt: Receipt) -> Ballot {
        Ballot::Receipt { effects: effects_of_spends(&self.ledger.staged, &receipt), receipt }
    }

    /// Why an item of `epoch` can go no further here.
    pub(super) fn not_in_epoch(&self, epoch: Epoch) -> Refusal {
        let current = self.committee.epoch();
        if epoch == current { Refusal::NotSigning { current } } else { Refusal::WrongEpoch { current } }
    }
}
