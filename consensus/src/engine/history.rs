//! Fetches history in bulk: the rounds that we are behind by, and ancestry of any depth that we never saw.
//!
//! We ask for the slots that we lack, upwards and several pages at a time. Each vertex is stored as it comes, so a
//! restart or a change of peer loses only the pages on their way.

use super::{Consensus, ROUND_WINDOW, Recipient, Rejected, require, vertices::VERIFICATION_COST};
use crate::{
    Message, Storage,
    allowance::LOOKUP,
    catch_up::{OldRequest, Session},
    messages::{Certificate, MAX_PAGE_SLOTS, Page, Slot},
    pipeline::{Delivery, Pipeline},
};
use cuttlefish_crypto::{Signers, Timestamp, ValidatorIndex};

/// How many slots we look at for one page. Most of them are stored when the gap is one author's chain.
const MAX_SLOTS_EXAMINED: usize = 4 * MAX_PAGE_SLOTS;

/// What to do with the next certificate of a page.
enum Next {
    /// It has been verified. These links wait, as it now will.
    Accept(Vec<Slot>),
    Skip,
    /// Earlier vertices must get their batches first, or the peer must pay for earlier lookups.
    Pause,
    /// It needs this vertex, which no page has brought.
    Rewind(Slot),
}

impl<S: Storage> Consensus<S> {
    pub(super) fn note_claim(&mut self, peer: ValidatorIndex, round: u64, authors: Signers) {
        self.catch_up.note_claim(peer, round, authors, self.clock.steady + self.parameters.fetch_delay());
    }

    /// A fetched vertex that lacks a link of its own may be the tip of a long chain.
    pub(super) fn note_gap_behind(&mut self, fetched: Slot, peer: ValidatorIndex) {
        let Some(entry) = self.waiting.certificates.get(&fetched) else { return };
        let unknown = entry.lacking.iter().filter(|link| !self.waiting.certificates.contains_key(link));
        if let Some(link) = unknown.max()
            && !planted!(AncestryLinkByLink)
        {
            self.catch_up.note_gap(peer, *link, self.clock.steady);
        }
    }

    pub(super) fn handle_page(&mut self, from: ValidatorIndex, page: Page) -> Result<(), Rejected> {
        self.catch_up.knows_pages.insert(from);
        if self.overdue.note_page(from, page.request) {
            self.resume_asking(from);
        }
        let session = self.catch_up.session.as_mut().filter(|session| session.peer == from);
        let Some(session) = session.filter(|session| session.pipeline.asked(page.request).is_some()) else {
            // We gave up on it, but on a slow link such pages may be all that comes.
            return self.handle_vertices(from, page.certificates, page.batches);
        };
        let Some((slots, sent)) = session.pipeline.asked(page.request) else { return Ok(()) };
        let (asked, covered) = (slots.len(), page.covered as usize);
        let bytes: usize = page.batches.iter().map(|batch| batch.len()).sum();
        if !answers(&page, slots) || bytes > self.parameters.max_page_bytes() {
            self.catch_up.finish(from, true);
            return Err(Rejected);
        }
        let cost = bytes + LOOKUP * (page.certificates.len() + page.batches.len());
        let is_quick = self.clock.steady < sent + self.parameters.page_timeout() / 2;
        if is_quick {
            session.pipeline.widen();
        }
        session.pipeline.receive(page);
        if covered < asked {
            self.catch_up.set_page_slots(from, covered);
        } else if is_quick && cost < self.parameters.own_page_bytes() / 2 {
            self.catch_up.set_page_slots(from, self.catch_up.page_slots(from).max(2 * asked));
        }
        Ok(())
    }

    /// Takes in the pages that have arrived, as far as they follow on from what we have.
    pub(super) fn apply_pages(&mut self) {
        let Some(mut session) = self.catch_up.session.take() else { return };
        match self.apply(&mut session) {
            Ok(true) => self.catch_up.session = Some(session),
            Ok(false) => self.catch_up.finish(session.peer, true),
            Err(Rejected) => {
                self.rejected_messages += 1;
                self.catch_up.finish(session.peer, true);
            }
        }
    }

