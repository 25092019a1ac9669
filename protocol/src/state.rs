//! A commitment to the live objects and event keys that each transaction updates in constant time.
//!
//! It is the lattice hash LtHash16: every element expands to 1,024 16-bit lanes, and a set is their sum. The lanes are
//! ChaCha20's stream under the element's digest, which is several times quicker than BLAKE3's long output.
//! Sums wrap, so whoever checks a set against it must refuse repeated elements.

use crate::{Amount, EventKey, Object, execution::Execution};
use cuttlefish_crypto::Digest;
use rand_chacha::{
    ChaCha20Rng,
    rand_core::{Rng, SeedableRng},
};
use serde::{Deserialize, Serialize};

const LANE_BYTES: usize = 2048;

/// The settled state, as a checkpoint states it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct StateSummary {
    pub digest: Digest,
    pub objects: u64,
    /// Their encoded size, which bounds what a peer can send as a snapshot.
    pub object_bytes: u64,
    pub events: u64,
    /// All fees since genesis. With the live coins they make up the supply.
    pub fees: Amount,
}

#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct StateAccumulator {
    #[serde(with = "lanes")]
    lanes: Box<[u8; LANE_BYTES]>,
    objects: u64,
    object_bytes: u64,
    events: u64,
    fees: Amount,
}

impl StateAccumulator {
    /// No objects and no events, after `fees` were collected.
    pub fn empty(fees: Amount) -> Self {
        Self { lanes: Box::new([0; LANE_BYTES]), objects: 0, object_bytes: 0, events: 0, fees }
    }

    pub fn add_object(&mut self, object: &Object) {
        self.mix(b'o', &object.reference().digest.0, u16::wrapping_add);
        self.objects += 1;
        self.object_bytes += object.size() as u64;
    }

    /// Only for a key that is not there yet.
    pub fn add_event(&mut self, key: &EventKey) {
        self.mix(b'e', &key.0, u16::wrapping_add);
        self.events += 1;
    }

    /// Accounts for its objects and fee. Its events are left to the caller, who knows which are new.
    pub fn apply(&mut self, execution: &Execution) {
        for object in &execution.consumed {
            self.mix(b'o', &object.reference().digest.0, u16::wrapping_sub);
            self.objects = self.objects.saturating_sub(1);
            self.object_bytes = self.object_bytes.saturating_sub(object.size() as u64);
        }
        execution.written.iter().for_each(|object| self.add_object(object));
        self.fees = self.fees.saturating_add(execution.effects.fee);
    }

    pub fn summary(&self) -> StateSummary {
        let Self { objects, object_bytes, events, fees, .. } = *self;
        StateSummary { digest: Digest::of_bytes("state", &self.lanes[..]), objects, object_bytes, events, fees }
    }

    fn mix(&mut self, kind: u8, element: &[u8; 32], combine: impl Fn(u16, u16) -> u16) {
        let mut expanded = [0; LANE_BYTES];
        ChaCha20Rng::from_seed(Digest::of_parts("state-element", &[&[kind], element]).0).fill_bytes(&mut expanded);
        for (lane, term) in self.lanes.as_chunks_mut::<2>().0.iter_mut().zip(expanded.as_chunks::<2>().0) {
            *lane = combine(u16::from_le_bytes(*lane), u16::from_le_bytes(*term)).to_le_bytes();
        }
    }
}

impl std::fmt::Debug for StateAccumulator {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.summary().fmt(f)
    }
}

mod lanes {
    use super::LANE_BYTES;
    use cuttlefish_crypto::fixed_bytes;
    use serde::{Deserializer, Serializer};

    pub fn serialize<S: Serializer>(lanes: &[u8; LANE_BYTES], output: S) -> Result<S::Ok, S::Error> {
        fixed_bytes::serialize(lanes, output)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(input: D) -> Result<Box<[u8; LANE_BYTES]>, D::Error> {
        fixed_bytes::deserialize(input).map(Box::new)
    }
}
