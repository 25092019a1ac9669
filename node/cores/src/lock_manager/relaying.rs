//! Doing the client's second trip: sending votes to peers, and making certificates of theirs.
//!
//! It does only what any client may do, and hands the result to the same rules as a client's certificate. Nothing
//! depends on a relayed vote arriving: without a quorum, a request is answered as if it had not asked for relay.

use super::{
    LockManager, Motion,
    submission::first_submitter,
    tally::{Tally, size_of_relay},
    waiting::{Held, Waiting},
};
use crate::{
    Counter, Gauge, MAX_RELAYED_LIST_BYTES, Message, Output, PeerMessage, Relay, RelayedVote, Ticket,
    ballots::Ballot,
    message::{executor::Waiter, sequencer},
    relay::MAX_RELAYED,
    store::schema::Ordered,
};
use cuttlefish_crypto::{Committee, PublicKey, Timestamp};
use cuttlefish_protocol::{Certificate, EntryId, Quorum, Refusal, SignedTree, UnlockCertificate, planted};
use std::{collections::BTreeMap, mem, sync::Arc};

pub(super) struct Relaying {
    tally: Tally,
    waiting: Waiting,
    /// This step's.
    votes: Vec<RelayedVote>,
    declined: Vec<EntryId>,
    /// One of those votes is on something that will wait for consensus.
    expects_urgent: bool,
    /// Those that may now have a quorum, or no hope of one.
    to_review: Vec<EntryId>,
    /// Peers enter an epoch moments apart. Each one's messages for the next, and their size.
    early: BTreeMap<PublicKey, (Vec<Relay>, usize)>,
}

impl Relaying {
    pub fn new(committee: Committee) -> Self {
        let (waiting, votes, declined, to_review, early) = Default::default();
        Self { tally: Tally::new(committee), waiting, votes, declined, expects_urgent: false, to_review, early }
    }

    pub fn next_deadline(&self) -> Option<Timestamp> {
        self.waiting.next_deadline()
    }

    fn bytes(&self) -> usize {
        self.tally.bytes() + self.waiting.bytes() + self.early.values().map(|(_, bytes)| bytes).sum::<usize>()
    }
}

impl LockManager {
    pub(super) fn handle_relayed(&mut self, ticket: Ticket, motion: Motion, now: Timestamp) {
        let id = motion.id();
        if let Some((item, _)) = self.queue.get(&id) {
            self.relaying.declined.push(id);
            return self.accept(item.clone(), Some(Waiter { ticket, is_relayed: true }), now);
        }
        match self.vote(&motion, now) {
            Ok(vote) if vote.list_bytes() > MAX_RELAYED_LIST_BYTES => {
                self.relaying.declined.push(id);
                self.outbox.count(Counter::RelayFallbacks, 1);
                self.ballots.cast(&self.view.committee, ticket, Ballot::Vote(vote));
            }
            Ok(vote) => {
                self.relaying.votes.push(vote.clone());
                self.relaying.expects_urgent |= motion.needs_consensus();
                self.relaying.to_review.push(id);
                if !self.relaying.waiting.add_voted(motion, ticket, now) {
                    self.outbox.count(Counter::RelayFallbacks, 1);
                    self.ballots.cast(&self.view.committee, ticket, Ballot::Vote(vote));
                }
            }
            // The others have certified it without this validator.
            Err(refusal) if self.relaying.tally.claims_quorum(&id) => {
                self.relaying.declined.push(id);
                self.relaying.to_review.push(id);
                if !self.relaying.waiting.add_refused(motion, ticket, now) {
                    self.outbox.count(Counter::RelayFallbacks, 1);
                    self.ask_executor(ticket, id, refusal);
                }
            }
            Err(refusal) => {
                let others_may_vote =
                    matches!(refusal, Refusal::Missing { .. } | Refusal::Locked { .. } | Refusal::Busy { .. });
                self.relaying.declined.push(id);
                self.refuse(ticket, &motion, refusal);
                if others_may_vote {
                    self.relaying.waiting.add_answered(motion, now);
                }
            }
        }
    }

