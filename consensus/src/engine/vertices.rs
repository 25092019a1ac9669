//! Takes in batches and certificates, and grows the DAG with those that are complete.

use super::{Consensus, Recipient, Rejected, require};
use crate::{
    Message, Storage,
    allowance::LOOKUP,
    asked::Want,
    attached::Attached,
    messages::{Batch, BatchRef, Certificate, Header, Slot, Vote},
    storage::Key,
    waiting::{Retry, WaitingCertificate},
};
use bytes::Bytes;
use cuttlefish_crypto::{Signers, ValidatorIndex};
use std::collections::BTreeMap;

/// Charged where a certificate can be made to be verified again and again, as when it pushes out another that waits.
pub(super) const VERIFICATION_COST: usize = 1 << 20;
/// How many certificates wait for the end of a step, to be verified together.
const MAX_QUEUED_CERTIFICATES: usize = 64;

impl<S: Storage> Consensus<S> {
    /// Whether we have the vertex, and so its batches and history.
    pub(super) fn stores(&self, slot: Slot) -> bool {
        if slot.round > self.dag.floor() {
            return self.dag.get(slot).is_some();
        }
        self.unwritten.contains(&slot) || self.storage.get(&Key::Vertex(slot).bytes()).is_some()
    }

    /// What it costs to ask [`Self::stores`] about each of these.
    pub(super) fn lookup_cost(&self, slots: impl IntoIterator<Item = Slot>) -> usize {
        LOOKUP * slots.into_iter().filter(|slot| slot.round <= self.dag.floor()).count()
    }

    pub(super) fn lacking_links(&self, header: &Header) -> Vec<Slot> {
        header.links().filter(|link| !self.stores(*link)).collect()
    }

    pub(super) fn handle_batch(&mut self, from: ValidatorIndex, batch: Batch) -> Result<(), Rejected> {
        let now = self.clock.steady;
        let reference = batch.reference();
        require((1..=self.parameters.max_batch_bytes()).contains(&reference.size()))?;
        // What a certificate names goes straight to storage, where its author cannot crowd it out. It goes there once,
        // however many certificates name it.
        let mut of_its_author = self.waiting.certificates.iter_mut().filter(|(slot, _)| slot.author == batch.author);
        if let Some((slot, entry)) = of_its_author.find(|(_, entry)| entry.missing.contains(&reference)) {
            entry.missing.retain(|missing| *missing != reference);
            self.writes.put(Key::Batch(*slot, reference.digest), &batch);
            self.asked.note_arrival(Want::Batch(*slot, reference.digest), from, now);
        } else if batch.author == from {
            self.inbox.insert(reference, batch, self.parameters.max_inbox_bytes(), now);
        }
        Ok(())
    }

    pub(super) fn handle_vertices(
        &mut self,
        from: ValidatorIndex,
        certificates: Vec<Certificate>,
        batches: Vec<Bytes>,
    ) -> Result<(), Rejected> {
        let mut attached = Attached::new(batches);
        for certificate in certificates {
            let slot = certificate.header.slot;
            self.handle_certificate(from, certificate, Some(&mut attached))?;
            self.note_gap_behind(slot, from);
        }
        Ok(())
    }

    pub(super) fn queue_certificate(&mut self, from: ValidatorIndex, certificate: Certificate) {
        self.arrived.push((from, certificate));
        if self.arrived.len() == MAX_QUEUED_CERTIFICATES {
            self.handle_queued_certificates();
        }
    }

    /// A round's certificates come at about the same time, with the same signers, and one check of them all is cheaper.
    pub(super) fn handle_queued_certificates(&mut self) {
        let arrived = std::mem::take(&mut self.arrived);
        let mut unchecked = BTreeMap::new();
        for (from, Certificate { header, signature }) in &arrived {
            // Those that honest authors have just assembled. Any other may be dropped unverified, or be charged for.
            let slot = header.slot;
            let is_usual = slot.author == *from && self.ballots.header(slot) == Some(header);
            let is_new = self.dag.get(slot).is_none() && !self.waiting.certificates.contains_key(&slot);
            if is_usual && is_new && !self.forgers.contains(*from) && self.committee.is_quorum(signature.signers()) {
                unchecked.entry(slot).or_insert((Vote::payload(&self.committee, &header.digest()), signature));
            }
        }
        self.signer.verifier().check_together(&self.committee, unchecked.into_values());
        for (from, certificate) in arrived {
            if self.handle_certificate(from, certificate, None).is_err() {
                self.rejected_messages += 1;
            }
        }
    }

    /// `attached` is given for a certificate that we fetched.
    fn handle_certificate(
        &mut self,
        from: ValidatorIndex,
        certificate: Certificate,
        attached: Option<&mut Attached>,
    ) -> Result<(), Rejected> {
        let now = self.clock.steady;
        let slot = certificate.header.slot;
        if !self.checks.grant(from, self.lookup_cost([slot]), now) || self.stores(slot) {
            return Ok(());
        }
        require(certificate.header.is_well_formed(&self.committee, &self.parameters))?;
        if self.is_beyond_window(slot.round) {
            self.note_claim(from, slot.round, Signers::only(slot.author));
            return Ok(());
        }
        if !self.waiting.certificates.contains_key(&slot) {
            let lookups = self.lookup_cost(certificate.header.links());
            let verification = if self.waiting.is_full(from) { VERIFICATION_COST } else { 0 };
            if !self.checks.grant(from, lookups + verification, now) {
                return Ok(());
            }
            self.verify_certificate(from, &certificate)?;
        }
        let lacking = match self.waiting.certificates.get(&slot) {
            Some(entry) => entry.lacking.clone(),
            None => self.lacking_links(&certificate.header),
        };
        self.accept_certificate(from, certificate, lacking, attached);
        Ok(())
    }

