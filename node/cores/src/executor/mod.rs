//! Runs admitted certificates into the overlay, settles the consensus order, and cuts checkpoints.
//! It also decides which epoch the validator is in, and tells the other cores.

mod answers;
mod census;
mod commits;
mod cuts;
mod fast_path;
mod following;
mod ledger;
mod lifecycle;
mod parking;
mod planted;
mod rebuild;
mod settlement;
mod unsettled;
mod waste;

pub use crate::message::executor::{Input, Tracked};

use crate::{
    Core, Fault, Gauge, Message, Output, Step, View,
    ancestry::Proven,
    ballots::Ballots,
    context::Context,
    message::{checkpointer, lock_manager, queries, sequencer},
    outbox::Outbox,
    stage::{Stage, stage_of},
    store::{
        WriteBatch,
        schema::{CommitCursor, KEPT_START, UNFINISHED_COMMIT},
    },
};
use cuttlefish_crypto::{Committee, Epoch, Timestamp};
use cuttlefish_protocol::{Entry, EntryId, ObjectDigest, rules::Rules};
use ledger::Ledger;
use parking::Parking;
use rebuild::Rebuild;
use std::{collections::VecDeque, sync::Arc};
use unsettled::Unsettled;

pub struct Executor {
    context: Context,
    committee: Committee,
    stage: Stage,
    ledger: Ledger,
    parking: Parking,
    unsettled: Unsettled,
    rebuild: Rebuild,
    commits_stored: u64,
    /// As stored.
    unfinished_commit: Option<CommitCursor>,
    /// The runs of checkpoints that sync has fetched. It keeps them to a few.
    to_follow: VecDeque<VecDeque<(Proven, Vec<Entry>)>>,
    to_follow_bytes: usize,
    /// The epoch whose first state this validator can serve, once it `has_census`.
    kept_start: Epoch,
    has_census: bool,
    next_incoming_chunk: u64,
    ballots: Ballots,
    /// An answer or a checkpoint of this step rests on settled state.
    must_sync: bool,
    news: News,
    /// What the sequencer was last told about an uncut checkpoint.
    demand: bool,
    fault: Option<Fault>,
    outbox: Outbox,
}

/// What other cores have yet to hear.
#[derive(Default)]
struct News {
    changed: bool,
    stage_changed: bool,
    resolved: Vec<EntryId>,
    parked: Vec<EntryId>,
    spent: Vec<ObjectDigest>,
    built: bool,
}

impl Executor {
    pub(crate) fn open(context: Context) -> Self {
        // `refresh_stage` finds the epoch's rules.
        let ledger = Ledger::open(&context, Rules::FIRST);
        let progress = &ledger.progress;
        let committee =
            Committee::new(context.chain, progress.epoch, context.genesis.signatures, progress.roster.clone());
        let kept_start = KEPT_START.get(&*context.store, &()).unwrap_or(progress.epoch);
        let mut executor = Self {
            stage: stage_of(&context, progress),
            parking: Parking::open(&*context.store, context.settings.cache_bytes),
            unsettled: Unsettled::default(),
            rebuild: Rebuild::Requeuing,
            commits_stored: 0,
            unfinished_commit: UNFINISHED_COMMIT.get(&*context.store, &()),
            to_follow: VecDeque::new(),
            to_follow_bytes: 0,
            kept_start,
            has_census: census::is_up_to_date(&*context.store, kept_start),
            next_incoming_chunk: 0,
            ballots: Ballots::default(),
            // The first step announces checkpoints that a killed process may have left in the page cache.
            must_sync: true,
            news: News { stage_changed: true, built: true, ..News::default() },
            demand: false,
            fault: None,
            outbox: Outbox::default(),
            context,
            committee,
            ledger,
        };
        executor.refresh_stage();
        executor
    }

    pub fn rules(&self) -> Rules {
        self.ledger.rules
    }

    /// Only between steps, when the store has all that was staged.
    pub(crate) fn view(&self) -> Arc<View> {
        let progress = &self.ledger.progress;
        Arc::new(View {
            committee: self.committee.clone(),
            rules: self.ledger.rules,
            stage: self.stage,
            ended: progress.ended,
            built: progress.last.sequence,
            at_checkpoint: progress.uncut.entries == 0 && !progress.installing,
            census_of: self.has_census.then_some(self.kept_start),
            transactions: progress.transactions,
            unsettled: self.unsettled.len() as u64,
            settled: self.context.store.clone().snapshot(),
            overlay: self.unsettled.overlay.clone(),
            has_overlay: self.rebuild.is_done(),
        })
    }

