//! Gathers a quorum's BLS signatures on each checkpoint that the executor has built, in sequence,
//! and stops the validator if a certified checkpoint differs from its own.

mod pruner;
mod tally;

pub use crate::message::checkpointer::Input;

use crate::{
    Core, Counter, Fault, Gauge, Message, Output, PeerMessage, Step,
    context::Context,
    message::{executor, sync},
    outbox::Outbox,
    store::{
        Staged, WriteBatch,
        schema::{CHECKPOINTS, EPOCH_ENDS, WATERMARKS, Watermarks, certified_checkpoint, committee_of},
    },
};
use cuttlefish_crypto::{Committee, Epoch, Timestamp};
use cuttlefish_protocol::{CertifiedCheckpoint, Checkpoint};
use std::{collections::BTreeMap, time::Duration};
use tally::Tally;

/// How far past the newest certified checkpoint signatures are kept, and made.
const KEEP_AHEAD: u64 = 32;
const SIGN_AHEAD: u64 = 4;
const RETRY: Duration = Duration::from_millis(400);
const PRUNE_PAUSE: Duration = Duration::from_millis(20);

pub struct Checkpointer {
    context: Context,
    staged: Staged,
    marks: Watermarks,
    built: u64,
    /// Of the next checkpoint to certify.
    committee: Option<Committee>,
    tallies: BTreeMap<u64, Tally>,
    from_peers: BTreeMap<u64, CertifiedCheckpoint>,
    retry_at: Option<Timestamp>,
    prune_at: Option<Timestamp>,
    /// The rest of this epoch is being pruned, to go on from its certified end.
    giving_up: Option<Epoch>,
    outbox: Outbox,
}

impl Checkpointer {
    pub(crate) fn open(context: Context) -> Self {
        let mut checkpointer = Self {
            staged: Staged::new(context.store.clone()),
            marks: Watermarks::read(&*context.store),
            built: 0,
            committee: None,
            tallies: BTreeMap::new(),
            from_peers: BTreeMap::new(),
            retry_at: None,
            prune_at: Some(Timestamp(0)),
            giving_up: None,
            outbox: Outbox::default(),
            context,
        };
        checkpointer.load_committee();
        checkpointer
    }

    fn load_committee(&mut self) {
        let newest = certified_checkpoint(&self.staged, self.marks.certified).map(|newest| newest.checkpoint);
        let epoch = newest.map_or(Epoch(0), |it| if it.next_committee.is_some() { it.epoch.next() } else { it.epoch });
        self.committee = committee_of(&self.staged, &self.context.first, epoch);
    }

    /// An installed snapshot moves the watermarks from under us.
    fn reload_marks(&mut self) {
        let marks = Watermarks::read(&self.staged);
        if marks.certified != std::mem::replace(&mut self.marks, marks).certified {
            self.load_committee();
        }
    }

    fn own(&self, sequence: u64) -> Option<Checkpoint> {
        (sequence <= self.built).then(|| CHECKPOINTS.get(&self.staged, &sequence)).flatten().map(|(ours, _)| ours)
    }

    fn certify_next(&mut self) -> Result<bool, Fault> {
        let sequence = self.marks.certified + 1;
        let Some(ours) = self.own(sequence) else { return Ok(false) };
        let signature = match self.from_peers.remove(&sequence) {
            Some(theirs) if theirs.checkpoint == ours => Some(theirs.signature),
            Some(theirs) => {
                return Err(Fault::CheckpointMismatch {
                    sequence,
                    ours: ours.digest(),
                    certified: theirs.checkpoint.digest(),
                });
            }
            None => {
                (sequence..sequence + SIGN_AHEAD).for_each(|sequence| self.sign(sequence));
                let tally = self.tallies.get_mut(&sequence).zip(self.committee.as_ref());
                tally.and_then(|(tally, committee)| tally.certify(&ours, committee, self.context.signer.verifier()))
            }
        };
        Ok(signature.map(|signature| self.store(CertifiedCheckpoint { checkpoint: ours, signature })).is_some())
    }

    fn sign(&mut self, sequence: u64) {
        let me = self.context.signer.key();
        if self.tallies.get(&sequence).is_some_and(|tally| tally.of(&me).is_some()) {
            return;
        }
        let Some((ours, committee)) = self.own(sequence).zip(self.committee.as_ref()) else { return };
        if ours.epoch != committee.epoch() || !self.context.signs_in(ours.epoch, committee.roster()) {
            return;
        }
        if let Some(signature) = self.context.signer.sign(committee, &ours.payload(committee)) {
            self.tallies.entry(sequence).or_default().add(me, signature);
            self.send_signature(sequence);
        }
    }

    fn send_signature(&mut self, sequence: u64) {
        let me = self.context.signer.key();
        let ours = self.tallies.get(&sequence).and_then(|tally| tally.of(&me)).cloned();
        if let Some((signature, committee)) = ours.zip(self.committee.as_ref()) {
            let to = committee.roster().members().iter().map(|member| member.key).filter(|key| *key != me).collect();
            self.outbox.push(Output::Tell { to, message: PeerMessage::CheckpointSignature { sequence, signature } });
        }
    }

