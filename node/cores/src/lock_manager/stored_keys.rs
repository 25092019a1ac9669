//! Which refs may have a row among the stored holds. Nearly none has, and looking in the store for each would be half
//! of the lock manager's reads.

use crate::store::{Store, schema::HOLDS};
use cuttlefish_crypto::Epoch;
use cuttlefish_protocol::ObjectDigest;

const BITS: usize = 1 << 20;

/// One bit for many refs. A wrong "maybe" costs only the read.
pub(super) struct StoredKeys(Vec<u64>);

impl StoredKeys {
    pub fn of(store: &dyn Store, epoch: Epoch) -> Self {
        let mut keys = Self(vec![0; BITS / 64]);
        HOLDS.scan(store, &epoch, &[], |key, _| {
            keys.insert(ObjectDigest(*key.last_chunk().expect("the store is corrupt: a hold's key is too short")));
            true
        });
        keys
    }

    pub fn insert(&mut self, key: ObjectDigest) {
        let (word, bit) = place_of(key);
        self.0[word] |= bit;
    }

    pub fn may_contain(&self, key: ObjectDigest) -> bool {
        let (word, bit) = place_of(key);
        self.0[word] & bit != 0
    }
}

fn place_of(ObjectDigest([a, b, c, ..]): ObjectDigest) -> (usize, u64) {
    let place = u32::from_le_bytes([a, b, c, 0]) as usize % BITS;
    (place / 64, 1 << (place % 64))
}
