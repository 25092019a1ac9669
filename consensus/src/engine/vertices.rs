//! Takes in batches and certificates, and grows the DAG with those that are complete.

use super::{Consensus, Rejected, require};
use crate::{
    Storage,
    messages::{Batch, BatchRef, Certificate, Header, Slot, Vote},
    storage::Key,
    waiting::{Retry, WaitingCertificate},
};
use bytes::Bytes;
use cuttlefish_crypto::{Digest, Signers, ValidatorIndex, encoding::decode};
use std::collections::BTreeMap;

/// The encoded batches that came in one reply.
type Attached = BTreeMap<Digest, Bytes>;

impl<S: Storage> Consensus<S> {
    /// Whether we have the vertex, and so its batches and history.
    pub(super) fn stores(&self, slot: Slot) -> bool {
        if slot.round > self.dag.floor() {
            return self.dag.get(slot).is_some();
        }
        self.unwritten.contains(&slot) || self.storage.get(&Key::Vertex(slot).bytes()).is_some()
    }

    pub(super) fn handle_batch(&mut self, from: ValidatorIndex, batch: Batch) -> Result<(), Rejected> {
        let reference = batch.reference();
        require((1..=self.parameters.max_batch_bytes()).contains(&reference.size()))?;
        // What a certificate names goes straight to storage, where its author cannot crowd it out.
        let mut is_claimed = false;
        for (slot, entry) in self.waiting.certificates.iter_mut().filter(|(slot, _)| slot.author == batch.author) {
            if let Some(position) = entry.missing.iter().position(|missing| *missing == reference) {
                entry.missing.remove(position);
                self.writes.put(Key::Batch(*slot, reference.digest), &batch);
                is_claimed = true;
            }
        }
        if !is_claimed && batch.author == from {
            self.inbox.insert(reference, batch, self.parameters.max_inbox_bytes(), self.clock.steady);
        }
        Ok(())
    }

    pub(super) fn handle_vertices(
        &mut self,
        from: ValidatorIndex,
        certificates: Vec<Certificate>,
        batches: Vec<Bytes>,
    ) -> Result<(), Rejected> {
        self.catch_up.note_reply(from);
        let attached = batches.into_iter().map(|encoded| (Batch::digest_of_encoded(&encoded), encoded)).collect();
        certificates.into_iter().try_for_each(|certificate| self.handle_certificate(from, certificate, Some(&attached)))
    }

    /// `attached` is given for a certificate that we fetched.
    pub(super) fn handle_certificate(
        &mut self,
        from: ValidatorIndex,
        certificate: Certificate,
        attached: Option<&Attached>,
    ) -> Result<(), Rejected> {
        let slot = certificate.header.slot;
        if self.stores(slot) {
            return Ok(());
        }
        require(certificate.header.is_well_formed(&self.committee, &self.parameters))?;
        if self.is_beyond_window(slot.round) {
            self.note_claim(from, slot.round, Signers::only(slot.author));
            return Ok(());
        }
        let mut entry = match self.waiting.certificates.remove(&slot) {
            Some(entry) => entry,
            None => self.verify_certificate(from, certificate)?,
        };
        entry.retry.sources.insert(from);
        entry.missing.retain(|reference| !self.store_batch(slot, reference, attached));
        if attached.is_some() && entry.retry.attempts == 0 {
            entry.retry.due = self.clock.steady;
        }
        if self.is_complete(&entry) {
            self.insert_vertex(entry.certificate);
        } else {
            self.waiting.add_certificate(entry);
        }
        Ok(())
    }

    fn verify_certificate(
        &mut self,
        from: ValidatorIndex,
        certificate: Certificate,
    ) -> Result<WaitingCertificate, Rejected> {
        require(!self.forgers.contains(from))?;
        let header = &certificate.header;
        let payload = Vote::payload(&self.committee, &header.digest());
        if self.signer.verifier().verify_quorum(&self.committee, &payload, &certificate.signature).is_err() {
            self.forgers.insert(from);
            return Err(Rejected);
        }
        let stored = self.ballots.header(header.slot).map_or(&[][..], |voted| &voted.batches);
        let missing: Vec<_> = header.batches.iter().filter(|batch| !stored.contains(batch)).copied().collect();
        Ok(WaitingCertificate { retry: Retry::new(from, self.first_fetch(&missing)), certificate, missing })
    }

    /// Stores a batch that a certificate names, if it is at hand.
    fn store_batch(&mut self, slot: Slot, reference: &BatchRef, attached: Option<&Attached>) -> bool {
        let matches =
            |batch: &Batch| batch.author == slot.author && batch.reference_with(reference.digest) == *reference;
        let from_reply = || decode(attached?.get(&reference.digest)?).ok().filter(matches);
        let Some(batch) = self.inbox.take(slot.author, reference).or_else(from_reply) else { return false };
        self.writes.put(Key::Batch(slot, reference.digest), &batch);
        true
    }

    fn is_complete(&self, entry: &WaitingCertificate) -> bool {
        entry.missing.is_empty() && entry.certificate.header.links().all(|link| self.stores(link))
    }

    /// Links point to earlier rounds, so one ascending pass is enough.
    pub(super) fn insert_ready_vertices(&mut self) {
        for slot in Vec::from_iter(self.waiting.certificates.keys().copied()) {
            if self.waiting.certificates.get(&slot).is_some_and(|entry| self.is_complete(entry))
                && let Some(entry) = self.waiting.certificates.remove(&slot)
            {
                self.insert_vertex(entry.certificate);
            }
        }
    }

    /// A vertex at or below the floor is only stored, for peers that will need it to check our history.
    pub(super) fn insert_vertex(&mut self, certificate: Certificate) {
        let slot = certificate.header.slot;
        self.writes.put(Key::Vertex(slot), &certificate);
        self.unwritten.insert(slot);
        self.waiting.certificates.remove(&slot);
        self.ballots.close_tally(slot);
        self.catch_up.note_new_vertex();
        if slot.author == self.me {
            self.proposer.certified(slot.round);
        }
        if slot.round > self.dag.floor() {
            self.add_to_dag(certificate.header);
        }
    }

    pub(super) fn add_to_dag(&mut self, header: Header) {
        self.note_header(&header);
        self.dag.insert(header);
    }
}
