//! Records commits, and collects what falls below the floor.

use super::Consensus;
use crate::{
    Storage,
    messages::{BatchRef, Slot},
    storage::Key,
};

impl<S: Storage> Consensus<S> {
    pub(super) fn commit_decided(&mut self) {
        let commits_before = self.committer.commits;
        let turns_before = self.committer.schedule.turns.clone();
        while let Some(anchor) = self.decided_anchor() {
            self.count_turns(anchor);
            self.commit(anchor);
            self.proposer.patience.note_led(anchor.author, &self.parameters);
            self.collect_garbage();
        }
        // No sync is needed: a commit that a crash loses is derived again, the same.
        if self.committer.commits > commits_before {
            self.writes.put(Key::Progress, &self.committer);
        }
        if let Some(turns) = &self.committer.schedule.turns
            && Some(turns) != turns_before.as_ref()
        {
            self.writes.put(Key::Turns, turns);
        }
    }

    fn decided_anchor(&self) -> Option<Slot> {
        self.committer.decide(&self.committee, &self.dag, |anchor| self.ballots.proposers_on(anchor))
    }

    fn count_turns(&mut self, anchor: Slot) {
        for skipped in self.committer.schedule.anchors_up_to(&self.committee, anchor.round - 1) {
            self.leader_turns.entry(skipped.author).or_default().skipped += 1;
        }
        self.leader_turns.entry(anchor.author).or_default().committed += 1;
    }

    fn commit(&mut self, anchor: Slot) {
        let first_index = self.committer.commits;
        let records = self.committer.commit(&self.committee, &mut self.dag, anchor, &self.parameters);
        for (index, record) in (first_index..).zip(records) {
            self.writes.put(Key::Commit(index), &record);
            for slot in record.vertices {
                self.release(slot);
            }
        }
    }

    /// An ordered vertex no longer hurries rounds, and if it is ours, its batches are no longer pending.
    fn release(&mut self, ordered: Slot) {
        self.urgent.remove(&ordered);
        if ordered.author == self.me
            && let Some(header) = self.dag.get(ordered)
        {
            self.worker.ordered(header);
        }
    }

    /// Forgets the rounds at or below the floor. Their vertices stay in storage, with the batches that they name.
    fn collect_garbage(&mut self) {
        let floor = self.committer.floor;
        for voted in self.ballots.raise_floor(floor) {
            for batch in &voted.batches {
                if !self.certified_batches(voted.slot).contains(batch) {
                    self.writes.delete(Key::Batch(voted.slot, batch.digest));
                }
            }
            self.writes.delete(Key::Ballot(voted.slot));
        }
        self.dag.raise_floor(floor);
        self.worker.raise_floor(floor);
        self.proposer.raise_floor(floor);
        self.urgent = self.urgent.split_off(&Slot::first_of(floor + 1));
    }

    /// Those of the slot's certificate, whether it is in the DAG or still waits.
    fn certified_batches(&self, slot: Slot) -> &[BatchRef] {
        if let Some(header) = self.dag.get(slot) {
            return &header.batches;
        }
        match self.waiting.certificates.get(&slot) {
            Some(entry) => &entry.certificate.header.batches,
            None => &[],
        }
    }
}
