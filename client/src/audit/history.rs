//! Lays the validators' chains side by side, and replays the one that they share.

use super::{Mismatch, patience::Patience, replay::Replay, subject::Fault};
use crate::Validator;
use cuttlefish_crypto::encoding::encoded_len;
use cuttlefish_protocol::{
    Checkpoint, Entry, ObjectRef,
    rules::{Rules, UnknownRules},
};
use tokio::sync::mpsc;

/// One validator's verified checkpoints, in sequence.
pub(super) struct Source {
    pub validator: Validator,
    pub checkpoints: mpsc::Receiver<(Checkpoint, Vec<Entry>)>,
    pub patience: Patience,
    /// What it stores at a checkpoint, if that is known to be wrong.
    pub wrong_state: Option<(u64, Vec<ObjectRef>)>,
    pub count: u64,
}

#[derive(Default)]
pub(super) struct History {
    pub replay: Option<Replay>,
    /// The checkpoint whose state the replay began with.
    pub replayed_from: Option<u64>,
    /// A later state to start again from, if no validator gives the history up to it.
    pub fallback: Option<Replay>,
    pub first: Option<u64>,
    pub checkpoints: u64,
    pub transactions: u64,
    pub replayed: u64,
    pub mismatches: Vec<Mismatch>,
    /// Of the epoch that the replay is in.
    pub rules: Option<Result<Rules, UnknownRules>>,
    first_rules: u32,
    previous: Option<Checkpoint>,
}

impl History {
    pub fn new(replay: Option<Replay>, first_rules: u32) -> Self {
        let replayed_from = replay.as_ref().map(|replay| replay.sequence);
        let mut history = Self { replay, replayed_from, first_rules, ..Self::default() };
        history.follow_rules();
        history
    }

    /// Rules that this program does not know end the replay: it could not tell right from wrong under them.
    fn follow_rules(&mut self) {
        let Some(rules) = self.replay.as_ref().and_then(|replay| replay.coming_rules(self.first_rules)) else { return };
        self.rules = Some(rules);
        if rules.is_err() {
            self.replay = None;
        }
    }

    pub async fn compare(&mut self, sources: &mut [Source], progress: &(impl Fn(&str) + Sync)) {
        let mut heads = Vec::new();
        for source in sources.iter_mut() {
            heads.push(self.next_of(source).await);
        }
        self.explain_states(sources);
        while let Some(sequence) = heads.iter().flatten().map(|(checkpoint, _)| checkpoint.sequence).min() {
            let mut agreed: Option<(Validator, Checkpoint)> = None;
            for (source, head) in sources.iter_mut().zip(&mut heads) {
                let Some((checkpoint, entries)) = head.take_if(|(head, _)| head.sequence == sequence) else { continue };
                match &agreed {
                    None => {
                        self.add(&checkpoint, &entries);
                        agreed = Some((source.validator.clone(), checkpoint));
                    }
                    Some((other, theirs)) if *theirs != checkpoint => {
                        let message = format!("its certified checkpoint {sequence} differs from that of {other}");
                        self.mismatches.push(Mismatch { validator: Some(source.validator.clone()), message });
                        // All that follows a fork differs too.
                        source.checkpoints.close();
                        continue;
                    }
                    Some(_) => {}
                }
                source.count += 1;
                *head = self.next_of(source).await;
            }
            self.explain_states(sources);
            if self.checkpoints.is_multiple_of(1000) {
                progress(&format!("verified {} checkpoints", self.checkpoints));
            }
        }
        self.fall_back_before(u64::MAX);
        let reached = self.replay.as_ref().map(|replay| replay.sequence);
        let newest = self.previous.as_ref().map(|newest| newest.sequence);
        if let Some((reached, newest)) = reached.zip(newest).filter(|(reached, newest)| reached < newest) {
            self.fault(format!(
                "the replay stopped at checkpoint {reached} of {newest}: the next was withheld, or pruned during the audit"
            ));
        }
    }

    /// All wait for the slowest, so one that holds them up for too long is left out from then on.
    async fn next_of(&mut self, source: &mut Source) -> Option<(Checkpoint, Vec<Entry>)> {
        match source.patience.wait("its checkpoints", source.checkpoints.recv()).await {
            Ok(next) => {
                let (checkpoint, entries) = next?;
                source.patience.earn_items(1);
                source.patience.earn_bytes(encoded_len(&entries));
                Some((checkpoint, entries))
            }
            Err(fault) => {
                if let Fault::Mismatch(message) = fault {
                    self.mismatches.push(Mismatch { validator: Some(source.validator.clone()), message });
                }
                source.checkpoints.close();
                None
            }
        }
    }

    /// Takes up the fallback if the replay has not reached it, though the checkpoint after it is next.
    fn fall_back_before(&mut self, next: u64) {
        let Some(fallback) = self.fallback.take_if(|fallback| fallback.sequence < next) else { return };
        if self.replay.as_ref().is_some_and(|replay| replay.sequence < fallback.sequence) {
            self.replayed_from = Some(fallback.sequence);
            self.replayed = 0;
            self.replay = Some(fallback);
            self.follow_rules();
        }
    }

    fn add(&mut self, checkpoint: &Checkpoint, entries: &[Entry]) {
        let sequence = checkpoint.sequence;
        let count = entries.iter().filter(|entry| matches!(entry, Entry::Transaction { .. })).count() as u64;
        let previous = self.previous.replace(checkpoint.clone()).filter(|previous| previous.sequence + 1 == sequence);
        let before = previous.map(|previous| previous.transactions).or((sequence == 1).then_some(0));
        if before.is_some_and(|before| before + count != checkpoint.transactions) {
            self.fault(format!("checkpoint {sequence} miscounts the transactions since genesis"));
        }
        self.first.get_or_insert(sequence);
        self.checkpoints += 1;
        self.transactions += count;
        self.fall_back_before(sequence);
        if let Some(replay) = self.replay.as_mut().filter(|replay| replay.sequence + 1 == sequence) {
            match replay.apply(checkpoint, entries) {
                Ok(()) => {
                    self.replayed += count;
                    self.follow_rules();
                }
                Err(message) => {
                    self.replay = None;
                    self.fault(message);
                }
            }
        }
    }

    fn explain_states(&mut self, sources: &mut [Source]) {
        let Some(replay) = &self.replay else { return };
        for source in sources {
            let stored = source.wrong_state.take_if(|(sequence, _)| *sequence == replay.sequence);
            let message = stored.and_then(|(_, stored)| replay.first_difference(&stored));
            self.mismatches
                .extend(message.map(|message| Mismatch { validator: Some(source.validator.clone()), message }));
        }
    }

    fn fault(&mut self, message: String) {
        self.mismatches.push(Mismatch { validator: None, message });
    }
}
