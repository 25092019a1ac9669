use crate::{
    CheckpointDigest, Effects, EffectsDigest, EventKey, Invalid, Receipt, ReceiptDigest, StateSummary, TxDigest,
    UnlockDigest, execution::Action,
};
use cuttlefish_crypto::{
    Committee, CommitteeSignature, Digest, Epoch, Payload, Roster, Timestamp, Verifier,
    merkle::{MerklePath, MerkleTree},
};
use serde::{Deserialize, Serialize};

/// One step of the settled history.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub enum Entry {
    Transaction { action: Action, effects: Effects },
    Unlock(Receipt),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum EntryId {
    Transaction(TxDigest),
    Unlock(UnlockDigest),
}

/// A leaf of a checkpoint's Merkle tree.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Fact {
    Effects(EffectsDigest),
    Event(EventKey),
    Receipt(ReceiptDigest),
}

impl Entry {
    pub fn id(&self) -> EntryId {
        match self {
            Self::Transaction { effects, .. } => EntryId::Transaction(effects.transaction),
            Self::Unlock(receipt) => EntryId::Unlock(receipt.request),
        }
    }

    /// Its effects and then its events, or its receipt.
    pub fn facts(&self) -> Vec<Fact> {
        match self {
            Self::Transaction { effects, .. } => {
                let events = effects.events.iter().map(|event| Fact::Event(event.key()));
                [Fact::Effects(effects.digest())].into_iter().chain(events).collect()
            }
            Self::Unlock(receipt) => vec![Fact::Receipt(receipt.digest())],
        }
    }
}

impl Fact {
    pub fn tree(facts: &[Self]) -> MerkleTree {
        MerkleTree::new(facts.iter().map(Self::leaf))
    }

    fn leaf(&self) -> Digest {
        Digest::of("fact", self)
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Checkpoint {
    pub epoch: Epoch,
    /// From 1; the genesis state counts as 0.
    pub sequence: u64,
    /// For the first checkpoint, the chain id.
    pub previous: CheckpointDigest,
    /// The consensus commit's time.
    pub timestamp: Timestamp,
    /// The Merkle root of its entries' facts, in order.
    pub root: Digest,
    /// Transactions settled since genesis, no-ops included.
    pub transactions: u64,
    /// The state after its last entry.
    pub state: StateSummary,
    /// Set in an epoch's last checkpoint, and only there.
    pub next_committee: Option<Roster>,
}

impl Checkpoint {
    pub fn digest(&self) -> CheckpointDigest {
        CheckpointDigest(Digest::of("checkpoint", self).0)
    }

    /// What validators sign, always with BLS.
    pub fn payload(&self, committee: &Committee) -> Payload {
        Payload::new(committee, "checkpoint-signature", &Digest(self.digest().0)).bls()
    }

    /// Whether these are exactly its entries.
    pub fn lists(&self, entries: &[Entry]) -> bool {
        let is_whole = |entry: &Entry| match entry {
            Entry::Transaction { action, effects } => action.digest() == effects.transaction,
            Entry::Unlock(_) => true,
        };
        let facts: Vec<_> = entries.iter().flat_map(Entry::facts).collect();
        entries.iter().all(is_whole) && Fact::tree(&facts).root() == self.root
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct CertifiedCheckpoint {
    pub checkpoint: Checkpoint,
    pub signature: CommitteeSignature,
}

impl CertifiedCheckpoint {
    pub fn verify(&self, committee: &Committee, verifier: &Verifier) -> Result<(), Invalid> {
        Invalid::unless_for(committee, committee.chain(), self.checkpoint.epoch)?;
        Ok(verifier.verify_quorum(committee, &self.checkpoint.payload(committee), &self.signature)?)
    }

    /// Checks that this ends the committee's epoch, and gives the next committee.
    pub fn verify_epoch_end(&self, committee: &Committee, verifier: &Verifier) -> Result<Committee, Invalid> {
        let next = self.checkpoint.next_committee.clone().ok_or(Invalid::CommitteeChanges)?;
        self.verify(committee, verifier)?;
        Ok(committee.succeeded_by(next))
    }
}

/// Proof that a certified checkpoint holds a fact.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Inclusion {
    pub checkpoint: CertifiedCheckpoint,
    pub path: MerklePath,
}

impl Inclusion {
    pub fn verify(&self, fact: &Fact, committee: &Committee, verifier: &Verifier) -> Result<(), Invalid> {
        if self.path.root(&fact.leaf()) != self.checkpoint.checkpoint.root {
            return Err(Invalid::NotInCheckpoint);
        }
        self.checkpoint.verify(committee, verifier)
    }
}
