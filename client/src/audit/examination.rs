//! All the checks of one validator that need no other.

use super::{
    Audited, Supply,
    chain::Chain,
    history::Source,
    listings::Sample,
    patience::Patience,
    replay::Replay,
    state::{Money, Snapshot},
    subject::{Fault, Subject, lacks, require},
};
use cuttlefish_crypto::Verifier;
use cuttlefish_protocol::{
    Checkpoint, Entry, ObjectRef,
    wire::{SnapshotChunk, SnapshotPoint},
};
use tokio::sync::mpsc;

const SNAPSHOT_ATTEMPTS: usize = 3;

pub(super) struct Examination {
    subject: Subject,
    chain: Chain,
    /// The newest checkpoint to verify, fixed early so that an audit ends under load.
    pub last: u64,
    pub audited: Audited,
    pub supply: Option<Supply>,
    /// What it stores, if that is not the certified state.
    wrong_state: Option<Vec<ObjectRef>>,
    pub mismatches: Vec<String>,
    pub gone: bool,
}

impl Examination {
    pub fn new(subject: Subject, verifier: Verifier) -> Self {
        let validator = subject.validator.clone();
        Self {
            chain: Chain::new(subject.clone(), verifier),
            subject,
            last: 0,
            audited: Audited { validator, checkpoints: 0, state_at: None, objects: 0, accounts: 0 },
            supply: None,
            wrong_state: None,
            mismatches: Vec::new(),
            gone: false,
        }
    }

    pub async fn check_epochs(&mut self) {
        let result = self.chain.follow_epochs().await;
        self.note(result);
    }

    pub fn last_end(&self) -> u64 {
        self.chain.last_end()
    }

    /// The verified state at the start of its epoch.
    pub async fn replay_base(&mut self) -> Option<Replay> {
        let result = async {
            let epoch = self.chain.status().await?.epoch;
            let snapshot = Snapshot::open(&self.subject, SnapshotPoint::EpochEnd, &mut self.chain).await?;
            require!(
                self.chain.epoch_after(snapshot.sequence) >= Some(epoch),
                "it gives the state at checkpoint {} as the start of its epoch",
                snapshot.sequence
            );
            let mut state = SnapshotChunk::default();
            let gather = |chunk: SnapshotChunk| {
                state.objects.extend(chunk.objects);
                state.events.extend(chunk.events);
            };
            let sum = snapshot.read(&self.subject, gather).await?;
            if sum.summary() != snapshot.certified {
                return Err(not_certified(&snapshot));
            }
            Ok(Replay::from_state(self.subject.client.chain(), snapshot.sequence, state, sum))
        };
        let result = result.await;
        self.note(result)
    }

    pub async fn check_state(&mut self) {
        let mut result = Err(Fault::SnapshotLost);
        for _ in 0..SNAPSHOT_ATTEMPTS {
            if matches!(result, Err(Fault::SnapshotLost)) {
                result = self.read_state().await;
            }
        }
        self.note(result);
    }

    pub fn source(&mut self, checkpoints: mpsc::Receiver<(Checkpoint, Vec<Entry>)>) -> Source {
        Source {
            validator: self.audited.validator.clone(),
            checkpoints,
            patience: Patience::of(&self.subject.client),
            wrong_state: self.audited.state_at.zip(self.wrong_state.take()),
            count: 0,
        }
    }

    pub async fn check_chain(&mut self, out: mpsc::Sender<(Checkpoint, Vec<Entry>)>) {
        if !self.gone {
            let result = self.chain.stream(self.last, out).await;
            self.note(result);
        }
    }

    async fn read_state(&mut self) -> Result<(), Fault> {
        self.subject.wait_for_backlog().await?;
        let claimed = self.chain.status().await?.certified;
        // Unproved, it could keep the audit skipping "pruned" checkpoints for ever.
        if claimed > 0 {
            self.chain.checkpoint(claimed).await?.ok_or_else(|| lacks("its newest checkpoint"))?;
        }
        self.last = claimed;
        let snapshot = Snapshot::open(&self.subject, SnapshotPoint::Newest, &mut self.chain).await?;
        self.last = self.last.max(snapshot.sequence);

        let (mut money, mut sample) = (Money::default(), Sample::default());
        let count = |chunk: SnapshotChunk| {
            for object in &chunk.objects {
                money.add(object);
                sample.add(object);
            }
        };
        let stored = snapshot.read(&self.subject, count).await?.summary();
        (self.audited.state_at, self.audited.objects) = (Some(snapshot.sequence), stored.objects);
        let (supply, unbalanced) = money.balance(stored.fees, self.subject.client.genesis());
        self.mismatches.extend(unbalanced);
        if stored != snapshot.certified {
            self.note::<()>(Err(not_certified(&snapshot)));
            let mut keys = Vec::new();
            snapshot
                .read(&self.subject, |chunk| keys.extend(chunk.objects.iter().map(|object| object.reference())))
                .await?;
            self.wrong_state = Some(keys);
            return Ok(());
        }
        self.supply = Some(supply);
        self.audited.accounts = sample.check(&self.subject).await?;
        Ok(())
    }

    fn note<T>(&mut self, result: Result<T, Fault>) -> Option<T> {
        match result {
            Ok(value) => return Some(value),
            Err(Fault::Gone) => self.gone = true,
            Err(Fault::SnapshotLost) => self.mismatches.push("it does not keep a snapshot until it is read".into()),
            Err(Fault::Mismatch(message)) if self.mismatches.contains(&message) => {}
            Err(Fault::Mismatch(message)) => self.mismatches.push(message),
        }
        None
    }
}

fn not_certified(snapshot: &Snapshot) -> Fault {
    Fault::Mismatch(format!("its stored state is not the one certified at checkpoint {}", snapshot.sequence))
}
