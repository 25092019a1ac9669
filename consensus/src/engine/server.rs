//! Answers peers' requests from storage, within an allowance for each peer.

use super::{Consensus, Recipient};
use crate::{
    Message, Storage,
    allowance::{Allowances, LOOKUP},
    messages::{Batch, BatchRef, Certificate, MAX_FETCH, MAX_PAGE_BATCHES, MAX_PAGE_SLOTS, Page, Slot},
    storage::{Key, read, read_from},
};
use bytes::Bytes;
use cuttlefish_crypto::{Digest, Signers, Timestamp, ValidatorIndex, encoding::encoded_len};
use std::collections::{BTreeMap, VecDeque};

/// For each peer. Further ones are dropped.
const MAX_QUEUED_REQUESTS: usize = 16;
/// Charged for each request, so that those which look up nothing are limited too.
const REQUEST_COST: usize = 16 << 10;

pub(super) enum Request {
    /// The certificate of a header that its author still repeats.
    Certificate(Slot),
    Vertices(Vec<Slot>),
    Batches(VecDeque<(Slot, Digest)>),
    History {
        from: u64,
        held: Vec<Signers>,
    },
    Page {
        request: u64,
        slots: Vec<Slot>,
    },
}

/// A request that its sender cannot yet afford waits here. Dropping it would cost an honest peer a timeout.
#[derive(Default)]
pub(super) struct Server {
    allowances: Allowances,
    queues: BTreeMap<ValidatorIndex, VecDeque<(Timestamp, Request)>>,
}

impl Server {
    pub fn next_due(&self) -> Option<Timestamp> {
        self.queues.keys().map(|peer| self.allowances.ready_at(*peer)).min()
    }
}

/// Vertices on their way into one message.
struct Reply {
    certificates: Vec<Certificate>,
    batches: Vec<Bytes>,
    /// Bytes and lookups, so that tiny batches fill it too.
    cost: usize,
    max_cost: usize,
    max_batches: usize,
}

impl Reply {
    fn new(max_cost: usize, max_batches: usize) -> Self {
        Self { certificates: Vec::new(), batches: Vec::new(), cost: 0, max_cost, max_batches }
    }

    fn bare_cost(certificate: &Certificate) -> usize {
        LOOKUP + encoded_len(certificate)
    }

    fn whole_cost(certificate: &Certificate) -> usize {
        let batches = &certificate.header.batches;
        Self::bare_cost(certificate) + LOOKUP * batches.len() + batches.iter().map(BatchRef::size).sum::<usize>()
    }

    /// Adds the vertex with its batches, if they fit.
    fn add_whole(&mut self, certificate: &Certificate, storage: &impl Storage) -> bool {
        let header = &certificate.header;
        let cost = self.cost + Self::whole_cost(certificate);
        if cost > self.max_cost || self.batches.len() + header.batches.len() > self.max_batches {
            return false;
        }
        for batch in &header.batches {
            if let Some(encoded) = storage.get(&Key::Batch(header.slot, batch.digest).bytes()) {
                self.batches.push(encoded.into());
            }
        }
        self.certificates.push(certificate.clone());
        self.cost = cost;
        true
    }

    /// Adds the certificate alone, if it fits. The peer then asks for the batches.
    fn add_bare(&mut self, certificate: &Certificate) -> bool {
        let cost = self.cost + Self::bare_cost(certificate);
        if cost > self.max_cost {
            return false;
        }
        self.certificates.push(certificate.clone());
        self.cost = cost;
        true
    }

    /// Leaves a vertex for the next reply, unless no reply could hold its batches.
    fn add_in_order(&mut self, certificate: &Certificate, storage: &impl Storage) -> bool {
        if Self::whole_cost(certificate) > self.max_cost {
            self.add_bare(certificate)
        } else {
            self.add_whole(certificate, storage)
        }
    }
}

impl<S: Storage> Consensus<S> {
    pub(super) fn handle_fetch(&mut self, peer: ValidatorIndex, vertices: Vec<Slot>, batches: Vec<(Slot, Digest)>) {
        if !vertices.is_empty() {
            self.handle_request(peer, Request::Vertices(vertices));
        }
        if !batches.is_empty() {
            self.handle_request(peer, Request::Batches(batches.into_iter().take(MAX_FETCH).collect()));
        }
    }

    pub(super) fn handle_request(&mut self, peer: ValidatorIndex, request: Request) {
        let queue = self.server.queues.entry(peer).or_default();
        if queue.len() < MAX_QUEUED_REQUESTS {
            queue.push_back((self.clock.steady, request));
        }
        self.serve(peer);
    }

    pub(super) fn serve_queued(&mut self) {
        for peer in Vec::from_iter(self.server.queues.keys().copied()) {
            self.serve(peer);
        }
    }

