//! Gathers a quorum's BLS signatures on each checkpoint that the executor has built, in sequence,
//! and stops the validator if a certified checkpoint differs from its own.
//!
//! A certified end of an epoch certifies every checkpoint before it. So once the store has that end, and the executor
//! has built it, the watermark moves there whatever signatures are missing. What to do next always follows from the
//! store; memory holds only signatures, which peers send again.

mod gaps;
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
        schema::{
            CHECKPOINTS, EPOCH_ENDS, GAPS, Gap, WATERMARKS, Watermarks, certified_checkpoint, committee_of, epoch_of,
        },
    },
};
use cuttlefish_crypto::{Committee, CommitteeSignature, Epoch, PublicKey, Timestamp};
use cuttlefish_protocol::{CertifiedCheckpoint, Checkpoint, planted};
use gaps::Appeals;
use std::{collections::BTreeMap, time::Duration};
use tally::Tally;

/// How far past the newest certified checkpoint signatures are kept, and made.
const KEEP_AHEAD: u64 = 32;
const SIGN_AHEAD: u64 = crate::peer::MAX_SIGNED_AGAIN as u64 + 1;
const RETRY: Duration = Duration::from_millis(400);
const PRUNE_PAUSE: Duration = Duration::from_millis(20);

pub struct Checkpointer {
    context: Context,
    staged: Staged,
    marks: Watermarks,
    /// As stored.
    gaps: Vec<Gap>,
    built: u64,
    /// Of the next checkpoint to certify.
    committee: Option<Committee>,
    tallies: BTreeMap<u64, Tally>,
    /// Sync can read of a new checkpoint before the executor has announced it, and then its certificate waits here.
    from_peers: BTreeMap<u64, CertifiedCheckpoint>,
    appeals: Appeals,
    retry_at: Option<Timestamp>,
    prune_at: Option<Timestamp>,
    must_sync: bool,
    outbox: Outbox,
}

impl Checkpointer {
    pub(crate) fn open(context: Context) -> Self {
        let mut checkpointer = Self {
            staged: Staged::new(context.store.clone()),
            marks: Watermarks::read(&*context.store),
            gaps: Gap::read_all(&*context.store),
            built: 0,
            committee: None,
            tallies: BTreeMap::new(),
            from_peers: BTreeMap::new(),
            appeals: Appeals::default(),
            retry_at: None,
            prune_at: Some(Timestamp(0)),
            must_sync: false,
            outbox: Outbox::default(),
            context,
        };
        if planted!(ForgetGapsAtRestart) {
            checkpointer.gaps.clear();
            checkpointer.staged.delete(&GAPS, &());
        }
        checkpointer.load_committee();
        checkpointer
    }

    /// From the ends of epochs, which are never pruned.
    fn load_committee(&mut self) {
        let epoch = epoch_of(&self.staged, self.marks.certified + 1);
        self.committee = committee_of(&self.staged, &self.context.first, epoch);
    }

    /// An installed snapshot moves the watermarks from under us.
    fn reload_marks(&mut self) {
        let before = std::mem::replace(&mut self.marks, Watermarks::read(&self.staged));
        if self.marks.certified != before.certified {
            self.load_committee();
        }
    }

    fn own(&self, sequence: u64) -> Option<Checkpoint> {
        if sequence > self.built {
            return None;
        }
        CHECKPOINTS.get(&self.staged, &sequence).map(|(ours, _)| ours)
    }

    /// Whether we keep that checkpoint. If so, it must be the same.
    fn has_same(&self, certified: &Checkpoint) -> Result<bool, Fault> {
        let sequence = certified.sequence;
        match self.own(sequence) {
            Some(ours) if ours != *certified => {
                Err(Fault::CheckpointMismatch { sequence, ours: ours.digest(), certified: certified.digest() })
            }
            ours => Ok(ours.is_some()),
        }
    }

    fn store_from_peers(&mut self) -> Result<(), Fault> {
        let not_built = self.from_peers.split_off(&(self.built + 1));
        for certified in std::mem::replace(&mut self.from_peers, not_built).values() {
            if self.has_same(&certified.checkpoint)? {
                self.store_signature(certified);
            }
        }
        Ok(())
    }

    /// Moves the watermark by one, if the next checkpoint has a quorum's signature.
    fn certify_next(&mut self) -> bool {
        let sequence = self.marks.certified + 1;
        let Some(ours) = self.own(sequence) else { return false };
        let certified = match certified_checkpoint(&self.staged, sequence) {
            Some(stored) => Some(stored),
            None => self.tally(ours),
        };
        let Some(certified) = certified else { return false };
        self.advance_to(&certified);
        true
    }

    fn tally(&mut self, checkpoint: Checkpoint) -> Option<CertifiedCheckpoint> {
        for sequence in checkpoint.sequence..checkpoint.sequence + SIGN_AHEAD {
            self.sign(sequence);
        }
        let tally = self.tallies.get_mut(&checkpoint.sequence)?;
        let signature = tally.certify(&checkpoint, self.committee.as_ref()?, self.context.signer.verifier())?;
        Some(CertifiedCheckpoint { checkpoint, signature })
    }

