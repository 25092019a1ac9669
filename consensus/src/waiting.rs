//! Certificates and headers that wait for their links or batches, within a budget for each peer.

use crate::messages::{BatchRef, Certificate, Header, Slot};
use cuttlefish_crypto::{Signers, Timestamp, ValidatorIndex, encoding::encoded_len};
use std::collections::BTreeMap;

const MAX_CERTIFICATES_PER_PEER: usize = 256;
const MAX_HEADERS_PER_PEER: usize = 16;
/// After this many requests an entry is dropped. If an honest peer has it, we will hear of it again.
const MAX_ATTEMPTS: u32 = 8;

/// Whom to ask, and when.
pub(crate) struct Retry {
    /// Whose budget the entry counts against.
    sender: ValidatorIndex,
    /// Those who, if honest, have all that the entry needs.
    pub sources: Signers,
    pub due: Timestamp,
    pub attempts: u32,
}

impl Retry {
    pub fn new(sender: ValidatorIndex, due: Timestamp) -> Self {
        Self { sender, sources: Signers::only(sender), due, attempts: 0 }
    }

    /// Sources take turns.
    pub fn next_source(&mut self) -> ValidatorIndex {
        self.attempts += 1;
        self.sources.iter().cycle().nth(self.attempts as usize).unwrap_or(self.sender)
    }
}

pub(crate) struct WaitingCertificate {
    pub certificate: Certificate,
    /// Its other batches are in storage.
    pub missing: Vec<BatchRef>,
    pub retry: Retry,
}

pub(crate) struct WaitingHeader {
    pub header: Header,
    pub retry: Retry,
}

#[derive(Default)]
pub(crate) struct Waiting {
    pub certificates: BTreeMap<Slot, WaitingCertificate>,
    pub headers: BTreeMap<Slot, WaitingHeader>,
}

impl Waiting {
    /// Over budget, the sender's latest certificate goes: the earlier ones are needed first.
    pub fn add_certificate(&mut self, entry: WaitingCertificate) {
        let sender = entry.retry.sender;
        self.certificates.insert(entry.certificate.header.slot, entry);
        let mut sent = self.certificates.iter().filter(|(_, entry)| entry.retry.sender == sender);
        if let Some((&slot, _)) = sent.nth(MAX_CERTIFICATES_PER_PEER) {
            self.certificates.remove(&slot);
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

    pub fn next_due(&self) -> Option<Timestamp> {
        let certificates = self.certificates.values().map(|entry| entry.retry.due);
        certificates.chain(self.headers.values().map(|entry| entry.retry.due)).min()
    }

    pub fn drop_exhausted(&mut self, now: Timestamp) {
        let is_alive = |retry: &Retry| retry.attempts < MAX_ATTEMPTS || retry.due > now;
        self.certificates.retain(|_, entry| is_alive(&entry.retry));
        self.headers.retain(|_, entry| is_alive(&entry.retry));
    }

    pub fn bytes(&self) -> usize {
        let certificates = self.certificates.values().map(|entry| encoded_len(&entry.certificate));
        certificates.chain(self.headers.values().map(|entry| encoded_len(&entry.header))).sum()
    }
}