    fn serve(&mut self, peer: ValidatorIndex) {
        let now = self.clock.steady;
        let mut queue = self.server.queues.remove(&peer).unwrap_or_default();
        while self.server.allowances.ready_at(peer) <= now
            && let Some((received, request)) = queue.pop_front()
        {
            // By now the peer has asked another.
            if now.since(received) > self.parameters.page_timeout() {
                continue;
            }
            let cost = match request {
                Request::Certificate(slot) => REQUEST_COST + self.serve_certificate(peer, slot),
                Request::Vertices(slots) => REQUEST_COST + self.serve_vertices(peer, &slots),
                Request::History { from, held } => REQUEST_COST + self.serve_history(peer, from, &held),
                Request::Page { request, slots } => REQUEST_COST + self.serve_page(peer, request, &slots),
                Request::Batches(mut wanted) => {
                    let Some((slot, digest)) = wanted.pop_front() else { continue };
                    if !wanted.is_empty() {
                        queue.push_front((received, Request::Batches(wanted)));
                    }
                    self.serve_batch(peer, slot, digest)
                }
            };
            self.server.allowances.charge(peer, cost, now);
        }
        if !queue.is_empty() {
            self.server.queues.insert(peer, queue);
        }
    }

    /// Gives its cost, as do the methods below.
    fn serve_certificate(&mut self, peer: ValidatorIndex, slot: Slot) -> usize {
        let Some(certificate) = read(&self.storage, Key::Vertex(slot)) else { return LOOKUP };
        let cost = Reply::bare_cost(&certificate);
        self.send(Recipient::One(peer), Message::Certificate(certificate));
        cost
    }

    fn serve_batch(&mut self, peer: ValidatorIndex, slot: Slot, digest: Digest) -> usize {
        let Some(batch) = read::<Batch>(&self.storage, Key::Batch(slot, digest)) else { return LOOKUP };
        let cost = LOOKUP + batch.reference_with(digest).size();
        self.send(Recipient::One(peer), Message::Batch(batch));
        cost
    }

    /// The peer waits for all of these, so one large vertex must not keep the others out. It does not know their sizes,
    /// and would ask again, and ask others, while a reply of more than a page was still on its way.
    fn serve_vertices(&mut self, peer: ValidatorIndex, slots: &[Slot]) -> usize {
        let found: Vec<Certificate> =
            slots.iter().take(MAX_FETCH).filter_map(|slot| read(&self.storage, Key::Vertex(*slot))).collect();
        // Room is kept for the certificates that are still to come.
        let mut kept: usize = found.iter().map(Reply::bare_cost).sum();
        let mut reply = Reply::new(0, MAX_FETCH);
        for certificate in &found {
            kept -= Reply::bare_cost(certificate);
            reply.max_cost = self.parameters.max_page_bytes().saturating_sub(kept);
            if !reply.add_whole(certificate, &self.storage) {
                reply.add_bare(certificate);
            }
        }
        let sent: usize = reply.certificates.iter().map(encoded_len).sum();
        let left_out = found.iter().map(encoded_len).sum::<usize>() - sent;
        LOOKUP * slots.len() + left_out + self.send_vertices(peer, reply)
    }

    /// For peers that do not know pages, or do not yet know that we do.
    fn serve_history(&mut self, peer: ValidatorIndex, from: u64, held: &[Signers]) -> usize {
        if from > self.dag.highest_round() {
            return 0;
        }
        // Rounds that the peer has in full, or nearly, must not use up the scan.
        let skipped = held.iter().map(|authors| authors.len()).sum::<usize>().min(16 * self.committee.size());
        let found: Vec<Certificate> = read_from(&self.storage, Key::Vertex, from, skipped + MAX_FETCH);
        let is_held = |Slot { round, author }: Slot| {
            usize::try_from(round - from).ok().and_then(|at| held.get(at)).is_some_and(|held| held.contains(author))
        };
        let mut reply = Reply::new(self.parameters.own_page_bytes(), MAX_FETCH);
        for certificate in found.iter().filter(|certificate| !is_held(certificate.header.slot)).take(MAX_FETCH) {
            if !reply.add_in_order(certificate, &self.storage) {
                break;
            }
        }
        found.iter().map(Reply::bare_cost).sum::<usize>() + self.send_vertices(peer, reply)
    }

    fn serve_page(&mut self, peer: ValidatorIndex, request: u64, slots: &[Slot]) -> usize {
        let mut reply = Reply::new(self.parameters.own_page_bytes(), MAX_PAGE_BATCHES);
        let mut covered = 0;
        for slot in slots.iter().take(MAX_PAGE_SLOTS) {
            if let Some(certificate) = read(&self.storage, Key::Vertex(*slot))
                && !reply.add_in_order(&certificate, &self.storage)
            {
                break;
            }
            covered += 1;
        }
        let Reply { certificates, batches, cost, .. } = reply;
        let empty_slots = covered - certificates.len();
        let page = Page { request, covered: covered as u32, certificates, batches };
        self.send(Recipient::One(peer), Message::Page(page));
        cost + LOOKUP * empty_slots
    }

    fn send_vertices(&mut self, peer: ValidatorIndex, reply: Reply) -> usize {
        let Reply { certificates, batches, cost, .. } = reply;
        if !certificates.is_empty() {
            self.send(Recipient::One(peer), Message::Vertices { certificates, batches });
        }
        cost
    }
}