    pub(super) fn verify_certificate(
        &mut self,
        from: ValidatorIndex,
        certificate: &Certificate,
    ) -> Result<(), Rejected> {
        require(!self.forgers.contains(from))?;
        let payload = Vote::payload(&self.committee, &certificate.header.digest());
        if self.committee.is_quorum(certificate.signature.signers()) {
            self.signer.verifier().check_together(&self.committee, [(payload, &certificate.signature)]);
        }
        if self.signer.verifier().verify_quorum(&self.committee, &payload, &certificate.signature).is_err() {
            self.forgers.insert(from);
            return Err(Rejected);
        }
        Ok(())
    }

    /// Stores the vertex, or lets it wait. If one already waits in its slot, that is the one meant; otherwise the
    /// certificate must have been verified.
    pub(super) fn accept_certificate(
        &mut self,
        from: ValidatorIndex,
        certificate: Certificate,
        lacking: Vec<Slot>,
        mut attached: Option<&mut Attached>,
    ) {
        let now = self.clock.steady;
        let slot = certificate.header.slot;
        self.asked.note_arrival(Want::Vertex(slot), from, now);
        let mut entry = match self.waiting.certificates.remove(&slot) {
            Some(entry) => entry,
            None => self.new_entry(from, certificate, lacking),
        };
        entry.retry.add_sources(Signers::only(from), now + self.parameters.fetch_delay());
        for reference in std::mem::take(&mut entry.missing) {
            let at_hand = self.inbox.take(slot.author, &reference);
            match at_hand.or_else(|| attached.as_mut()?.take(slot.author, &reference)) {
                Some(batch) => {
                    self.writes.put(Key::Batch(slot, reference.digest), &batch);
                    self.asked.note_arrival(Want::Batch(slot, reference.digest), from, now);
                }
                None => entry.missing.push(reference),
            }
        }
        if attached.is_some() && entry.retry.attempts == 0 {
            entry.retry.due = now;
        }
        if entry.is_complete() {
            self.insert_vertex(entry.certificate);
        } else {
            self.waiting.add_certificate(entry);
        }
    }

    fn new_entry(&self, from: ValidatorIndex, certificate: Certificate, lacking: Vec<Slot>) -> WaitingCertificate {
        let header = &certificate.header;
        let stored = self.ballots.header(header.slot).map_or(&[][..], |voted| &voted.batches);
        let missing: Vec<BatchRef> = header.batches.iter().filter(|batch| !stored.contains(batch)).copied().collect();
        let retry = Retry::new(from, self.first_fetch(header.slot.author, &lacking, &missing));
        WaitingCertificate { certificate, lacking, missing, retry }
    }

    /// Links point to earlier rounds, so one ascending pass is enough.
    pub(super) fn insert_ready_vertices(&mut self) {
        for slot in Vec::from_iter(self.waiting.certificates.keys().copied()) {
            if self.waiting.certificates.get(&slot).is_some_and(WaitingCertificate::is_complete)
                && let Some(entry) = self.waiting.certificates.remove(&slot)
            {
                self.insert_vertex(entry.certificate);
            }
        }
    }

    /// A vertex at or below the floor is only stored, for peers that will need it to check our history.
    pub(super) fn insert_vertex(&mut self, certificate: Certificate) {
        let now = self.clock.steady;
        let slot = certificate.header.slot;
        self.writes.put(Key::Vertex(slot), &certificate);
        self.unwritten.insert(slot);
        self.waiting.note_stored(slot);
        self.asked.note_arrival(Want::Vertex(slot), self.me, now);
        self.ballots.close_tally(slot);
        self.catch_up.note_stored(slot);
        // Whoever assembled our certificate, peers expect it from us.
        let is_ours = slot.author == self.me && self.proposer.certified(slot.round, now);
        if is_ours || self.could_stay_hidden(slot) {
            self.send(Recipient::Others, Message::Certificate(certificate.clone()));
        }
        if slot.round > self.dag.floor() {
            self.add_to_dag(certificate.header);
        }
    }

    /// Whether a vertex is so late that our headers may never link it, while a header that gets our vote still can.
    /// A chain of those would grow unseen by the peers that its author leaves out.
    fn could_stay_hidden(&self, slot: Slot) -> bool {
        let Some(max_age) = self.parameters.max_link_age else { return false };
        let floor = self.dag.floor();
        let is_late = slot.round <= floor || slot.round + max_age / 2 < self.dag.highest_round();
        is_late && slot.round.saturating_add(max_age) > floor && !planted!(AncestryLinkByLink)
    }

    pub(super) fn add_to_dag(&mut self, header: Header) {
        self.note_header(&header);
        self.dag.insert(header);
    }
}
