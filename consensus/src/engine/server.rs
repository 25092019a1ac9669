//! Answers peers' requests from storage, within an allowance for each peer.

use super::{Consensus, Recipient};
use crate::{
    Message, Storage,
    messages::{Batch, BatchRef, Certificate, MAX_FETCH, Slot},
    storage::{Key, read, read_from},
};
use bytes::Bytes;
use cuttlefish_crypto::{Digest, Signers, Timestamp, ValidatorIndex, encoding::encoded_len};
use std::{collections::BTreeMap, time::Duration};

const ALLOWANCE_BYTES: usize = 8 << 20;
const ALLOWANCE_PERIOD: Duration = Duration::from_millis(100);
/// Charged for each request, so that those which find nothing are limited too.
const REQUEST_BYTES: usize = 128 << 10;

#[derive(Default)]
pub(super) struct Allowances {
    renewal: Timestamp,
    spent: BTreeMap<ValidatorIndex, usize>,
}

impl Allowances {
    /// The last grant may overdraw, so that a batch of any size can be served.
    fn grant(&mut self, peer: ValidatorIndex, bytes: usize, now: Timestamp) -> bool {
        if now >= self.renewal {
            *self = Self { renewal: now + ALLOWANCE_PERIOD, spent: BTreeMap::new() };
        }
        let spent = self.spent.entry(peer).or_default();
        let granted = *spent < ALLOWANCE_BYTES;
        *spent = spent.saturating_add(bytes);
        granted
    }
}

impl<S: Storage> Consensus<S> {
    pub(super) fn serve(&mut self, peer: ValidatorIndex, vertices: &[Slot], batches: &[(Slot, Digest)]) {
        let now = self.clock.steady;
        if !self.allowances.grant(peer, REQUEST_BYTES, now) {
            return;
        }
        let found =
            vertices.iter().take(MAX_FETCH).filter_map(|slot| read(&self.storage, Key::Vertex(*slot))).collect();
        self.send_vertices(peer, found);
        for (slot, digest) in batches.iter().take(MAX_FETCH) {
            let Some(batch) = read::<Batch>(&self.storage, Key::Batch(*slot, *digest)) else { continue };
            if !self.allowances.grant(peer, batch.reference_with(*digest).size(), now) {
                break;
            }
            self.send(Recipient::One(peer), Message::Batch(batch));
        }
    }

    pub(super) fn serve_history(&mut self, peer: ValidatorIndex, from: u64, held: &[Signers]) {
        if from > self.dag.highest_round() || !self.allowances.grant(peer, REQUEST_BYTES, self.clock.steady) {
            return;
        }
        // Rounds that the peer has in full, or nearly, must not use up the scan.
        let skipped = held.iter().map(|authors| authors.len()).sum::<usize>().min(16 * self.committee.size());
        let mut found: Vec<Certificate> = read_from(&self.storage, Key::Vertex, from, skipped + MAX_FETCH);
        found.retain(|certificate| {
            let Slot { round, author } = certificate.header.slot;
            !usize::try_from(round - from).ok().and_then(|at| held.get(at)).is_some_and(|held| held.contains(author))
        });
        self.send_vertices(peer, found);
    }

    /// Sends as many as fit with their batches. A first vertex that is too large goes bare.
    fn send_vertices(&mut self, peer: ValidatorIndex, found: Vec<Certificate>) {
        let (mut certificates, mut batches, mut bytes) = (Vec::new(), Vec::new(), 0);
        for certificate in found.into_iter().take(MAX_FETCH) {
            let header = &certificate.header;
            let size = encoded_len(&certificate) + header.batches.iter().map(BatchRef::size).sum::<usize>();
            if bytes + size > self.parameters.max_reply_bytes() || batches.len() + header.batches.len() > MAX_FETCH {
                if certificates.is_empty() {
                    certificates.push(certificate);
                }
                break;
            }
            bytes += size;
            let keys = header.batches.iter().map(|batch| Key::Batch(header.slot, batch.digest).bytes());
            batches.extend(keys.filter_map(|key| self.storage.get(&key)).map(Bytes::from));
            certificates.push(certificate);
        }
        if !certificates.is_empty() && self.allowances.grant(peer, bytes, self.clock.steady) {
            self.send(Recipient::One(peer), Message::Vertices { certificates, batches });
        }
    }
}
