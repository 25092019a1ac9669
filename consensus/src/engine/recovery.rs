//! Builds the core from whatever storage holds.

use super::{Consensus, Staged};
use crate::{
    Parameters, Storage,
    committer::Committer,
    messages::{BatchRef, Certificate, Header},
    pacer::Clock,
    storage::{CommitRecord, Key, read, read_from},
    worker::{Sealed, Worker},
};
use cuttlefish_crypto::{Committee, Signer, Timestamp};

impl<S: Storage> Consensus<S> {
    /// Starts the epoch, or resumes it after a crash.
    ///
    /// # Panics
    /// If `signer` is not in the committee, or the storage is corrupt.
    pub fn open(committee: Committee, signer: Signer, parameters: Parameters, storage: S, now: Timestamp) -> Self {
        let me = committee.index_of(&signer.key()).expect("only members run an epoch's consensus");
        let committer = restore_committer(&committee, &parameters, &storage);
        let mut consensus = Self {
            committee,
            signer,
            me,
            parameters,
            storage,
            clock: Clock { wall: now, steady: now },
            worker: Worker::new(me),
            inbox: Default::default(),
            proposer: Default::default(),
            ballots: Default::default(),
            dag: Default::default(),
            arrived: Vec::new(),
            waiting: Default::default(),
            catch_up: Default::default(),
            asked: Default::default(),
            overdue: Default::default(),
            server: Default::default(),
            checks: Default::default(),
            gossip: Default::default(),
            urgent: Default::default(),
            disconnected: Default::default(),
            forgers: Default::default(),
            rejected_messages: 0,
            leader_turns: Default::default(),
            writes: Default::default(),
            unwritten: Default::default(),
            outbox: Vec::new(),
            staged: Staged { messages: Vec::new(), commits: committer.commits },
            stored_commits: committer.commits,
            committer,
        };
        consensus.restore_dag();
        consensus.restore_ballots();
        // A ballot can outlive a killed process without having been synced, and we may now send its vote.
        consensus.writes.put(Key::Progress, &consensus.committer);
        consensus.writes.sync = true;
        consensus
    }

    fn restore_dag(&mut self) {
        let floor = self.committer.floor;
        self.dag.raise_floor(floor);
        for Certificate { header, .. } in read_from(&self.storage, Key::Vertex, floor + 1, usize::MAX) {
            self.add_to_dag(header);
        }
        for index in (0..self.committer.commits).rev() {
            let record: CommitRecord =
                read(&self.storage, Key::Commit(index)).expect("the consensus store lost a commit");
            if record.anchor.round <= floor {
                break;
            }
            self.dag.mark_anchor(record.anchor);
            for slot in record.vertices {
                self.dag.mark_ordered(slot, index);
                self.urgent.remove(&slot);
            }
        }
    }

    fn restore_ballots(&mut self) {
        for header in read_from::<Header>(&self.storage, Key::Ballot, self.dag.floor() + 1, usize::MAX) {
            let slot = header.slot;
            if slot.author == self.me && !self.dag.is_ordered(slot) {
                let load = |reference: &BatchRef| Sealed {
                    since: self.clock.steady,
                    reference: *reference,
                    batch: read(&self.storage, Key::Batch(slot, reference.digest))
                        .expect("the consensus store lost a batch"),
                };
                self.worker.restore(slot.round, header.batches.iter().map(load).collect());
                if self.dag.get(slot).is_none() {
                    self.proposer.await_votes(slot.round, None, self.clock.steady);
                }
            }
            self.note_header(&header);
            self.ballots.cast(header);
        }
    }
}

fn restore_committer(committee: &Committee, parameters: &Parameters, storage: &impl Storage) -> Committer {
    let first = Committer::new(committee, parameters);
    let Some(mut committer) = read::<Committer>(storage, Key::Progress) else { return first };
    // Turns are stored once they have changed.
    committer.schedule.turns = read(storage, Key::Turns).or(first.schedule.turns);
    committer
}