    fn fail(&mut self, fault: Fault) {
        self.fault.get_or_insert(fault);
    }

    /// The view goes first, so that whoever gets an answer from this step finds its outputs usable.
    fn publish(&mut self) -> Outbox {
        let (news, mut first) = (std::mem::take(&mut self.news), Outbox::default());
        if news.stage_changed {
            self.announce_stage(&mut first);
        }
        if news.changed || news.stage_changed || !news.resolved.is_empty() {
            let (view, resolved, parked, spent) = (self.view(), news.resolved, news.parked, news.spent);
            first.send(Message::Queries(queries::Input::View(view.clone())));
            let update = lock_manager::Update { view, resolved, parked, spent };
            first.send(Message::LockManager(lock_manager::Input::Update(update)));
        }
        let progress = &self.ledger.progress;
        if news.built {
            first.send(Message::Checkpointer(checkpointer::Input::Built(progress.last.sequence)));
            first.gauge(Gauge::BuiltCheckpoint, progress.last.sequence);
            first.gauge(Gauge::LiveObjects, progress.state.summary().objects);
        }
        let wanted = self.stage == Stage::Signing && progress.uncut.entries > 0;
        if wanted != std::mem::replace(&mut self.demand, wanted) {
            first.send(Message::Sequencer(sequencer::Input::Demand { epoch: progress.epoch, wanted }));
        }
        first.gauge(Gauge::OverlayTransactions, self.unsettled.executed() as u64);
        first.gauge(Gauge::OverlayBytes, self.unsettled.overlay.bytes() as u64);
        first.gauge(Gauge::ParkedBytes, self.parking.bytes() as u64);
        first.gauge(Gauge::FollowBacklogBytes, self.to_follow_bytes as u64);
        first.gauge(Gauge::Parked, self.parking.len() as u64);
        first.gauge(Gauge::CommitBacklog, self.commits_stored.saturating_sub(progress.next_commit));
        first
    }
}

impl Core for Executor {
    type Input = Input;

    fn handle(&mut self, input: Input, _: Timestamp) {
        match input {
            Input::Track(tracked) => self.track(tracked),
            Input::Requeued => self.rebuild = Rebuild::Awaiting(self.unsettled.on_fast_path().collect()),
            Input::OutcomeIn { ticket, epoch, id } => self.answer_outcome_in(ticket, epoch, id),
            Input::Outcome { ticket, id, otherwise } => self.answer_outcome(ticket, id, otherwise),
            Input::Certificate(ticket, digest) => self.answer_certificate(ticket, digest),
            Input::Commits { epoch, count } if epoch == self.committee.epoch() => self.commits_stored = count,
            Input::Commits { .. } => {}
            Input::EpochEnded => self.refresh_stage(),
            Input::Follow(run) => self.queue_to_follow(run),
            Input::Install(snapshot) => self.begin_install(snapshot.0, snapshot.1),
        }
    }
}

impl Step for Executor {
    fn take_writes(&mut self, _: Timestamp) -> Result<WriteBatch, Fault> {
        if !self.has_census && self.stage != Stage::Installing {
            self.update_census();
        }
        match self.stage {
            Stage::Installing => self.continue_install(),
            _ if !self.to_follow.is_empty() => self.follow_next(),
            Stage::Signing => self.settle_commits(),
            Stage::Starting | Stage::Following => {}
        }
        if self.news.stage_changed {
            self.check_epoch_start();
        }
        if let Some(fault) = &self.fault {
            return Err(fault.clone());
        }
        self.parking.save(&mut self.ledger.staged);
        self.news.changed |= self.rebuild.review(&self.unsettled);
        self.news.changed |= self.ledger.has_changed();
        Ok(self.ledger.take_writes(std::mem::take(&mut self.must_sync)))
    }

    fn written(&mut self) -> Vec<Output> {
        let mut outputs = self.publish().take();
        self.ballots.sign(&self.context.signer, &mut self.outbox);
        outputs.append(&mut self.outbox.take());
        outputs
    }

    fn next_wake(&self) -> Option<Timestamp> {
        let has_work = self.stage == Stage::Installing
            || !self.has_census
            || !self.to_follow.is_empty()
            || self.has_commits_to_settle();
        has_work.then_some(Timestamp(0))
    }
}