    /// Moves the watermark to the end of its epoch, if that is certified and built.
    fn certify_to_epoch_end(&mut self, now: Timestamp) -> Result<bool, Fault> {
        let end = self.committee.as_ref().and_then(|committee| EPOCH_ENDS.get(&self.staged, &committee.epoch()));
        let Some(end) = end else { return Ok(false) };
        let Checkpoint { epoch, sequence, .. } = end.checkpoint;
        if sequence > self.built || planted!(EndVouchesForNothing) {
            return Ok(false);
        }
        // Release 0.1.0 could prune the end before it moved the watermark. It had compared the two by then.
        self.has_same(&end.checkpoint)?;
        let first = self.marks.certified + 1;
        if first < sequence {
            self.open_gap(Gap { epoch, first, last: sequence - 1, since: now });
        }
        self.advance_to(&end);
        Ok(true)
    }

    fn sign(&mut self, sequence: u64) {
        let me = self.context.signer.key();
        if self.tallies.get(&sequence).is_some_and(|tally| tally.of(&me).is_some()) {
            return;
        }
        let Some((ours, committee)) = self.own(sequence).zip(self.committee.as_ref()) else { return };
        let Some(signature) = self.signature_on(&ours, committee) else { return };
        // Nobody signs the earlier checkpoints once the end is certified, so a power cut must not take their signatures.
        if ours.next_committee.is_some() {
            self.must_sync = true;
        }
        self.tallies.entry(sequence).or_default().add(me, signature);
        self.send_signature(sequence);
    }

    fn signature_on(&self, checkpoint: &Checkpoint, committee: &Committee) -> Option<CommitteeSignature> {
        if checkpoint.epoch != committee.epoch() || !self.context.signs_in(checkpoint.epoch, committee.roster()) {
            return None;
        }
        self.context.signer.sign(committee, &checkpoint.payload(committee))
    }

    fn send_signature(&mut self, sequence: u64) {
        let ours = self.tallies.get(&sequence).and_then(|tally| tally.of(&self.context.signer.key())).cloned();
        if let Some((signature, committee)) = ours.zip(self.committee.as_ref()) {
            let message = PeerMessage::CheckpointSignature { sequence, signature };
            self.outbox.push(Output::Tell { to: self.others_in(committee), message });
        }
    }

    fn others_in(&self, committee: &Committee) -> Vec<PublicKey> {
        let members = committee.roster().members().iter().map(|member| member.key);
        members.filter(|key| *key != self.context.signer.key()).collect()
    }

    fn store_signature(&mut self, CertifiedCheckpoint { checkpoint, signature }: &CertifiedCheckpoint) {
        self.staged.put(&CHECKPOINTS, &checkpoint.sequence, &(checkpoint.clone(), Some(signature.clone())));
    }

    fn advance_to(&mut self, certified: &CertifiedCheckpoint) {
        let checkpoint = &certified.checkpoint;
        self.store_signature(certified);
        self.marks.certified = checkpoint.sequence;
        self.staged.put(&WATERMARKS, &(), &self.marks);
        self.retry_at = None;
        if checkpoint.next_committee.is_some() {
            self.staged.put(&EPOCH_ENDS, &checkpoint.epoch, certified);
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
            for sequence in next..next + SIGN_AHEAD {
                self.send_signature(sequence);
            }
            self.outbox.send(Message::Sync(sync::Input::Stalled));
        }
    }

    fn prune_if_due(&mut self, now: Timestamp) {
        if self.prune_at.take_if(|due| *due <= now).is_none() {
            return;
        }
        let Some(current) = self.committee.as_ref().map(Committee::epoch) else { return };
        let keep_from = self.context.settings.retain_epochs.map_or(0, |retain| current.0.saturating_sub(retain.get()));
        let pruned = pruner::prune_some(&mut self.staged, self.marks.earliest, Epoch(keep_from));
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

    fn handle(&mut self, input: Input, now: Timestamp) {
        match input {
            Input::Built(sequence) => {
                self.built = sequence;
                self.reload_marks();
            }
            Input::Signature { from, sequence, signature } if sequence <= self.marks.certified => {
                self.appeals.add_signature(from, sequence, signature);
            }
            Input::Signature { from, sequence, signature } => {
                let is_near = sequence - self.marks.certified <= KEEP_AHEAD;
                if is_near && self.committee.as_ref().is_some_and(|committee| committee.index_of(&from).is_some()) {
                    self.tallies.entry(sequence).or_default().add(from, signature);
                }
            }
            Input::SignAgain { from, chain } => self.hear_appeal(from, &chain, now),
            Input::Certified(checkpoints) => {
                for certified in checkpoints {
                    self.from_peers.insert(certified.checkpoint.sequence, certified);
                }
            }
        }
    }
}

impl Step for Checkpointer {
    fn take_writes(&mut self, now: Timestamp) -> Result<WriteBatch, Fault> {
        self.store_from_peers()?;
        while self.certify_next() || self.certify_to_epoch_end(now)? {}
        self.tallies = self.tallies.split_off(&(self.marks.certified + 1));
        self.retry_if_stalled(now);
        self.prune_if_due(now);
        // Until the executor has spoken, no checkpoint counts as built.
        if self.built > 0 {
            self.mend_gaps(now);
        }
        self.outbox.gauge(Gauge::CertifiedCheckpoint, self.marks.certified);
        self.outbox.gauge(Gauge::EarliestCheckpoint, self.marks.earliest);
        Ok(self.staged.take(std::mem::take(&mut self.must_sync)))
    }

    fn written(&mut self) -> Vec<Output> {
        self.outbox.take()
    }

    fn next_wake(&self) -> Option<Timestamp> {
        [self.retry_at, self.prune_at, self.appeals.due].into_iter().flatten().min()
    }
}
