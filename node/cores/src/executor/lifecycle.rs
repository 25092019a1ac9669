//! Moving from one epoch to the next, and deciding what part this validator takes in each.

use super::Executor;
use crate::{
    Fault, Gauge, Message,
    message::{
        ingress,
        sequencer::{self, Term},
        sync,
    },
    outbox::Outbox,
    stage::{Stage, stage_of},
    store::{
        Table,
        schema::{EPOCH_ENDS, Progress, UNFINISHED_COMMIT, committee_of},
    },
};
use cuttlefish_crypto::{Committee, Roster};
use cuttlefish_protocol::{Checkpoint, Contents, ObjectId, Refusal, StateAccumulator};

impl Executor {
    /// A quorum's end-of-epoch is ordered, and the rest of the order is ignored.
    pub(super) fn end_epoch_by_order(&mut self) {
        if self.parking.len() > 0 {
            return self.fail(Fault::ParkedAtEpochEnd { epoch: self.committee.epoch(), count: self.parking.len() });
        }
        self.end_epoch();
    }

    /// Cuts the last checkpoint and installs the committee that it names, in one write.
    pub(super) fn end_epoch(&mut self) -> Option<Checkpoint> {
        let Some(Contents::Committee(next)) =
            self.ledger.object(&ObjectId::COMMITTEE).map(|object| object.contents.clone())
        else {
            self.fail(Fault::Lost("the committee object".into()));
            return None;
        };
        let last = self.cut(Some(next.clone()));
        self.enter_epoch_after(&last, next, self.ledger.progress.state.clone());
        self.keep_start_of(last.epoch);
        self.refresh_stage();
        Some(last)
    }

    pub(super) fn enter_epoch_after(&mut self, last: &Checkpoint, roster: Roster, state: StateAccumulator) {
        let epoch = last.epoch.next();
        self.committee = Committee::new(self.context.chain, epoch, self.committee.scheme(), roster.clone());
        *self.ledger.progress_mut() = Progress::at_epoch_start(epoch, roster, state, last.transactions, last.into());
        self.ledger.facts.clear();
        self.ledger.staged.clear(Table::Parked);
        self.parking.clear();
        self.commits_stored = 0;
        self.unfinished_commit = None;
        self.ledger.staged.delete(&UNFINISHED_COMMIT, &());
        self.abandon_unsettled(&Refusal::WrongEpoch { current: epoch });
        self.news.stage_changed = true;
    }

    pub(super) fn refresh_stage(&mut self) {
        let mut stage = stage_of(&self.context, &self.ledger.progress);
        match (self.context.rules_in(self.committee.epoch(), &self.ledger.staged), stage) {
            (Ok(rules), _) => self.ledger.rules = rules,
            // Nothing runs in these stages, and the epoch before may need this validator to certify its end.
            (Err(_), Stage::Starting | Stage::Installing) => {}
            (Err(unknown), Stage::Signing | Stage::Following) => {
                stage = Stage::Following;
                self.fail(Fault::UnknownRules(unknown));
            }
        }
        if stage != Stage::Starting && self.kept_start != self.committee.epoch() {
            self.keep_start_of(self.committee.epoch());
        }
        if stage == self.stage {
            return;
        }
        self.stage = stage;
        self.news.stage_changed = true;
        self.abandon_unsettled(&Refusal::NotSigning { current: self.committee.epoch() });
    }

    /// The last epoch's end may have been certified by others before we reached it.
    pub(super) fn check_epoch_start(&mut self) {
        let last = self.ledger.progress.last;
        let certified =
            self.committee.epoch().previous().and_then(|epoch| EPOCH_ENDS.get(&*self.context.store, &epoch));
        if let Some(end) = certified.map(|certified| certified.checkpoint)
            && end.sequence >= last.sequence
            && end.digest() != last.digest
        {
            self.fail(Fault::CheckpointMismatch { sequence: end.sequence, ours: last.digest, certified: end.digest() });
        }
    }

    pub(super) fn announce_stage(&self, outbox: &mut Outbox) {
        let epoch = self.committee.epoch();
        let rules = self.ledger.rules.number;
        let line = match self.stage {
            Stage::Signing => "signing",
            Stage::Starting => "waiting for the last checkpoint of the one before",
            Stage::Following => "following checkpoints, and signing nothing",
            Stage::Installing => "installing a snapshot",
        };
        let term = self.consensus_term();
        let keep_from = term.as_ref().map_or(epoch, |term| term.committee.epoch());
        outbox.send(Message::Sequencer(sequencer::Input::Run { term, keep_from }));
        outbox.send(Message::Ingress(ingress::Input::Committee(self.committee.clone())));
        outbox.send(Message::Sync(sync::Input::Advanced));
        outbox.gauge(Gauge::Epoch, epoch.0);
        outbox.gauge(Gauge::Rules, rules.into());
        outbox.gauge(Gauge::Signing, (self.stage == Stage::Signing).into());
        outbox.notice(format!("epoch {epoch}, with {} validators and rules {rules}: {line}", self.committee.size()));
    }

    /// The epoch whose consensus this validator takes part in.
    pub(crate) fn consensus_term(&self) -> Option<Term> {
        match self.stage {
            Stage::Signing => Some(Term { committee: self.committee.clone(), rules: self.ledger.rules }),
            // Others may still need our part of the old DAG to reach its end.
            Stage::Starting => self.previous_term(),
            Stage::Following | Stage::Installing => None,
        }
    }

    fn previous_term(&self) -> Option<Term> {
        let epoch = self.committee.epoch().previous()?;
        let committee = committee_of(&*self.context.store, &self.context.first, epoch)
            .filter(|old| self.context.signs_in(epoch, old.roster()))?;
        Some(Term { committee, rules: self.context.rules_in(epoch, &*self.context.store).ok()? })
    }
}
