//! Answers reads, so that they never hold up voting or execution.

mod accounts;
mod history;
mod names;
mod objects;
mod overlay_index;
mod snapshots;

pub use crate::message::queries::Input;

use crate::{
    Core, Fault, Output, Step, View,
    context::Context,
    outbox::Outbox,
    stage::{Stage, may_answer_read},
    store::{
        Store, WriteBatch,
        schema::{EPOCH_CLOCK, Watermarks},
    },
};
use cuttlefish_crypto::Timestamp;
use cuttlefish_protocol::{
    Refusal,
    rules::Rules,
    wire::{Answer, Phase, Query, Response, RulesReport, ValidatorStatus},
};
use overlay_index::OverlayIndex;
use snapshots::Snapshots;
use std::sync::Arc;

pub struct Queries {
    context: Context,
    view: Arc<View>,
    snapshots: Snapshots,
    index: OverlayIndex,
    outbox: Outbox,
}

impl Queries {
    pub(crate) fn open(context: Context, view: Arc<View>) -> Self {
        let mut snapshots = Snapshots::default();
        snapshots.observe(&view);
        Self { context, view, snapshots, index: OverlayIndex::default(), outbox: Outbox::default() }
    }

    fn answer(&mut self, query: Query, now: Timestamp) -> Result<Answer, Refusal> {
        let (store, view) = (&*self.context.store, &*self.view);
        let epoch = view.committee.epoch();
        Ok(match query {
            Query::EpochEnds { from } => Answer::EpochEnds(history::epoch_ends(store, from)),
            _ if view.stage == Stage::Installing => return Err(Refusal::NotSigning { current: epoch }),
            Query::Rules => {
                Answer::Rules(RulesReport { epoch, current: view.rules.number, newest: Rules::NEWEST.number })
            }
            Query::Object(id) => Answer::Object(objects::report(&self.context, view, id)),
            Query::Owned { holder, after } => objects::owned(view, self.index.of(&view.overlay, now), holder, after),
            Query::History { id, before } => Answer::History(history::of_object(store, id, before)),
            Query::Names(addresses) => Answer::Names(names::of(view, self.index.of(&view.overlay, now), &addresses)),
            Query::Activity { account, before, limit } => {
                Answer::Activity(accounts::activity(&*self.consistent(), account, before, limit)?)
            }
            Query::Record(id) => Answer::Record(Box::new(history::record(store, &id)?)),
            Query::Event(key) => Answer::Event(Box::new(history::event(store, key)?)),
            Query::Checkpoints { from } => Answer::Checkpoints(history::checkpoints(&*self.consistent(), from, now)?),
            Query::Contents { sequence } => Answer::Contents(history::contents(&*self.consistent(), sequence)?),
            Query::Run { first, last } => Answer::Run(history::run(&*self.consistent(), first, last)?),
            Query::Ancestors { from, last } => Answer::Ancestors(history::ancestors(&*self.consistent(), from, last)?),
            Query::Snapshot(point) => Answer::Snapshot(self.snapshots.open(point, &self.view, store, now)?),
            Query::Chunk { sequence, after } => Answer::Chunk(self.snapshots.chunk(sequence, after, now)?),
            // Ingress sends these to other cores.
            Query::Status | Query::Dag | Query::Certificate(_) => return Err(Refusal::Unknown),
        })
    }

    /// For reads that pruning must not cut in half.
    fn consistent(&self) -> Arc<dyn Store> {
        self.context.store.clone().snapshot()
    }

    fn status(&self, round: u64) -> ValidatorStatus {
        let (store, view) = (&*self.context.store, &self.view);
        let epoch = view.committee.epoch();
        let phase = match view.stage {
            Stage::Signing
                if EPOCH_CLOCK.get(store, &()).is_some_and(|clock| clock.epoch == epoch && clock.closing) =>
            {
                Phase::Closing
            }
            Stage::Signing => Phase::Open,
            Stage::Starting => Phase::Starting,
            Stage::Following | Stage::Installing => Phase::Following,
        };
        let Watermarks { certified, earliest } = Watermarks::read(store);
        let View { built, transactions, unsettled, .. } = **view;
        ValidatorStatus {
            epoch,
            phase,
            round,
            built,
            certified: certified.min(built),
            earliest,
            transactions,
            unsettled,
        }
    }
}

impl Core for Queries {
    type Input = Input;

    fn handle(&mut self, input: Input, now: Timestamp) {
        let (ticket, response) = match input {
            Input::View(view) => {
                self.snapshots.observe(&view);
                self.view = view;
                return;
            }
            Input::Query(ticket, query) => (ticket, self.answer(query, now).map(Response::Answer)),
            Input::QueryIn { ticket, epoch, query } => {
                let verdict =
                    may_answer_read(epoch, self.view.committee.epoch(), self.view.stage, self.view.has_overlay);
                (ticket, verdict.and_then(|()| self.answer(query, now)).map(Response::Answer))
            }
            Input::Status { ticket, round } => (ticket, Ok(Response::Answer(Answer::Status(self.status(round))))),
            Input::Prove(ticket, id) => (ticket, history::proven_outcome(&*self.context.store, &id)),
        };
        self.outbox.reply(ticket, response.unwrap_or_else(Response::Refused));
    }
}

impl Step for Queries {
    fn take_writes(&mut self, now: Timestamp) -> Result<WriteBatch, Fault> {
        self.snapshots.expire(now);
        self.index.expire(now);
        Ok(WriteBatch::default())
    }

    fn written(&mut self) -> Vec<Output> {
        self.outbox.take()
    }

    fn next_wake(&self) -> Option<Timestamp> {
        self.snapshots.next_expiry().into_iter().chain(self.index.expires).min()
    }
}
