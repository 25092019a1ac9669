use cuttlefish_crypto::{Digest, byte_array};
use serde::{Deserialize, Serialize};
use std::fmt;

byte_array!(ObjectId, 32);
byte_array!(
    /// The Merkle root of a policy. A plain account is the root of a single key.
    Address,
    32
);
byte_array!(ObjectDigest, 32);
byte_array!(
    /// Names a transaction, whatever witness comes with it.
    TxDigest,
    32
);
byte_array!(EffectsDigest, 32);
byte_array!(UnlockDigest, 32);
byte_array!(ReceiptDigest, 32);
byte_array!(CheckpointDigest, 32);
byte_array!(
    /// Names an event by its emitter, topic and payload.
    EventKey,
    32
);

impl ObjectId {
    /// The system object that holds the next epoch's committee.
    pub const COMMITTEE: Self = Self([0; 32]);

    /// The id of the object that `transaction` creates at `position`, counted from 0.
    pub fn created_by(transaction: &TxDigest, position: u32) -> Self {
        Self(Digest::of_parts("object-id", &[&transaction.0, &position.to_le_bytes()]).0)
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Version(pub u64);

impl Version {
    pub const GENESIS: Self = Self(1);

    pub fn next(self) -> Self {
        Self(self.0.saturating_add(1))
    }
}

impl fmt::Display for Version {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// One exact state of an object. The digest tells an undone output from another of the same version.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct ObjectRef {
    pub id: ObjectId,
    pub version: Version,
    pub digest: ObjectDigest,
}

impl fmt::Display for ObjectRef {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} (version {})", self.id, self.version)
    }
}