    pub(super) fn handle_relay(&mut self, from: PublicKey, relay: Relay, now: Timestamp) {
        let Relaying { tally, waiting, to_review, early, .. } = &mut self.relaying;
        let committee = &self.view.committee;
        if relay.epoch == committee.epoch().next() {
            let (messages, bytes) = early.entry(from).or_default();
            let total = *bytes + size_of_relay(&relay);
            if total <= tally.bytes_for_each() {
                *bytes = total;
                messages.push(relay);
            }
        } else if relay.epoch == committee.epoch()
            && let Some(sender) = committee.index_of(&from).filter(|_| from != self.context.signer.key())
        {
            to_review.extend(relay.ids().filter(|id| waiting.get(id).is_some()));
            tally.add(sender, relay, None, now);
        }
    }

    /// Drops all that belongs to the old epoch, this step's votes too.
    pub(super) fn relay_in(&mut self, committee: Committee, now: Timestamp) {
        while let Some(Held { motion, tickets, .. }) = self.relaying.waiting.pop_overdue(Timestamp(u64::MAX)) {
            for ticket in tickets {
                self.ask_executor(ticket, motion.id(), Refusal::WrongEpoch { current: committee.epoch() });
            }
        }
        let Relaying { tally, votes, declined, early, .. } = &mut self.relaying;
        votes.clear();
        declined.clear();
        *tally = Tally::new(committee.clone());
        for (from, (messages, _)) in mem::take(early) {
            let Some(sender) = committee.index_of(&from) else { continue };
            let current = messages.into_iter().filter(|relay| relay.epoch == committee.epoch());
            current.for_each(|relay| tally.add(sender, relay, None, now));
        }
    }

    /// Says whether votes will leave, so that this step must be synced.
    ///
    /// They are signed before the write, and wait in the outbox until after it. So where the peers' votes came first,
    /// one sync covers both the lock and the admission.
    pub(super) fn relay_step(&mut self, now: Timestamp) -> bool {
        self.relaying.tally.forget_old(now);
        let has_votes = self.tell_peers(now);
        if mem::take(&mut self.relaying.expects_urgent) && has_votes {
            self.outbox.send(Message::Sequencer(sequencer::Input::ExpectUrgent { epoch: self.epoch() }));
        }
        let forgers = self.relaying.tally.forgers();
        let unreachable = self.schedule.unreachable(&self.view.committee);
        for id in mem::take(&mut self.relaying.to_review) {
            if let Some(item) = self.certify(&id) {
                self.accept_relayed(item, now);
            } else if self.relaying.tally.is_hopeless(&id, unreachable) {
                self.stop_waiting(&id, now);
            } else if self.relaying.tally.has_heard_quorum(&id) {
                self.relaying.waiting.note_split(&id, now);
            }
        }
        while let Some(id) = self.relaying.waiting.pop_split(now) {
            self.stop_waiting(&id, now);
        }
        while let Some(held) = self.relaying.waiting.pop_overdue(now) {
            self.fall_back(&held, now);
        }
        for forger in self.relaying.tally.forgers().iter().filter(|forger| !forgers.contains(*forger)) {
            self.outbox.count(Counter::RelayForgers, 1);
            self.outbox
                .notice(format!("validator {forger} relayed a forged vote; its votes are ignored for this epoch"));
        }
        self.outbox.gauge(Gauge::RelayBytes, self.relaying.bytes() as u64);
        has_votes
    }

