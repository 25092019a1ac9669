//! Checkpoints that their epoch's end has certified, and that still lack a signature of their own.
//!
//! No validator needs those signatures to go on. A client does, for the proof of an outcome, so they are sought for as
//! long as the checkpoints are kept. Sync asks peers for them. For the last few of an epoch, a faulty validator may be
//! the only one that ever had a quorum, so the old committee is asked to sign those again.

use super::{Checkpointer, SIGN_AHEAD, tally::Tally};
use crate::{
    Counter, Gauge, Message, Output, PeerMessage,
    ancestry::leads_to,
    message::sync,
    store::schema::{EPOCH_ENDS, GAPS, Gap, certified_checkpoint, committee_of},
};
use cuttlefish_crypto::{Committee, CommitteeSignature, PublicKey, Timestamp};
use cuttlefish_protocol::{CertifiedCheckpoint, Checkpoint};
use std::{collections::BTreeMap, time::Duration};

/// Between two appeals. It doubles, since the old committee may be gone for good.
const FIRST_PAUSE: Duration = Duration::from_millis(800);
const LONGEST_PAUSE: Duration = Duration::from_secs(30);
/// An appeal costs BLS signatures, so each peer is heard once in this time.
const PAUSE_FOR_A_PEER: Duration = Duration::from_millis(400);

#[derive(Default)]
pub(super) struct Appeals {
    pub due: Option<Timestamp>,
    /// Since the newest gap opened.
    made: u32,
    current: Option<Appeal>,
    /// When each peer's appeal was last heard.
    heard: BTreeMap<PublicKey, Timestamp>,
}

struct Appeal {
    committee: Committee,
    tallies: BTreeMap<u64, Tally>,
}

impl Appeals {
    pub fn add_signature(&mut self, from: PublicKey, sequence: u64, signature: CommitteeSignature) {
        if let Some(Appeal { committee, tallies }) = &mut self.current
            && committee.index_of(&from).is_some()
            && let Some(tally) = tallies.get_mut(&sequence)
        {
            tally.add(from, signature);
        }
    }
}

impl Checkpointer {
    /// It goes in the same write as the watermark that passes it.
    pub(super) fn open_gap(&mut self, gap: Gap) {
        self.outbox.count(Counter::VouchedCheckpoints, gap.len() as usize);
        self.gaps.push(gap);
        self.staged.put(&GAPS, &(), &self.gaps);
        self.appeals.made = 0;
        self.appeals.due = None;
    }

    pub(super) fn mend_gaps(&mut self, now: Timestamp) {
        self.certify_appealed();
        self.narrow_gaps();
        if self.gaps.is_empty() {
            self.appeals.due = None;
            self.appeals.current = None;
        } else if self.appeals.due.is_none_or(|due| due <= now) {
            let made = self.appeals.made;
            self.appeals.due = Some(now + FIRST_PAUSE.saturating_mul(2u32.saturating_pow(made)).min(LONGEST_PAUSE));
            self.appeals.made = made.wrapping_add(1);
            // Newest first, and then each in turn.
            self.appeal(self.gaps[self.gaps.len() - 1 - made as usize % self.gaps.len()]);
            self.outbox.send(Message::Sync(sync::Input::Stalled));
        }
        self.outbox.gauge(Gauge::UnsignedCheckpoints, self.gaps.iter().map(Gap::len).sum());
    }

    /// Takes the checkpoints that are now signed or pruned off the start of each gap.
    fn narrow_gaps(&mut self) {
        let before = self.gaps.clone();
        for gap in &mut self.gaps {
            gap.first = gap.first.max(self.marks.earliest);
            while gap.first <= gap.last && certified_checkpoint(&self.staged, gap.first).is_some() {
                gap.first += 1;
            }
        }
        self.gaps.retain(|gap| gap.first <= gap.last);
        if self.gaps != before {
            self.staged.put(&GAPS, &(), &self.gaps);
        }
    }

    /// Whoever signed the end had on disk the signatures of all but the last `SIGN_AHEAD - 1` checkpoints before it.
    fn appeal(&mut self, gap: Gap) {
        let Some(committee) = committee_of(&self.staged, &self.context.first, gap.epoch) else { return };
        let first = gap.first.max((gap.last + 2).saturating_sub(SIGN_AHEAD));
        let chain: Vec<_> = (first..=gap.last).filter_map(|sequence| self.own(sequence)).collect();
        let mut tallies = BTreeMap::new();
        for checkpoint in &chain {
            let mut tally = Tally::default();
            if let Some(signature) = self.signature_on(checkpoint, &committee) {
                tally.add(self.context.signer.key(), signature);
            }
            tallies.insert(checkpoint.sequence, tally);
        }
        self.outbox.push(Output::Tell { to: self.others_in(&committee), message: PeerMessage::SignAgain { chain } });
        self.appeals.current = Some(Appeal { committee, tallies });
    }

    fn certify_appealed(&mut self) {
        let Some(mut appeal) = self.appeals.current.take() else { return };
        let mut signed = Vec::new();
        for (sequence, tally) in &mut appeal.tallies {
            if let Some(checkpoint) = self.own(*sequence)
                && let Some(signature) = tally.certify(&checkpoint, &appeal.committee, self.context.signer.verifier())
            {
                signed.push(CertifiedCheckpoint { checkpoint, signature });
            }
        }
        for certified in signed {
            appeal.tallies.remove(&certified.checkpoint.sequence);
            self.outbox.count(Counter::CheckpointsSignedAgain, 1);
            self.store_signature(&certified);
        }
        self.appeals.current = Some(appeal);
    }

    /// Signs the ancestors of a certified end. It need not have built them: they are final already.
    pub(super) fn hear_appeal(&mut self, from: PublicKey, chain: &[Checkpoint], now: Timestamp) {
        self.appeals.heard.retain(|_, heard| *heard <= now && now < *heard + PAUSE_FOR_A_PEER);
        if self.appeals.heard.contains_key(&from) {
            return;
        }
        self.appeals.heard.insert(from, now);

        let Some(epoch) = chain.first().map(|oldest| oldest.epoch) else { return };
        let Some(end) = EPOCH_ENDS.get(&self.staged, &epoch) else { return };
        let Some(committee) = committee_of(&self.staged, &self.context.first, epoch) else { return };
        if !leads_to(chain, end.checkpoint.previous) {
            return;
        }
        for checkpoint in chain {
            if let Some(signature) = self.signature_on(checkpoint, &committee) {
                let message = PeerMessage::CheckpointSignature { sequence: checkpoint.sequence, signature };
                self.outbox.push(Output::Tell { to: vec![from], message });
            }
        }
    }
}
