//! Fetching certified checkpoints, and their entries when we have not built them ourselves.

use super::{Setback, Sync, Task};
use crate::{
    Message,
    message::{checkpointer, executor},
    stage::Stage,
    store::schema::{EPOCH_ENDS, Watermarks, committee_of},
};
use cuttlefish_crypto::{Committee, Timestamp};
use cuttlefish_protocol::{CertifiedCheckpoint, Entry, wire::Query};
use std::collections::VecDeque;

const CONTENTS_IN_FLIGHT: usize = 4;
/// More than the chain grows while all peers have a turn. A peer that brings fewer cannot put off a snapshot.
const OUTRUNS_THE_CHAIN: usize = 128;

pub(super) struct Fetching {
    asked: Vec<(CertifiedCheckpoint, Option<Vec<Entry>>)>,
    rest: VecDeque<CertifiedCheckpoint>,
}

impl Sync {
    pub(super) fn fetch_missing(&mut self, now: Timestamp) -> Result<(), Setback> {
        let (progress, stage) = self.position();
        let is_new = progress.last.sequence == 0 && self.context.settings.retain_epochs.is_some();
        if stage == Stage::Following && is_new && self.tip.epoch() > progress.epoch {
            self.ask_for_snapshot(now);
            return Ok(());
        }
        self.ask_checkpoints(now)
    }

    pub(super) fn ask_checkpoints(&mut self, now: Timestamp) -> Result<(), Setback> {
        let (progress, stage) = self.position();
        let from = Watermarks::read(&self.staged).certified.max(self.handed_over) + 1;
        if stage == Stage::Installing || (stage != Stage::Following && from > progress.last.sequence) {
            // Nothing is missing, so old claims that it is pruned must not add up with a later lie.
            self.pruned_at.clear();
            return Err(Setback::Exhausted);
        }
        self.ask(Task::Checkpoints { from }, [Query::Checkpoints { from }], now);
        Ok(())
    }

    pub(super) fn take_checkpoints(
        &mut self,
        from: u64,
        page: Vec<CertifiedCheckpoint>,
        now: Timestamp,
    ) -> Result<(), Setback> {
        let (progress, stage) = self.position();
        let built = progress.last.sequence;
        let last_wanted = if stage == Stage::Following { u64::MAX } else { built };
        let mut verified = self.verify_page(page, from..=last_wanted)?;
        if verified.is_empty() {
            return Err(Setback::Exhausted);
        }
        let unbuilt = verified.split_off(verified.partition_point(|each| each.checkpoint.sequence <= built));
        if let Some(last) = verified.last() {
            self.handed_over = last.checkpoint.sequence;
            self.outbox.send(Message::Checkpointer(checkpointer::Input::Certified(verified)));
        }
        self.fetch_contents(unbuilt.into(), now)
    }

    /// Stops at the first checkpoint of an epoch whose committee is not proved yet.
    fn verify_page(
        &self,
        page: Vec<CertifiedCheckpoint>,
        wanted: impl Iterator<Item = u64>,
    ) -> Result<Vec<CertifiedCheckpoint>, Setback> {
        let (mut verified, mut committee) = (Vec::new(), None::<Committee>);
        for (certified, sequence) in page.into_iter().zip(wanted) {
            let epoch = certified.checkpoint.epoch;
            committee = committee
                .filter(|it| it.epoch() == epoch)
                .or_else(|| committee_of(&self.staged, &self.context.first, epoch));
            let Some(committee) = &committee else { break };
            // The keys of a retired committee must not reach past its epoch.
            let is_past_its_end =
                EPOCH_ENDS.get(&self.staged, &epoch).is_some_and(|end| end.checkpoint.sequence < sequence);
            if certified.checkpoint.sequence != sequence
                || is_past_its_end
                || certified.verify(committee, self.context.signer.verifier()).is_err()
            {
                return Err(Setback::BadAnswer);
            }
            verified.push(certified);
        }
        Ok(verified)
    }

    /// Asks for the entries of the next few, or else for further checkpoints, while the visit lasts.
    pub(super) fn fetch_contents(
        &mut self,
        mut rest: VecDeque<CertifiedCheckpoint>,
        now: Timestamp,
    ) -> Result<(), Setback> {
        let asked: Vec<_> = rest.drain(..rest.len().min(CONTENTS_IN_FLIGHT)).map(|each| (each, None)).collect();
        let queries: Vec<_> =
            asked.iter().map(|(each, _)| Query::Contents { sequence: each.checkpoint.sequence }).collect();
        if now >= self.visit_ends {
            self.start_visit(now);
        } else if queries.is_empty() {
            self.ask_checkpoints(now)?;
        } else {
            self.ask(Task::Contents(Fetching { asked, rest }), queries, now);
        }
        Ok(())
    }

    pub(super) fn take_contents(
        &mut self,
        mut fetching: Fetching,
        position: usize,
        entries: Vec<Entry>,
    ) -> Result<(), Setback> {
        match fetching.asked.get_mut(position) {
            Some((certified, slot)) if certified.checkpoint.lists(&entries) => *slot = Some(entries),
            _ => return Err(Setback::BadAnswer),
        }
        if fetching.asked.iter().any(|(_, entries)| entries.is_none()) {
            self.task = Task::Contents(fetching);
            return Ok(());
        }
        (self.timeouts, self.fetched) = (0, self.fetched + fetching.asked.len());
        if self.fetched >= OUTRUNS_THE_CHAIN {
            self.pruned_at.clear();
        }
        let whole = fetching.asked.into_iter().filter_map(|(certified, entries)| Some((certified, entries?)));
        self.outbox.send(Message::Executor(executor::Input::Follow(whole.collect())));
        self.wait(Task::Executor(fetching.rest));
        Ok(())
    }
}