    /// Says whether the peer's claim still stands.
    fn apply(&mut self, session: &mut Session) -> Result<bool, Rejected> {
        while let Some(Delivery { certificates, attached }) = session.pipeline.delivery() {
            while let Some(certificate) = certificates.pop_front() {
                match self.examine(session.peer, &certificate)? {
                    Next::Accept(lacking) => {
                        self.accept_certificate(session.peer, certificate, lacking, Some(attached));
                        session.is_fruitful = true;
                    }
                    Next::Skip => {}
                    Next::Pause => {
                        certificates.push_front(certificate);
                        return Ok(true);
                    }
                    Next::Rewind(link) => {
                        session.pipeline = Pipeline::new();
                        if let Some(offer) = self.catch_up.offers.get_mut(&session.peer) {
                            offer.rewind(link);
                        }
                        return Ok(true);
                    }
                }
            }
            // A peer that has a round has vertices in every round below it.
            let highest_waiting = self.waiting.certificates.last_key_value().map_or(0, |(slot, _)| slot.round);
            let highest_known = self.dag.highest_round().max(highest_waiting);
            if session.pipeline.pop().is_some_and(|last| last.round > highest_known + 1) {
                return Ok(false);
            }
        }
        Ok(true)
    }

    fn examine(&mut self, peer: ValidatorIndex, certificate: &Certificate) -> Result<Next, Rejected> {
        let slot = certificate.header.slot;
        // After a pause all this is done again, in every step.
        let lookups = self.lookup_cost(certificate.header.links().chain([slot]));
        if !self.checks.grant(peer, lookups, self.clock.steady) {
            return Ok(Next::Pause);
        }
        if self.stores(slot) {
            return Ok(Next::Skip);
        }
        let lacking = match self.waiting.certificates.get(&slot) {
            Some(entry) => entry.lacking.clone(),
            None => {
                require(certificate.header.is_well_formed(&self.committee, &self.parameters))?;
                self.lacking_links(&certificate.header)
            }
        };
        let start = self.catch_up.offers.get(&peer).map_or(0, |offer| offer.start);
        let has_come = |link: &&Slot| link.round >= start && self.waiting.certificates.contains_key(link);
        let lowest_unseen = lacking.iter().filter(|link| !has_come(link)).min().copied();
        let is_waiting = self.waiting.certificates.contains_key(&slot);
        let needs_room = !is_waiting && !lacking.is_empty() && self.waiting.is_full(peer);
        if lowest_unseen.is_none() && (needs_room || self.is_beyond_window(slot.round)) {
            return Ok(Next::Pause);
        }
        if !is_waiting {
            self.verify_certificate(peer, certificate)?;
        }
        match lowest_unseen {
            Some(_) if planted!(AncestryLinkByLink) => Ok(Next::Accept(lacking)),
            Some(link) => {
                // Unlike a certificate that we keep, this one can be sent and verified again.
                self.checks.charge(peer, VERIFICATION_COST, self.clock.steady);
                Ok(Next::Rewind(link))
            }
            None => Ok(Next::Accept(lacking)),
        }
    }

    pub(super) fn fetch_history(&mut self) {
        self.catch_up.drop_fulfilled_offers(&self.dag);
        self.end_session_if_over();
        let in_doubt = self.overdue.peers().iter().filter(|peer| self.catch_up.offers.contains_key(peer)).collect();
        self.probe(in_doubt);
        self.catch_up.put_off(in_doubt, self.clock.steady + self.parameters.backoff(1));
        self.catch_up.take_turns(self.clock.steady, &self.parameters);
        let Some(mut session) = self.catch_up.session.take() else { return };
        let peer = session.peer;
        while self.can_plan(&session) && self.checks.ready_at(peer) <= self.clock.steady {
            let slots = self.plan_page(peer);
            session.pipeline.push(slots);
        }
        let most_slots = self.catch_up.page_slots(peer);
        while let Some(slots) = session.pipeline.ask(self.catch_up.requests_sent, most_slots, self.clock.steady) {
            let request = self.catch_up.requests_sent;
            self.overdue.expect_page(peer, request, self.clock.steady + self.parameters.page_timeout());
            self.send(Recipient::One(peer), Message::FetchPage { request, slots });
            self.catch_up.requests_sent += 1;
        }
        if session.old_request == OldRequest::Unsent && self.may_need_old_request(peer) {
            let from = self.window_start();
            let held = (from..=self.dag.highest_round()).map(|round| self.dag.authors(round)).collect();
            self.send(Recipient::One(peer), Message::FetchHistory { from, held });
            session.old_request = OldRequest::Sent;
        }
        self.catch_up.session = Some(session);
    }

