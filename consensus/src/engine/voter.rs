//! Votes for peers' headers, and gathers votes into certificates.

use super::{Consensus, Recipient, Rejected, require, server::Request};
use crate::{
    Message, Storage,
    asked::Want,
    messages::{Header, Slot, Vote, transfer_time},
    storage::Key,
    waiting::{Retry, WaitingHeader},
};
use cuttlefish_crypto::{CommitteeSignature, Signers, ValidatorIndex, encoding::encoded_len};

/// Fits one validator's signature in either scheme.
const MAX_VOTE_SIGNATURE_BYTES: usize = 128;

impl<S: Storage> Consensus<S> {
    /// The author's signature is not checked here: the transport vouches for the sender.
    pub(super) fn handle_proposal(
        &mut self,
        from: ValidatorIndex,
        header: Header,
        signature: CommitteeSignature,
    ) -> Result<(), Rejected> {
        let slot = header.slot;
        require(slot.author == from && header.is_well_formed(&self.committee, &self.parameters))?;
        if self.is_beyond_window(slot.round) {
            self.note_claim(from, slot.round - 1, header.parents);
            return Ok(());
        }
        if slot.round <= self.dag.floor() {
            return Ok(());
        }
        if self.broadcasts_votes() {
            self.handle_vote(from, Vote { slot, digest: header.digest(), signature })?;
        }
        if let Some(chosen) = self.ballots.header(slot) {
            require(*chosen == header)?;
            self.send_vote(slot, Recipient::One(from));
        } else if self.dag.get(slot).is_some() {
            self.handle_request(from, Request::Certificate(slot));
        } else if !self.waiting.headers.contains_key(&slot)
            && self.checks.grant(from, self.lookup_cost(header.links()), self.clock.steady)
        {
            let lacking = self.lacking_links(&header);
            // Only its author has its batches, and sends them unasked.
            let due = self.first_fetch(from, &lacking, &[]) + transfer_time(&self.inbox.absent(&header));
            self.waiting.add_header(WaitingHeader { header, lacking, retry: Retry::new(from, due) });
        }
        Ok(())
    }

    pub(super) fn handle_vote(&mut self, from: ValidatorIndex, vote: Vote) -> Result<(), Rejected> {
        let slot = vote.slot;
        require(vote.signature.signers() == Signers::only(from) && !self.forgers.contains(from))?;
        require(
            encoded_len(&vote.signature) <= MAX_VOTE_SIGNATURE_BYTES && self.committee.member(slot.author).is_some(),
        )?;
        let is_open =
            slot.round > self.dag.floor() && !self.is_beyond_window(slot.round) && self.dag.get(slot).is_none();
        if is_open && (slot.author == self.me || self.broadcasts_votes()) {
            self.ballots.count(from, vote);
        }
        Ok(())
    }

    pub(super) fn vote_for_ready_headers(&mut self) {
        let mut voted = Vec::new();
        for slot in Vec::from_iter(self.waiting.headers.keys().copied()) {
            let is_certified = self.dag.get(slot).is_some() || self.waiting.certificates.contains_key(&slot);
            if is_certified || slot.round <= self.dag.floor() {
                self.waiting.headers.remove(&slot);
            } else if self.is_ready(&self.waiting.headers[&slot])
                && let Some(entry) = self.waiting.headers.remove(&slot)
            {
                self.cast_ballot(entry.header);
                voted.push(slot);
            }
        }
        let to_all = !voted.is_empty() && self.broadcasts_votes() && self.wants_short_rounds();
        for slot in voted {
            self.send_vote(slot, if to_all { Recipient::Others } else { Recipient::One(slot.author) });
        }
    }

    /// A vote takes its batches out of the inbox, so one copy of a batch earns one vote.
    fn is_ready(&self, WaitingHeader { header, lacking, .. }: &WaitingHeader) -> bool {
        lacking.is_empty() && header.batches.iter().all(|batch| self.inbox.contains(header.slot.author, batch))
    }

    fn cast_ballot(&mut self, header: Header) {
        let slot = header.slot;
        for reference in &header.batches {
            let batch = self.inbox.take(slot.author, reference).expect("a ready header's batches are in the inbox");
            self.writes.put(Key::Batch(slot, reference.digest), &batch);
            self.asked.note_arrival(Want::Batch(slot, reference.digest), slot.author, self.clock.steady);
        }
        self.writes.put(Key::Ballot(slot), &header);
        if !planted!(VoteBeforeSync) {
            self.writes.sync = true;
        }
        self.note_header(&header);
        self.ballots.cast(header);
    }

    fn send_vote(&mut self, slot: Slot, recipient: Recipient) {
        let Some(vote) = self.ballots.own_vote(slot, &self.committee, &self.signer) else { return };
        if self.broadcasts_votes() && self.dag.get(slot).is_none() {
            self.ballots.count(self.me, vote.clone());
        }
        self.send(recipient, Message::Vote(vote));
    }

    /// Whether the DAG grew.
    pub(super) fn assemble_certificates(&mut self) -> bool {
        let known_forgers = self.forgers.len();
        let certificates = self.ballots.certify(&self.committee, self.signer.verifier(), &mut self.forgers);
        self.rejected_messages += (self.forgers.len() - known_forgers) as u64;
        let grew = !certificates.is_empty();
        for certificate in certificates {
            // We voted for it, so we store its batches and links.
            self.insert_vertex(certificate);
        }
        grew
    }

    fn broadcasts_votes(&self) -> bool {
        self.committee.size() <= self.parameters.vote_broadcast_limit
    }
}