    fn store(&mut self, certified: CertifiedCheckpoint) {
        let checkpoint = &certified.checkpoint;
        self.staged.put(&CHECKPOINTS, &checkpoint.sequence, &(checkpoint.clone(), Some(certified.signature.clone())));
        self.marks.certified = checkpoint.sequence;
        self.staged.put(&WATERMARKS, &(), &self.marks);
        self.retry_at = None;
        if checkpoint.next_committee.is_some() {
            self.staged.put(&EPOCH_ENDS, &checkpoint.epoch, &certified);
            self.load_committee();
            self.prune_at = Some(Timestamp(0));
            self.outbox.send(Message::Executor(executor::Input::EpochEnded));
        }
    }

    /// Peers that have certified a checkpoint send their signatures no more, so sync asks them for the result.
    fn retry_if_stalled(&mut self, now: Timestamp) {
        if self.marks.certified >= self.built {
            self.retry_at = None;
        } else if *self.retry_at.get_or_insert(now + RETRY) <= now {
            self.retry_at = Some(now + RETRY);
            let next = self.marks.certified + 1;
            (next..next + SIGN_AHEAD).for_each(|sequence| self.send_signature(sequence));
            self.outbox.send(Message::Sync(sync::Input::Stalled));
        }
    }

    /// An epoch's end vouches for all before it, but history without signatures cannot be served, so it goes first.
    fn skip_to_epoch_end(&mut self) -> Result<(), Fault> {
        let epoch = self.giving_up.filter(|epoch| self.committee.as_ref().is_some_and(|it| it.epoch() == *epoch));
        let end = epoch.and_then(|epoch| EPOCH_ENDS.get(&self.staged, &epoch));
        let Some(end) = end.filter(|end| end.checkpoint.sequence <= self.built) else {
            self.giving_up = None;
            return Ok(());
        };
        let (sequence, certified) = (end.checkpoint.sequence, end.checkpoint.digest());
        match self.own(sequence).map(|ours| ours.digest()) {
            Some(ours) if ours != certified => return Err(Fault::CheckpointMismatch { sequence, ours, certified }),
            _ if self.marks.earliest > sequence => self.store(end),
            Some(_) => self.prune_at = self.prune_at.or(Some(Timestamp(0))),
            None => self.giving_up = None,
        }
        Ok(())
    }

    fn prune_if_due(&mut self, now: Timestamp) {
        if self.prune_at.take_if(|due| *due <= now).is_none() {
            return;
        }
        let Some(current) = self.committee.as_ref().map(Committee::epoch) else { return };
        let retained = self.context.settings.retain_epochs.map_or(0, |retain| current.0.saturating_sub(retain.get()));
        let keep_from = if self.giving_up == Some(current) { current.next() } else { Epoch(retained) };
        let pruned = pruner::prune_some(&mut self.staged, self.marks.earliest, keep_from);
        if pruned > 0 {
            self.marks.earliest += pruned;
            self.staged.put(&WATERMARKS, &(), &self.marks);
            self.outbox.count(Counter::PrunedCheckpoints, pruned as usize);
            self.prune_at = Some(now + PRUNE_PAUSE);
        }
    }
}

impl Core for Checkpointer {
    type Input = Input;

    fn handle(&mut self, input: Input, _: Timestamp) {
        match input {
            Input::Built(sequence) => {
                self.built = sequence;
                self.reload_marks();
            }
            Input::Signature { from, sequence, signature } => {
                let is_near = sequence > self.marks.certified && sequence - self.marks.certified <= KEEP_AHEAD;
                if is_near && self.committee.as_ref().is_some_and(|committee| committee.index_of(&from).is_some()) {
                    self.tallies.entry(sequence).or_default().add(from, signature);
                }
            }
            Input::Unobtainable => self.giving_up = self.committee.as_ref().map(Committee::epoch),
            Input::Certified(checkpoints) => {
                self.from_peers
                    .extend(checkpoints.into_iter().map(|certified| (certified.checkpoint.sequence, certified)));
            }
        }
    }
}

impl Step for Checkpointer {
    fn take_writes(&mut self, now: Timestamp) -> Result<WriteBatch, Fault> {
        self.skip_to_epoch_end()?;
        while self.certify_next()? {}
        let next = self.marks.certified + 1;
        self.tallies = self.tallies.split_off(&next);
        self.from_peers = self.from_peers.split_off(&next);
        self.retry_if_stalled(now);
        self.prune_if_due(now);
        self.outbox.gauge(Gauge::CertifiedCheckpoint, self.marks.certified);
        self.outbox.gauge(Gauge::EarliestCheckpoint, self.marks.earliest);
        Ok(self.staged.take(false))
    }

    fn written(&mut self) -> Vec<Output> {
        self.outbox.take()
    }

    fn next_wake(&self) -> Option<Timestamp> {
        self.retry_at.into_iter().chain(self.prune_at).min()
    }
}