    pub(super) fn next_history_step(&self) -> Option<Timestamp> {
        let Some(session) = &self.catch_up.session else { return self.catch_up.next_turn() };
        let timeout = session.pipeline.oldest_request().map(|sent| sent + self.parameters.page_timeout());
        let is_empty = session.pipeline.first_slot().is_none();
        let paid = self.checks.ready_at(session.peer);
        let resumption = (is_empty || self.can_plan(session) || paid > self.clock.steady).then_some(paid);
        [self.catch_up.next_turn(), timeout, resumption].into_iter().flatten().min()
    }

    fn may_need_old_request(&self, peer: ValidatorIndex) -> bool {
        !self.catch_up.knows_pages.contains(peer)
            && self.catch_up.offers.get(&peer).is_some_and(|offer| offer.claim.is_some())
    }

    fn end_session_if_over(&mut self) {
        let Some(session) = &self.catch_up.session else { return };
        let peer = session.peer;
        let deadline = session.pipeline.oldest_request().map(|sent| sent + self.parameters.page_timeout());
        if session.old_request == OldRequest::Fruitful && !self.catch_up.knows_pages.contains(peer) {
            self.catch_up.start_over(peer);
        } else if deadline.is_some_and(|deadline| deadline <= self.clock.steady) {
            self.catch_up.set_page_slots(peer, self.catch_up.page_slots(peer) / 2);
            self.catch_up.finish(peer, true);
        } else if session.pipeline.first_slot().is_none() && self.next_to_ask(peer).is_none() {
            self.catch_up.finish(peer, !session.is_fruitful);
        }
    }

    /// Late vertices of the last few rounds are asked for too, since later ones may link to them.
    fn window_start(&self) -> u64 {
        self.dag.highest_round().saturating_sub(ROUND_WINDOW).max(self.dag.floor() + 1)
    }

    fn can_plan(&self, session: &Session) -> bool {
        session.pipeline.has_room() && self.next_to_ask(session.peer).is_some()
    }

    /// The slots that are left of the peer's gap, or else of its claim: the first of them, and their last round.
    fn next_to_ask(&self, peer: ValidatorIndex) -> Option<(Slot, u64)> {
        let offer = self.catch_up.offers.get(&peer)?;
        if let (Some(next), Some(gap)) = (offer.next, offer.gap)
            && next.round <= gap.round
        {
            return Some((next, gap.round));
        }
        let window = Slot::first_of(self.window_start());
        let first = offer.next.map_or(window, |next| next.max(window));
        let last_round = offer.claim?.round;
        (first.round <= last_round).then_some((first, last_round))
    }

    /// Moves on by whole rounds until it has found a page of slots that we lack.
    fn plan_page(&mut self, peer: ValidatorIndex) -> Vec<Slot> {
        let Some((first, last_round)) = self.next_to_ask(peer) else { return Vec::new() };
        let mut slots = Vec::new();
        let mut examined = 0;
        let mut round = first.round;
        while round <= last_round && examined < MAX_SLOTS_EXAMINED && slots.len() < self.catch_up.page_slots(peer) {
            let of_round = self.committee.indices().map(|author| Slot { round, author });
            self.checks.charge(peer, self.lookup_cost(of_round.clone()), self.clock.steady);
            slots.extend(of_round.filter(|slot| !self.stores(*slot)));
            examined += self.committee.size();
            round += 1;
        }
        if let Some(offer) = self.catch_up.offers.get_mut(&peer) {
            offer.start = offer.start.min(first.round);
            offer.next = Some(Slot::first_of(round));
        }
        slots
    }
}

/// Whether the page covers some of `slots`, and holds only vertices of those, in order.
fn answers(page: &Page, slots: &[Slot]) -> bool {
    let Some(covered) = slots.get(..page.covered as usize) else { return false };
    let mut rest = covered.iter();
    !covered.is_empty() && page.certificates.iter().all(|certificate| rest.any(|slot| *slot == certificate.header.slot))
}
