//! Peers' batches that no vote or certificate covers yet. They stay in memory, within a budget for each author.

use crate::messages::{Batch, BatchRef};
use cuttlefish_crypto::{Timestamp, ValidatorIndex};
use std::{
    collections::{BTreeMap, VecDeque},
    time::Duration,
};

const MAX_BATCHES_PER_AUTHOR: usize = 256;
const LIFETIME: Duration = Duration::from_secs(30);

struct Held {
    reference: BatchRef,
    batch: Batch,
    since: Timestamp,
}

#[derive(Default)]
pub(crate) struct Inbox(BTreeMap<ValidatorIndex, VecDeque<Held>>);

impl Inbox {
    pub fn bytes(&self) -> usize {
        self.0.values().map(bytes_of).sum()
    }

    /// Makes room by dropping the same author's oldest batches, which can be fetched again.
    pub fn insert(&mut self, reference: BatchRef, batch: Batch, budget: usize, now: Timestamp) {
        let held = self.0.entry(batch.author).or_default();
        held.push_back(Held { reference, batch, since: now });
        while held.len() > MAX_BATCHES_PER_AUTHOR || bytes_of(held) > budget {
            held.pop_front();
        }
    }

    pub fn contains(&self, author: ValidatorIndex, reference: &BatchRef) -> bool {
        self.0.get(&author).is_some_and(|held| held.iter().any(|held| held.reference == *reference))
    }

    pub fn take(&mut self, author: ValidatorIndex, reference: &BatchRef) -> Option<Batch> {
        let held = self.0.get_mut(&author)?;
        held.remove(held.iter().position(|held| held.reference == *reference)?).map(|held| held.batch)
    }

    pub fn expire(&mut self, now: Timestamp) {
        for held in self.0.values_mut() {
            held.retain(|held| now.since(held.since) < LIFETIME);
        }
    }
}

fn bytes_of(held: &VecDeque<Held>) -> usize {
    held.iter().map(|held| held.reference.size()).sum()
}
