//! The encoded batches that came in one reply.

use crate::messages::{Batch, BatchRef};
use bytes::Bytes;
use cuttlefish_crypto::{Digest, ValidatorIndex, encoding::decode};
use std::collections::BTreeMap;

/// Each copy can be taken once. A batch that many certificates name is then stored only as often as it was sent.
#[derive(Default)]
pub(crate) struct Attached(BTreeMap<Digest, Vec<Bytes>>);

impl Attached {
    pub fn new(batches: Vec<Bytes>) -> Self {
        let mut attached = Self::default();
        for encoded in batches {
            attached.0.entry(Batch::digest_of_encoded(&encoded)).or_default().push(encoded);
        }
        attached
    }

    pub fn bytes(&self) -> usize {
        self.0.values().flatten().map(Bytes::len).sum()
    }

    pub fn take(&mut self, author: ValidatorIndex, reference: &BatchRef) -> Option<Batch> {
        let batch: Batch = decode(&self.0.get_mut(&reference.digest)?.pop()?).ok()?;
        (batch.author == author && batch.reference_with(reference.digest) == *reference).then_some(batch)
    }
}
