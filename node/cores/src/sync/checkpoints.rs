//! Fetching checkpoints: with their own signatures, or else as the ancestors of their epoch's end.

use super::{Setback, Sync, Task};
use crate::{
    Message,
    ancestry::{Proven, leads_to},
    message::checkpointer,
    pages::{PAGE_ANCESTORS, PAGE_CHECKPOINTS},
    stage::Stage,
    store::schema::{EPOCH_ENDS, Gap, Watermarks, committee_of, epoch_of},
};
use cuttlefish_crypto::{Committee, Timestamp};
use cuttlefish_protocol::{CertifiedCheckpoint, Checkpoint, CheckpointDigest, wire::Query};

impl Sync {
    pub(super) fn fetch_missing(&mut self, now: Timestamp) -> Result<(), Setback> {
        let (progress, stage) = self.position();
        let is_new = progress.last.sequence == 0 && self.context.settings.retain_epochs.is_some();
        if stage == Stage::Following && is_new && self.tip.epoch() > progress.epoch && self.with_executor.is_empty() {
            self.ask_for_snapshot(now);
            return Ok(());
        }
        self.ask_checkpoints(now)
    }

    pub(super) fn ask_checkpoints(&mut self, now: Timestamp) -> Result<(), Setback> {
        let (progress, stage) = self.position();
        let built = progress.last.sequence;
        let from = match self.with_executor.back() {
            Some(last) => built.max(*last) + 1,
            // The epoch's end will certify all that we have built, so missing signatures hold nothing up.
            None if self.tip.epoch() > progress.epoch => built + 1,
            None => Watermarks::read(&self.staged).certified.max(self.handed_over) + 1,
        };
        if stage == Stage::Installing || (stage != Stage::Following && from > built) {
            // Nothing is missing, so old claims that it is pruned must not add up with a later lie.
            self.pruned_at.clear();
            return Err(Setback::Exhausted);
        }
        self.ask(Task::Checkpoints { from }, Query::Checkpoints { from }, now);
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
        let unbuilt = verified.split_off(verified.partition_point(|each| each.checkpoint.sequence <= built));
        if let Some(last) = verified.last() {
            self.handed_over = last.checkpoint.sequence;
            self.outbox.send(Message::Checkpointer(checkpointer::Input::Certified(verified)));
        }
        self.fetch_contents(unbuilt.into_iter().map(Proven::from), now)
    }

    /// Stops at the first checkpoint of an epoch whose committee is not proved yet. What it gives is not empty.
    fn verify_page(
        &self,
        page: Vec<CertifiedCheckpoint>,
        wanted: impl Iterator<Item = u64>,
    ) -> Result<Vec<CertifiedCheckpoint>, Setback> {
        let (mut verified, mut committee) = (Vec::new(), None::<Committee>);
        for (certified, sequence) in page.into_iter().zip(wanted).take(PAGE_CHECKPOINTS) {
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
        if verified.is_empty() { Err(Setback::Exhausted) } else { Ok(verified) }
    }

    /// The peer has no signature on checkpoint `from`. If that has to be run here and its epoch has ended, this asks for
    /// the hash chain down to it instead. `is_pruned` is what the peer has said so far.
    pub(super) fn ask_ancestors(&mut self, from: u64, is_pruned: bool, now: Timestamp) -> Result<(), Setback> {
        let is_built = from <= self.position().0.last.sequence;
        let end = EPOCH_ENDS.get(&self.staged, &epoch_of(&self.staged, from));
        let Some(end) = end.filter(|_| !is_built) else { return Err(Setback::Exhausted) };
        self.anchors = self.anchors.split_off(&from);
        self.anchors.insert(end.checkpoint.sequence, end.checkpoint.digest());
        let Some((&last, &digest)) = self.anchors.first_key_value() else { return Err(Setback::Exhausted) };
        self.ask(Task::Ancestors { from, last, digest, is_pruned }, Query::Ancestors { from, last }, now);
        Ok(())
    }

    /// Only the last digest of each page is kept on the way down, so a long chain is fetched twice and never held whole.
    pub(super) fn take_ancestors(
        &mut self,
        from: u64,
        (last, digest): (u64, CheckpointDigest),
        chain: Vec<Checkpoint>,
        now: Timestamp,
    ) -> Result<(), Setback> {
        if chain.len() as u64 != PAGE_ANCESTORS.min(last - from + 1) || !leads_to(&chain, digest) {
            return Err(Setback::BadAnswer);
        }
        let oldest = &chain[0];
        if oldest.sequence == from {
            return self
                .fetch_contents(chain.into_iter().map(|checkpoint| Proven { checkpoint, signature: None }), now);
        }
        self.anchors.insert(oldest.sequence - 1, oldest.previous);
        self.require_time_left(now)?;
        self.ask_ancestors(from, false, now)
    }

    /// Asks each peer about each gap in turn. Says whether there is one.
    pub(super) fn ask_about_a_gap(&mut self, now: Timestamp) -> bool {
        let gaps = Gap::read_all(&self.staged);
        let round = self.visits / self.peers.len().max(1);
        let Some(&Gap { first, last, .. }) = gaps.get(round % gaps.len().max(1)) else { return false };
        self.ask(Task::Signatures { from: first, last }, Query::Checkpoints { from: first }, now);
        true
    }

    pub(super) fn take_signatures(
        &mut self,
        from: u64,
        last: u64,
        page: Vec<CertifiedCheckpoint>,
        now: Timestamp,
    ) -> Result<(), Setback> {
        let verified = self.verify_page(page, from..=last)?;
        let from = from + verified.len() as u64;
        self.outbox.send(Message::Checkpointer(checkpointer::Input::Certified(verified)));
        if from > last {
            return Err(Setback::Exhausted);
        }
        self.require_time_left(now)?;
        self.ask(Task::Signatures { from, last }, Query::Checkpoints { from }, now);
        Ok(())
    }
}
