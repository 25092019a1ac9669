//! Asks peers for what we lack: single vertices and batches, or history in bulk.

use super::{Consensus, ROUND_WINDOW, Recipient};
use crate::{
    Message, Storage,
    messages::{BatchRef, MAX_FETCH, Slot},
};
use cuttlefish_crypto::{Digest, Signers, Timestamp, ValidatorIndex};
use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

/// The link speed assumed when judging whether a large batch is late.
const BYTES_PER_MILLISECOND: usize = 16 << 10;

#[derive(Default)]
struct Wants {
    vertices: BTreeSet<Slot>,
    batches: BTreeSet<(Slot, Digest)>,
}

/// A waiting header or certificate whose turn has come.
struct Due {
    slot: Slot,
    peer: ValidatorIndex,
    links: Vec<Slot>,
    batches: Vec<BatchRef>,
}

fn transfer_time(batches: &[BatchRef]) -> Duration {
    Duration::from_millis((batches.iter().map(BatchRef::size).sum::<usize>() / BYTES_PER_MILLISECOND) as u64)
}

impl<S: Storage> Consensus<S> {
    pub(super) fn first_fetch(&self, batches: &[BatchRef]) -> Timestamp {
        self.clock.steady + self.parameters.fetch_delay() + transfer_time(batches)
    }

    pub(super) fn note_claim(&mut self, peer: ValidatorIndex, round: u64, authors: Signers) {
        self.catch_up.note_claim(peer, round, authors, self.clock.steady + self.parameters.fetch_delay());
    }

    pub(super) fn fetch_history(&mut self) {
        if let Some(peer) = self.catch_up.poll(&self.dag, self.clock.steady, &self.parameters) {
            let highest = self.dag.highest_round();
            let from = highest.saturating_sub(ROUND_WINDOW).max(self.dag.floor() + 1);
            let held = (from..=highest).map(|round| self.dag.authors(round)).collect();
            self.send(Recipient::One(peer), Message::FetchHistory { from, held });
        }
    }

    pub(super) fn fetch_missing(&mut self) {
        let mut wants = BTreeMap::<ValidatorIndex, Wants>::new();
        for Due { slot, peer, links, batches } in self.take_due() {
            let wants = wants.entry(peer).or_default();
            wants.batches.extend(batches.iter().map(|batch| (slot, batch.digest)));
            for link in links {
                if let Some(entry) = self.waiting.certificates.get_mut(&link) {
                    entry.retry.sources.insert(peer);
                } else if !self.stores(link) {
                    wants.vertices.insert(link);
                }
            }
        }
        for (peer, Wants { vertices, batches }) in wants {
            if !vertices.is_empty() || !batches.is_empty() {
                let (vertices, batches) = (vertices.into_iter().take(MAX_FETCH), batches.into_iter().take(MAX_FETCH));
                self.send(
                    Recipient::One(peer),
                    Message::Fetch { vertices: vertices.collect(), batches: batches.collect() },
                );
            }
        }
    }

    fn take_due(&mut self) -> Vec<Due> {
        let now = self.clock.steady;
        self.waiting.drop_exhausted(now);
        let headers = self.waiting.headers.values_mut().map(|entry| {
            let absent =
                entry.header.batches.iter().filter(|batch| !self.inbox.contains(entry.header.slot.author, batch));
            (&entry.header, absent.copied().collect(), &mut entry.retry)
        });
        let certificates = self.waiting.certificates.values_mut();
        let certificates =
            certificates.map(|entry| (&entry.certificate.header, entry.missing.clone(), &mut entry.retry));
        let mut due = Vec::new();
        for (header, batches, retry) in certificates.chain(headers).filter(|(_, _, retry)| retry.due <= now) {
            let peer = retry.next_source();
            retry.due = now + self.parameters.backoff(retry.attempts) + transfer_time(&batches);
            due.push(Due { slot: header.slot, peer, links: header.links().collect(), batches });
        }
        due
    }
}
