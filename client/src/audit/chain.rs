//! Verifies one validator's epoch ends, checkpoints and their contents.

use super::{
    patience::Patience,
    subject::{Fault, Subject, lacks, require},
};
use crate::Committees;
use cuttlefish_crypto::{Epoch, Verifier};
use cuttlefish_protocol::{
    CertifiedCheckpoint, Checkpoint, CheckpointDigest, Entry,
    wire::{Answer, Query, ValidatorStatus},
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
        let mut patience = Patience::of(&self.subject.client);
        loop {
            let from = self.committees.current().epoch();
            let answer = patience.wait("the ends of epochs", self.subject.ask(Query::EpochEnds { from })).await??;
            let Some(Answer::EpochEnds(ends)) = answer else {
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
                patience.earn_items(1);
                yield_now().await;
            }
        }
    }

    /// The sequence of the newest epoch end that it has proved; 0 if there is none.
    pub fn last_end(&self) -> u64 {
        self.epoch_ends.keys().next_back().copied().unwrap_or(0)
    }

    /// The epoch that starts from the state at a checkpoint, if one does.
    pub fn epoch_after(&self, sequence: u64) -> Option<Epoch> {
        if sequence == 0 { Some(Epoch(0)) } else { Some(self.epoch_ends.get(&sequence)?.epoch.next()) }
    }

    /// Its status, as far as its epoch ends bear that out.
    pub async fn status(&mut self) -> Result<ValidatorStatus, Fault> {
        let status = self.subject.status().await?;
        if status.epoch > self.committees.current().epoch() || status.earliest > self.last_end() + 1 {
            self.follow_epochs().await?;
        }
        // It enters an epoch a moment before the end of the last one is certified.
        let (claimed, proved) = (status.epoch, self.committees.current().epoch());
        require!(claimed <= proved.next(), "it claims to be in epoch {claimed}, but proves only epoch {proved}");
        require!(status.earliest <= self.last_end() + 1, "it claims to have pruned an epoch that has not ended");
        Ok(status)
    }

    /// One verified checkpoint. `None` if it is pruned.
    pub async fn checkpoint(&mut self, sequence: u64) -> Result<Option<Checkpoint>, Fault> {
        if let Some(end) = self.epoch_ends.get(&sequence) {
            return Ok(Some(end.clone()));
        }
        Ok(self.page(sequence, sequence).await?.and_then(|page| page.into_iter().next()))
    }

    /// Some verified checkpoints from `from` on, and none after `last`. `None` if it does not have the first.
    async fn page(&mut self, from: u64, last: u64) -> Result<Option<Vec<Checkpoint>>, Fault> {
        let Some(certified) = self.subject.checkpoints(from).await? else { return self.unsigned(from, last).await };
        let mut page = Vec::new();
        for (sequence, certified) in (from..=last).zip(certified) {
            self.verify(&certified, sequence).await?;
            page.push(certified.checkpoint);
            yield_now().await;
        }
        Ok(Some(page))
    }

    /// An honest validator can lack the signatures of an epoch that has ended. Its end then vouches for them by hash.
    async fn unsigned(&mut self, from: u64, last: u64) -> Result<Option<Vec<Checkpoint>>, Fault> {
        if self.status().await?.earliest > from {
            return Ok(None);
        }
        let Some((_, end)) = self.epoch_ends.range(from..).next() else { return Ok(None) };
        let (mut oldest, mut later) = (end.clone(), Vec::new());
        let mut patience = Patience::of(&self.subject.client);
        while oldest.sequence > from {
            let query = Query::Ancestors { from, last: oldest.sequence - 1 };
            let answer = patience.wait("its checkpoints", self.subject.ask(query)).await??;
            let Some(Answer::Ancestors(ancestors)) = answer else { return Ok(None) };
            require!(!ancestors.is_empty(), "it gives no checkpoint before {}", oldest.sequence);
            for before in ancestors.into_iter().rev() {
                require!(
                    before.digest() == oldest.previous && before.sequence >= from,
                    "its checkpoint {} does not follow the one before",
                    oldest.sequence
                );
                later.push(std::mem::replace(&mut oldest, before));
                patience.earn_items(1);
            }
        }
        later.push(oldest);
        Ok(Some(later.into_iter().rev().take_while(|checkpoint| checkpoint.sequence <= last).collect()))
    }

    /// Passes on each checkpoint up to `last` with its entries, once both are verified.
    pub async fn stream(&mut self, last: u64, out: mpsc::Sender<(Checkpoint, Vec<Entry>)>) -> Result<(), Fault> {
        let subject = self.subject.clone();
        let mut next = self.status().await?.earliest.max(1);
        let mut previous = None;
        'pages: while next <= last && !out.is_closed() {
            let Some(page) = self.page(next, last).await? else {
                (next, previous) = (self.skip_pruned(next).await?, None);
                continue;
            };
            let fetch = |sequence| subject.ask(Query::Contents { sequence });
            let mut contents = stream::iter(next..next + page.len() as u64).map(fetch).buffered(CONTENTS_IN_FLIGHT);
            for checkpoint in page {
                let entries = match contents.next().await.transpose()?.flatten() {
                    Some(Answer::Contents(entries)) => entries,
                    _ => {
                        (next, previous) = (self.skip_pruned(next).await?, None);
                        continue 'pages;
                    }
                };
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
    async fn skip_pruned(&mut self, missing: u64) -> Result<u64, Fault> {
        let earliest = self.status().await?.earliest;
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
