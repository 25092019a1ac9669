//! Peers' batches that no vote or certificate covers yet. They stay in memory, within a budget for each author.

use crate::messages::{Batch, BatchRef, Header};
use cuttlefish_crypto::{Digest, Timestamp, ValidatorIndex};
use std::{collections::BTreeMap, time::Duration};

const MAX_BATCHES_PER_AUTHOR: usize = 256;
const LIFETIME: Duration = Duration::from_secs(30);

struct Held {
    reference: BatchRef,
    batch: Batch,
    since: Timestamp,
}

/// One author's batches, by digest and then by the order in which they came. Waiting headers look here in every step.
type Shelf = BTreeMap<(Digest, u64), Held>;

#[derive(Default)]
pub(crate) struct Inbox {
    shelves: BTreeMap<ValidatorIndex, Shelf>,
    arrivals: u64,
}

impl Inbox {
    pub fn bytes(&self) -> usize {
        self.shelves.values().map(bytes_of).sum()
    }

    /// Makes room by dropping the same author's oldest batches, which can be fetched again.
    pub fn insert(&mut self, reference: BatchRef, batch: Batch, budget: usize, now: Timestamp) {
        self.arrivals += 1;
        let shelf = self.shelves.entry(batch.author).or_default();
        shelf.insert((reference.digest, self.arrivals), Held { reference, batch, since: now });
        while (shelf.len() > MAX_BATCHES_PER_AUTHOR || (bytes_of(shelf) > budget && !planted!(UnweighedBatches)))
            && let Some(&oldest) = shelf.keys().min_by_key(|(_, arrival)| *arrival)
        {
            shelf.remove(&oldest);
        }
    }

    pub fn contains(&self, author: ValidatorIndex, reference: &BatchRef) -> bool {
        self.find(author, reference).is_some()
    }

    /// The header's batches that are not here.
    pub fn absent(&self, header: &Header) -> Vec<BatchRef> {
        header.batches.iter().filter(|batch| !self.contains(header.slot.author, batch)).copied().collect()
    }

    pub fn take(&mut self, author: ValidatorIndex, reference: &BatchRef) -> Option<Batch> {
        let key = self.find(author, reference)?;
        self.shelves.get_mut(&author)?.remove(&key).map(|held| held.batch)
    }

    pub fn expire(&mut self, now: Timestamp) {
        for shelf in self.shelves.values_mut() {
            shelf.retain(|_, held| now.since(held.since) < LIFETIME);
        }
    }

    fn find(&self, author: ValidatorIndex, reference: &BatchRef) -> Option<(Digest, u64)> {
        let (key, held) = self.shelves.get(&author)?.range((reference.digest, 0)..).next()?;
        (held.reference == *reference).then_some(*key)
    }
}

fn bytes_of(shelf: &Shelf) -> usize {
    shelf.values().map(|held| held.reference.size()).sum()
}
