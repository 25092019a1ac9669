//! Certificates and headers that wait for their links or batches, within a budget for each peer.

use crate::messages::{BatchRef, Certificate, Header, Slot};
use cuttlefish_crypto::{Signers, Timestamp, ValidatorIndex};
use std::collections::BTreeMap;

const MAX_CERTIFICATES_PER_PEER: usize = 256;
const MAX_HEADERS_PER_PEER: usize = 16;
/// After this many requests an entry is dropped. If an honest peer has it, we will hear of it again.
const MAX_ATTEMPTS: u32 = 8;

/// Whom to ask, and when.
pub(crate) struct Retry {
    /// Whose budget the entry counts against.
    sender: ValidatorIndex,
    /// Those who referred to it. If honest, they have all that it needs.
    pub sources: Signers,
    pub due: Timestamp,
    pub attempts: u32,
    /// Every source had an answer overdue when it was last due.
    pub awaits_probe: bool,
}

impl Retry {
    pub fn new(sender: ValidatorIndex, due: Timestamp) -> Self {
        Self { sender, sources: Signers::only(sender), due, attempts: 0, awaits_probe: false }
    }

    /// A new source gets its chance by `due`, without waiting for one that may never answer.
    pub fn add_sources(&mut self, sources: Signers, due: Timestamp) {
        if self.sources.union(sources) != self.sources {
            self.sources = self.sources.union(sources);
            self.attempts = 0;
            if !planted!(AnyoneIsBenched) {
                self.due = self.due.min(due);
            }
        }
    }
}

pub(crate) struct WaitingCertificate {
    pub certificate: Certificate,
    /// Its other links are stored. They are looked up once, since an old one costs a read.
    pub lacking: Vec<Slot>,
    /// Its other batches are in storage.
    pub missing: Vec<BatchRef>,
    pub retry: Retry,
}

impl WaitingCertificate {
    pub fn is_complete(&self) -> bool {
        self.lacking.is_empty() && self.missing.is_empty()
    }
}

pub(crate) struct WaitingHeader {
    pub header: Header,
    pub lacking: Vec<Slot>,
    pub retry: Retry,
}

#[derive(Default)]
pub(crate) struct Waiting {
    pub certificates: BTreeMap<Slot, WaitingCertificate>,
    pub headers: BTreeMap<Slot, WaitingHeader>,
}

impl Waiting {
    /// Over budget, the sender's latest certificate goes: the earlier ones are needed first. If another peer has
    /// referred to it too, it moves to that peer's budget, or a faulty one could push out whatever it relayed first.
    pub fn add_certificate(&mut self, entry: WaitingCertificate) {
        let sender = entry.retry.sender;
        self.certificates.insert(entry.certificate.header.slot, entry);
        let mut sent = self.certificates.iter().filter(|(_, entry)| entry.retry.sender == sender);
        let Some((&slot, _)) = sent.nth(MAX_CERTIFICATES_PER_PEER) else { return };
        let Some(mut latest) = self.certificates.remove(&slot) else { return };
        if let Some(heir) = latest.retry.sources.iter().find(|source| !self.is_full(*source)) {
            latest.retry.sender = heir;
            self.certificates.insert(slot, latest);
        }
    }

    /// Over budget, the author's earliest header goes: the latest is the one that a round waits for.
    pub fn add_header(&mut self, entry: WaitingHeader) {
        let author = entry.header.slot.author;
        self.headers.entry(entry.header.slot).or_insert(entry);
        if let Some(&slot) = self.headers.keys().rev().filter(|slot| slot.author == author).nth(MAX_HEADERS_PER_PEER) {
            self.headers.remove(&slot);
        }
    }

    /// Whether one more certificate from `sender` would push out another.
    pub fn is_full(&self, sender: ValidatorIndex) -> bool {
        self.certificates.len() >= MAX_CERTIFICATES_PER_PEER
            && self.certificates.values().filter(|entry| entry.retry.sender == sender).count()
                >= MAX_CERTIFICATES_PER_PEER
    }

    pub fn note_stored(&mut self, slot: Slot) {
        self.certificates.remove(&slot);
        for (_, entry) in self.certificates.range_mut(slot..) {
            entry.lacking.retain(|link| *link != slot);
        }
        for (_, entry) in self.headers.range_mut(slot..) {
            entry.lacking.retain(|link| *link != slot);
        }
    }

    pub fn next_due(&self) -> Option<Timestamp> {
        let certificates = self.certificates.values().map(|entry| entry.retry.due);
        certificates.chain(self.headers.values().map(|entry| entry.retry.due)).min()
    }

    /// The peer has answered a probe.
    pub fn resume(&mut self, peer: ValidatorIndex, now: Timestamp) {
        let certificates = self.certificates.values_mut().map(|entry| &mut entry.retry);
        for retry in certificates.chain(self.headers.values_mut().map(|entry| &mut entry.retry)) {
            if retry.awaits_probe && retry.sources.contains(peer) {
                retry.due = now;
            }
        }
    }

    pub fn drop_exhausted(&mut self, now: Timestamp) {
        let is_alive = |retry: &Retry| retry.attempts < MAX_ATTEMPTS || retry.due > now;
        self.certificates.retain(|_, entry| is_alive(&entry.retry));
        self.headers.retain(|_, entry| is_alive(&entry.retry));
    }

    pub fn bytes(&self) -> usize {
        let certificates = self.certificates.values().map(|entry| entry.certificate.approximate_bytes());
        certificates.chain(self.headers.values().map(|entry| entry.header.approximate_bytes())).sum()
    }
}
