//! Decides when to enter a round, builds our header, and repeats it until it is certified.

use super::{Consensus, ROUND_WINDOW, Recipient};
use crate::{
    Message, Storage,
    messages::{Header, Slot, transfer_time},
    pacer::Pacer,
    patience::Patience,
    storage::Key,
};
use cuttlefish_crypto::{Signers, Timestamp};
use std::{collections::BTreeMap, time::Duration};

const MAX_TIMEOUT_GROWTH: u64 = 16;

struct Resend {
    /// `None` if that was before a restart.
    first_sent: Option<Timestamp>,
    due: Timestamp,
    attempts: u32,
}

#[derive(Default)]
pub(super) struct Proposer {
    pub demand: bool,
    /// The highest round that we have a header in.
    own_round: u64,
    /// The highest round that anyone has a usable header in.
    seen_round: u64,
    /// The highest round with a quorum of vertices, and since when.
    quorum: (u64, Timestamp),
    pacer: Pacer,
    pub patience: Patience,
    uncertified: BTreeMap<u64, Resend>,
}

impl Proposer {
    fn observe_quorum(&mut self, round: u64, now: Timestamp) {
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

    pub(super) fn is_hurried(&self) -> bool {
        !self.urgent.is_empty() || self.worker.has_unproposed_urgent()
    }

    fn has_work(&self) -> bool {
        self.proposer.demand
            || self.worker.pending_bytes() > 0
            || self.dag.has_unordered_batches()
            || self.committer.commits < self.gossip.owed_commits
    }

    /// The round of our next header and its time, or `None` while we are idle or cannot propose.
    pub(super) fn next_proposal(&self) -> Option<(u64, Timestamp)> {
        let (complete, since) = self.proposer.quorum;
        let anchor = self.committer.schedule.anchor(&self.committee, complete);
        // We skip rounds that we are late for, except one in which the others wait for us.
        let is_awaited = anchor.is_some_and(|slot| slot.author == self.me) && self.proposer.own_round < complete;
        let round = if is_awaited { complete } else { complete + 1 };
        let is_joining = self.proposer.seen_round >= round;
        let ahead = self.catch_up.peers_beyond(self.dag.highest_round() + ROUND_WINDOW);
        if round <= self.proposer.own_round || !(is_joining || self.has_work()) || self.committee.blocks_quorum(ahead) {
            return None;
        }
        let paced = self.proposer.pacer.next_round(is_joining || self.is_hurried(), &self.parameters);
        match anchor {
            Some(anchor) if !is_awaited && self.is_coming(anchor) => {
                Some((round, paced.max(since + self.wait_for(anchor))))
            }
            _ => Some((round, paced)),
        }
    }

    fn is_coming(&self, anchor: Slot) -> bool {
        self.dag.get(anchor).is_none() && !self.disconnected.contains(anchor.author)
    }

    /// How long we wait for an anchor once its round has a quorum.
    fn wait_for(&self, anchor: Slot) -> Duration {
        let timeout = self.parameters.leader_timeout;
        let grown = |failures: u64| timeout.saturating_mul(failures.min(MAX_TIMEOUT_GROWTH) as u32);
        if !self.parameters.fair_leaders {
            return grown(1 + self.committer.schedule.anchors_before(anchor.round));
        }
        let failures = self.failures_beyond_the_faulty(anchor.round);
        if failures > 0 {
            return grown(failures);
        }
        // Another author may have kept large batches from the leader, who needs them before it can propose.
        let recent = (anchor.round.saturating_sub(2)..anchor.round).flat_map(|round| self.dag.round(round));
        let batches = recent.filter(|header| header.slot.author != anchor.author).flat_map(|header| &header.batches);
        self.proposer.patience.with(anchor.author, transfer_time(batches), &self.committee, &self.parameters)
    }

    /// How many anchors before `round` have failed since their leaders became too many to be all faulty. Only those
    /// show that the network needs longer waits.
    fn failures_beyond_the_faulty(&self, round: u64) -> u64 {
        let mut leaders = Signers::default();
        let mut failures = 0;
        for failed in self.committer.schedule.anchors_up_to(&self.committee, round - 1) {
            leaders.insert(failed.author);
            if self.committee.blocks_quorum(leaders) {
                failures += 1;
            }
        }
        failures
    }

    /// Notes whether the round is complete, and whether it still waits for its leader.
    pub(super) fn observe_round(&mut self) {
        let now = self.clock.steady;
        self.proposer.observe_quorum(self.dag.quorum_round(&self.committee), now);
        let (complete, _) = self.proposer.quorum;
        let anchor = self.committer.schedule.anchor(&self.committee, complete);
        let awaited = anchor.filter(|anchor| self.is_coming(*anchor) && self.proposer.own_round <= complete);
        self.proposer.patience.note_awaited(awaited, now, &self.parameters);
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
