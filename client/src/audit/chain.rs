//! Verifies one validator's epoch ends, checkpoints and their contents.

use super::subject::{Fault, Subject, lacks, require};
use crate::Committees;
use cuttlefish_crypto::Verifier;
use cuttlefish_protocol::{
    CertifiedCheckpoint, Checkpoint, CheckpointDigest, Entry,
    wire::{Answer, Query},
};
use futures_util::{StreamExt, stream};
use std::collections::BTreeMap;
use tokio::{sync::mpsc, task::yield_now};

const CONTENTS_IN_FLIGHT: usize = 4;

pub(super) struct Chain {
    subject: Subject,
    verifier: Verifier,
    committees: Committees,
    /// By sequence.
    epoch_ends: BTreeMap<u64, Checkpoint>,
}

impl Chain {
    pub fn new(subject: Subject, verifier: Verifier) -> Self {
        let committees = Committees::new(subject.client.genesis().first_committee());
        Self { subject, verifier, committees, epoch_ends: BTreeMap::new() }
    }

    /// Verifies every epoch end that the validator has, each by the committee that the one before named.
    pub async fn follow_epochs(&mut self) -> Result<(), Fault> {
        loop {
            let from = self.committees.current().epoch();
            let Some(Answer::EpochEnds(ends)) = self.subject.ask(Query::EpochEnds { from }).await? else {
                return Err(lacks(format_args!("the ends of epochs from {from}")));
            };
            if ends.is_empty() {
                return Ok(());
            }
            for end in ends {
                let epoch = self.committees.current().epoch();
                let verdict = self.committees.advance(&end, &self.verifier);
                verdict.map_err(|cause| Fault::Mismatch(format!("its end of epoch {epoch} does not hold: {cause}")))?;
                self.epoch_ends.insert(end.checkpoint.sequence, end.checkpoint);
                yield_now().await;
            }
        }
    }

    /// One verified checkpoint. `None` if it is pruned.
    pub async fn checkpoint(&mut self, sequence: u64) -> Result<Option<Checkpoint>, Fault> {
        if let Some(end) = self.epoch_ends.get(&sequence) {
            return Ok(Some(end.clone()));
        }
        let Some(page) = self.subject.checkpoints(sequence).await? else { return Ok(None) };
        self.verify(&page[0], sequence).await?;
        Ok(Some(page[0].checkpoint.clone()))
    }

    /// Passes on each checkpoint up to `last` with its entries, once both are verified.
    pub async fn stream(&mut self, last: u64, out: mpsc::Sender<(Checkpoint, Vec<Entry>)>) -> Result<(), Fault> {
        let subject = self.subject.clone();
        let mut next = subject.status().await?.earliest.max(1);
        let mut previous = None;
        'pages: while next <= last {
            let Some(mut page) = subject.checkpoints(next).await? else {
                (next, previous) = (self.skip_pruned(next).await?, None);
                continue;
            };
            page.truncate(usize::try_from(last - next + 1).unwrap_or(usize::MAX));
            let fetch = |sequence| subject.ask(Query::Contents { sequence });
            let mut contents = stream::iter(next..next + page.len() as u64).map(fetch).buffered(CONTENTS_IN_FLIGHT);
            for certified in page {
                let entries = match contents.next().await.transpose()?.flatten() {
                    Some(Answer::Contents(entries)) => entries,
                    _ => {
                        (next, previous) = (self.skip_pruned(next).await?, None);
                        continue 'pages;
                    }
                };
                self.verify(&certified, next).await?;
                let checkpoint = certified.checkpoint;
                self.check_link(previous.as_ref(), &checkpoint)?;
                require!(checkpoint.lists(&entries), "its contents of checkpoint {next} are not those certified");
                (next, previous) = (next + 1, Some(checkpoint.clone()));
                if out.send((checkpoint, entries)).await.is_err() {
                    return Ok(());
                }
                yield_now().await;
            }
        }
        Ok(())
    }

    /// Where to go on, if `missing` has been pruned since the audit began.
    async fn skip_pruned(&self, missing: u64) -> Result<u64, Fault> {
        let earliest = self.subject.status().await?.earliest;
        require!(earliest > missing, "it lacks checkpoint {missing} or its contents, though it has not pruned that");
        Ok(earliest)
    }

    async fn verify(&mut self, certified: &CertifiedCheckpoint, sequence: u64) -> Result<(), Fault> {
        let checkpoint = &certified.checkpoint;
        require!(checkpoint.sequence == sequence, "it gave checkpoint {} for {sequence}", checkpoint.sequence);
        let ends_epoch = checkpoint.next_committee.is_some();
        if checkpoint.epoch > self.committees.current().epoch()
            || ends_epoch && !self.epoch_ends.contains_key(&sequence)
        {
            self.follow_epochs().await?;
        }
        let verdict = self.committees.verify(certified, &self.verifier);
        verdict.map_err(|cause| Fault::Mismatch(format!("its checkpoint {sequence} does not hold: {cause}")))?;
        require!(
            self.epoch_ends.get(&sequence) == ends_epoch.then_some(checkpoint),
            "its checkpoint {sequence} and its list of epoch ends disagree"
        );
        Ok(())
    }

    fn check_link(&self, previous: Option<&Checkpoint>, checkpoint: &Checkpoint) -> Result<(), Fault> {
        let sequence = checkpoint.sequence;
        let (digest, epoch) = match previous.or_else(|| self.epoch_ends.get(&(sequence - 1))) {
            Some(before) if before.next_committee.is_some() => (before.digest(), before.epoch.next()),
            Some(before) => (before.digest(), before.epoch),
            None if sequence == 1 => (CheckpointDigest(self.committees.current().chain().0), Default::default()),
            None => return Ok(()),
        };
        require!(
            (checkpoint.previous, checkpoint.epoch) == (digest, epoch),
            "its checkpoint {sequence} does not follow the one before"
        );
        Ok(())
    }
}
