//! Records commits, and collects what falls below the floor.

use super::Consensus;
use crate::{Storage, messages::Slot, storage::Key};

impl<S: Storage> Consensus<S> {
    pub(super) fn commit_decided(&mut self) {
        let before = self.committer.commits;
        while let Some(anchor) =
            self.committer.decide(&self.committee, &self.dag, |slot| self.ballots.proposers_on(slot))
        {
            let first = self.committer.commits;
            let records = self.committer.commit(&self.committee, &mut self.dag, anchor, self.parameters.gc_depth);
            for (index, record) in (first..).zip(&records) {
                self.writes.put(Key::Commit(index), record);
                record.vertices.iter().for_each(|slot| self.release(*slot));
            }
            self.collect_garbage();
        }
        // No sync is needed: a commit that a crash loses is derived again, the same.
        if self.committer.commits > before {
            self.writes.put(Key::Progress, &self.committer);
        }
    }

    fn release(&mut self, ordered: Slot) {
        self.urgent.remove(&ordered);
        if let Some(header) = self.dag.get(ordered).filter(|_| ordered.author == self.me) {
            self.worker.ordered(header);
        }
    }

    fn collect_garbage(&mut self) {
        let floor = self.committer.floor;
        for voted in self.ballots.raise_floor(floor) {
            let slot = voted.slot;
            let waiting = self.waiting.certificates.get(&slot).map(|entry| &entry.certificate.header);
            let kept = self.dag.get(slot).or(waiting).map_or(&[][..], |certified| &certified.batches);
            for batch in voted.batches.iter().filter(|batch| !kept.contains(batch)) {
                self.writes.delete(Key::Batch(slot, batch.digest));
            }
            self.writes.delete(Key::Ballot(slot));
        }
        self.dag.raise_floor(floor);
        self.worker.raise_floor(floor);
        self.proposer.raise_floor(floor);
        self.urgent = self.urgent.split_off(&Slot::first_of(floor + 1));
    }
}