    /// Says whether there were votes.
    fn tell_peers(&mut self, now: Timestamp) -> bool {
        let (committee, signer) = (&self.view.committee, &self.context.signer);
        let Relaying { tally, votes, declined, .. } = &mut self.relaying;
        let (mut votes, mut declined) = (mem::take(votes), mem::take(declined));
        let Some(me) = committee.index_of(&signer.key()) else { return false };
        // Asking again makes no more traffic.
        votes.retain(|vote| !tally.has_voted(me, &vote.id()));
        declined.retain(|id| !tally.has_voted(me, id));
        // What one validator submits together is then close together in the tree, and its paths share the most.
        votes.sort_by_cached_key(|vote| (first_submitter(&vote.id(), committee), vote.id()));
        votes.dedup_by_key(|vote| vote.id());
        let has_votes = !votes.is_empty();
        self.outbox.count(Counter::RelayedVotes, votes.len());

        while !(votes.is_empty() && declined.is_empty()) {
            let votes: Vec<_> = votes.drain(..fitting_in_a_message(&votes)).collect();
            let declined = declined.drain(..declined.len().min(MAX_RELAYED)).collect();
            let statements = votes.iter().map(RelayedVote::statement);
            let signed = if votes.is_empty() { None } else { SignedTree::sign(statements, committee, signer) };
            let signature = signed.as_ref().map(|signed| signed.signature().clone());
            self.outbox.count(Counter::RelayMessages, usize::from(signed.is_some()));
            let relay = Relay { epoch: committee.epoch(), votes, signature, declined };
            let to = committee.roster().members().iter().map(|peer| peer.key).filter(|key| *key != signer.key());
            self.outbox.push(Output::Tell { to: to.collect(), message: PeerMessage::Relay(relay.clone()) });
            tally.add(me, relay, signed, now);
        }
        has_votes
    }

    fn certify(&mut self, id: &EntryId) -> Option<Ordered> {
        let (committee, verifier) = (&self.view.committee, self.context.signer.verifier());
        let Relaying { tally, waiting, .. } = &mut self.relaying;
        match &waiting.get(id)?.motion {
            Motion::Transaction(verified) => {
                let votes = tally.quorum(id, None, verifier)?.into_iter().map(|counted| counted.vote).collect();
                let (transaction, votes) = (verified.signed().transaction.clone(), Quorum::new(votes, committee));
                let mut certificate = Certificate { epoch: committee.epoch(), transaction, votes };
                // Settlement takes a held certificate on trust, so it must hold whole, and not only vote by vote.
                if !planted!(TrustRelayedVotes) {
                    certificate = certificate.verify(committee, verifier).ok()?.into_inner();
                }
                Some(Ordered::Certificate(Arc::new(certificate)))
            }
            Motion::Unlock(unlock) if unlock.request.epoch == committee.epoch() => {
                let votes = tally.quorum(id, Some(&unlock.request), verifier)?;
                // Votes that each hold can still carry too much together.
                let verified =
                    UnlockCertificate::new(unlock.request.clone(), votes).verify(committee, verifier).ok()?;
                Some(Ordered::Unlock(Arc::new(verified.into_inner())))
            }
            Motion::Unlock(_) => None,
        }
    }

    fn accept_relayed(&mut self, item: Ordered, now: Timestamp) {
        self.outbox.count(Counter::RelayedQuorums, 1);
        let tickets = self.relaying.waiting.remove(&item.id()).map(|held| held.tickets).unwrap_or_default();
        if tickets.is_empty() {
            return self.accept(item, None, now);
        }
        for ticket in tickets {
            self.accept(item.clone(), Some(Waiter { ticket, is_relayed: true }), now);
        }
    }

    /// Answers the requests, and goes on counting.
    fn stop_waiting(&mut self, id: &EntryId, now: Timestamp) {
        let waiting = &mut self.relaying.waiting;
        if waiting.get(id).is_some_and(|held| !held.tickets.is_empty())
            && let Some(held) = waiting.remove(id)
        {
            self.fall_back(&held, now);
            self.relaying.waiting.add_answered(held.motion, now);
        }
    }

    /// It decides afresh, since an input may have been spent meanwhile.
    fn fall_back(&mut self, held: &Held, now: Timestamp) {
        for ticket in &held.tickets {
            self.outbox.count(Counter::RelayFallbacks, 1);
            self.answer_with_vote(*ticket, &held.motion, now);
        }
    }
}

/// How many of the first votes go in one message.
fn fitting_in_a_message(votes: &[RelayedVote]) -> usize {
    let mut listed = 0;
    let fits = |vote: &&RelayedVote| {
        listed += vote.list_bytes();
        listed <= 8 * MAX_RELAYED_LIST_BYTES
    };
    votes.iter().take(MAX_RELAYED).take_while(fits).count()
}
