use cuttlefish_crypto::Epoch;
use cuttlefish_protocol::{Certificate, Effects, Inclusion, ObjectId, ObjectRef, Quorum, Receipt, TxDigest};
use serde::Serialize;
use std::fmt;

/// Why effects or a receipt can never be undone. The driver has verified it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Finality {
    /// A quorum signed it in this epoch.
    Quorum { epoch: Epoch, votes: Quorum },
    /// A certified checkpoint holds it.
    Checkpoint(Box<Inclusion>),
}

impl Finality {
    pub fn epoch(&self) -> Epoch {
        match self {
            Self::Quorum { epoch, .. } => *epoch,
            Self::Checkpoint(inclusion) => inclusion.checkpoint.checkpoint.epoch,
        }
    }
}

/// Whether validators ran a transaction at once or in consensus order. They say so, but do not sign it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Path {
    Fast,
    Consensus,
}

impl fmt::Display for Path {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Fast => "fast",
            Self::Consensus => "consensus",
        })
    }
}

/// A final transaction. It may have aborted: see `effects.status`.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Finalized {
    pub effects: Effects,
    pub proof: Finality,
    pub path: Path,
    /// `None` if the validators had run it already.
    pub certificate: Option<Certificate>,
}

/// A settled unlock.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Unlocked {
    pub receipt: Receipt,
    pub proof: Finality,
    /// The final effects of each transaction that spent a key, unless they have been pruned.
    pub effects: Vec<Effects>,
}

impl Unlocked {
    pub fn effects_of(&self, transaction: &TxDigest) -> Option<&Effects> {
        self.effects.iter().find(|effects| effects.transaction == *transaction)
    }

    /// What became of a key: its next version, or `None` if it was deleted.
    pub fn output(&self, id: &ObjectId) -> Option<&ObjectRef> {
        let spend = self.receipt.spends.iter().find(|spend| spend.key.id == *id)?;
        self.effects_of(&spend.transaction)?.output(id)
    }
}
