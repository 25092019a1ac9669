//! Builds our header, and repeats it until it is certified.

use super::{Consensus, Recipient};
use crate::{
    Message, Storage,
    messages::{Header, Slot},
    pacer::Pacer,
    patience::Patience,
    storage::Key,
};
use cuttlefish_crypto::Timestamp;
use std::collections::BTreeMap;

struct Resend {
    /// `None` if that was before a restart.
    first_sent: Option<Timestamp>,
    due: Timestamp,
    attempts: u32,
}

#[derive(Default)]
pub(super) struct Proposer {
    pub demand_since: Option<Timestamp>,
    /// Until then an urgent item is expected. Any one ends that, so a busy leader holds its header only briefly.
    pub expecting_until: Timestamp,
    /// Until then more urgent items are likely.
    pub alert_until: Timestamp,
    /// The highest round that we have a header in.
    pub own_round: u64,
    /// The highest round that anyone has a usable header in.
    pub seen_round: u64,
    /// The highest round with a quorum of vertices, and since when.
    pub quorum: (u64, Timestamp),
    pub pacer: Pacer,
    pub patience: Patience,
    uncertified: BTreeMap<u64, Resend>,
}

impl Proposer {
    pub fn observe_quorum(&mut self, round: u64, now: Timestamp) {
        if round > self.quorum.0 {
            self.quorum = (round, now);
        }
    }

    pub fn await_votes(&mut self, round: u64, first_sent: Option<Timestamp>, resend: Timestamp) {
        self.uncertified.insert(round, Resend { first_sent, due: resend, attempts: 0 });
    }

    /// Says whether we were waiting for that.
    pub fn certified(&mut self, round: u64, now: Timestamp) -> bool {
        let Some(resend) = self.uncertified.remove(&round) else { return false };
        if let Some(sent) = resend.first_sent {
            self.patience.note_round_trip(now.since(sent));
        }
        true
    }

    pub fn raise_floor(&mut self, floor: u64) {
        self.uncertified = self.uncertified.split_off(&(floor + 1));
    }

    pub fn resend_at(&mut self, now: Timestamp) {
        self.uncertified.values_mut().for_each(|resend| resend.due = now);
    }

    pub fn next_resend(&self) -> Option<Timestamp> {
        self.uncertified.values().map(|resend| resend.due).min()
    }
}

impl<S: Storage> Consensus<S> {
    /// Takes note of a header whose links and batches we store.
    pub(super) fn note_header(&mut self, header: &Header) {
        let slot = header.slot;
        self.proposer.seen_round = self.proposer.seen_round.max(slot.round);
        if slot.author == self.me {
            self.proposer.own_round = self.proposer.own_round.max(slot.round);
        }
        if header.is_urgent() && !self.dag.is_ordered(slot) {
            self.urgent.insert(slot);
        }
    }

    fn weak_links(&self, round: u64) -> Vec<Slot> {
        let Some(max_age) = self.parameters.max_link_age else { return self.dag.stragglers(round - 1) };
        let mut tips = self.dag.unreached_tips(round - 1, round.saturating_sub(max_age));
        if planted!(AncestryLinkByLink) {
            tips.retain(|tip| self.dag.get(*tip).is_some_and(|header| !header.batches.is_empty()));
        }
        tips
    }

    pub(super) fn propose_if_due(&mut self) -> bool {
        let now = self.clock.steady;
        let Some((round, _)) = self.next_proposal().filter(|(_, due)| *due <= now) else { return false };
        let slot = Slot { round, author: self.me };
        let (parents, weak_links) = (self.dag.authors(round - 1), self.weak_links(round));
        self.worker.seal();
        self.spread_batches();
        let mut batches = Vec::new();
        for sealed in self.worker.propose(round) {
            self.writes.put(Key::Batch(slot, sealed.reference.digest), &sealed.batch);
            batches.push(sealed.reference);
        }
        let header = Header { slot, timestamp: self.clock.wall, parents, weak_links, batches };
        self.writes.put(Key::Ballot(slot), &header);
        self.writes.sync = true;
        self.note_header(&header);
        self.ballots.cast(header);
        self.proposer.pacer.proposed(now, &self.parameters);
        self.proposer.await_votes(round, Some(now), now + self.parameters.backoff(1));
        if let Some(proposal) = self.proposal(slot) {
            self.send(Recipient::Others, proposal);
        }
        true
    }

    pub(super) fn spread_batches(&mut self) {
        for batch in self.worker.spread(&self.parameters) {
            self.send(Recipient::Others, Message::Batch(batch));
        }
    }

    /// Headers of past rounds are repeated too: a peer may have committed on the strength of one.
    pub(super) fn resend_proposals(&mut self) {
        let (now, mut due) = (self.clock.steady, Vec::new());
        for (round, resend) in self.proposer.uncertified.iter_mut().filter(|(_, resend)| resend.due <= now) {
            resend.attempts = resend.attempts.saturating_add(1);
            resend.due = now + self.parameters.backoff(resend.attempts);
            due.push(Slot { round: *round, author: self.me });
        }
        for slot in due {
            let Some(proposal) = self.proposal(slot) else { continue };
            let skipped = self.ballots.voters(slot).union(self.disconnected);
            for peer in self.committee.indices().filter(|peer| !skipped.contains(*peer)) {
                self.send(Recipient::One(peer), proposal.clone());
            }
        }
    }

    /// Signs our header and counts that vote.
    fn proposal(&mut self, slot: Slot) -> Option<Message> {
        let vote = self.ballots.own_vote(slot, &self.committee, &self.signer)?;
        let proposal =
            Message::Proposal { header: self.ballots.header(slot)?.clone(), signature: vote.signature.clone() };
        self.ballots.count(self.me, vote);
        Some(proposal)
    }
}
