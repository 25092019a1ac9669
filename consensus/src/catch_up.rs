//! Chooses when, and from which peer, to fetch history in bulk. Claims are only hints: replies are verified.
//!
//! Each peer's word, and how far we have got with it, is kept apart, so that a liar wastes only its own turns.

use crate::{
    Parameters,
    dag::Dag,
    messages::{MAX_PAGE_SLOTS, Slot},
    pipeline::Pipeline,
};
use cuttlefish_crypto::{Signers, Timestamp, ValidatorIndex};
use std::collections::BTreeMap;

/// How many rounds below a missing link we start at first, and how many times further at each later try.
const FIRST_DEPTH: u64 = 16;
const DEPTH_GROWTH: u64 = 8;

/// A peer's word that it has these authors' vertices in this round.
#[derive(Clone, Copy)]
pub(crate) struct Claim {
    pub round: u64,
    authors: Signers,
}

impl Claim {
    fn is_news(&self, dag: &Dag) -> bool {
        let held = dag.authors(self.round);
        self.round >= dag.highest_round() && held.union(self.authors) != held
    }
}

/// What one peer should have that we lack, and how far we have asked it.
pub(crate) struct Offer {
    /// At the top of the DAG.
    pub claim: Option<Claim>,
    /// A vertex further down, which may have any amount of history that we lack too.
    pub gap: Option<Slot>,
    /// Until then the vertices may simply be on their way.
    due: Timestamp,
    /// Where the next page begins. `None` before the first.
    pub next: Option<Slot>,
    /// The round from which pages have come since we last went back.
    pub start: u64,
    depth: u64,
}

impl Offer {
    fn new(due: Timestamp) -> Self {
        Self { claim: None, gap: None, due, next: None, start: u64::MAX, depth: FIRST_DEPTH }
    }

    /// Goes back for a link that we lack. Nothing tells how deep its history goes, so each try starts several times
    /// further down: the tries are few, and together cover little more than the last.
    pub fn rewind(&mut self, link: Slot) {
        self.gap = self.gap.max(Some(link));
        self.start = link.round.saturating_sub(self.depth).max(1);
        self.depth = self.depth.saturating_mul(DEPTH_GROWTH);
        self.next = Some(Slot::first_of(self.start));
    }
}

/// One peer's turn to supply history.
pub(crate) struct Session {
    pub peer: ValidatorIndex,
    pub pipeline: Pipeline,
    /// Whether a page has brought a vertex that we lacked.
    pub is_fruitful: bool,
    pub old_request: OldRequest,
}

/// A peer that has sent no page yet may be release 0.1.0, so it is also asked in the way that that release knows.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum OldRequest {
    Unsent,
    Sent,
    Answered,
    /// The DAG has grown since the answer, so it is time for the next.
    Fruitful,
}

#[derive(Default)]
pub(crate) struct CatchUp {
    pub offers: BTreeMap<ValidatorIndex, Offer>,
    pub session: Option<Session>,
    pub requests_sent: u64,
    /// The peers that are known, since their link came up, to answer requests for pages.
    pub knows_pages: Signers,
    /// How many slots to ask each peer for at once, so that its pages are neither cut short nor late.
    page_slots: BTreeMap<ValidatorIndex, usize>,
    last_asked: Option<ValidatorIndex>,
    /// Until then that peer is asked again. Turns go by time, or a slow peer would take most of it.
    turn_ends: Timestamp,
    /// These give way to any other peer, until one has had a whole turn.
    failed: Signers,
}

impl CatchUp {
    pub fn note_claim(&mut self, peer: ValidatorIndex, round: u64, authors: Signers, due: Timestamp) {
        let offer = self.offers.entry(peer).or_insert(Offer::new(due));
        if offer.claim.is_none_or(|claim| round >= claim.round) {
            offer.claim = Some(Claim { round, authors });
        }
    }

    pub fn note_gap(&mut self, peer: ValidatorIndex, link: Slot, now: Timestamp) {
        let offer = self.offers.entry(peer).or_insert(Offer::new(now));
        // Once pages are coming, they show what else is missing.
        if offer.next.is_none() {
            offer.rewind(link);
        }
    }

    pub fn note_old_reply(&mut self, peer: ValidatorIndex) {
        if let Some(session) = &mut self.session
            && (session.peer, session.old_request) == (peer, OldRequest::Sent)
        {
            session.old_request = OldRequest::Answered;
        }
    }

    pub fn note_stored(&mut self, slot: Slot) {
        for offer in self.offers.values_mut() {
            if offer.gap == Some(slot) {
                offer.gap = None;
                offer.depth = FIRST_DEPTH;
            }
        }
        if let Some(session) = &mut self.session
            && session.old_request == OldRequest::Answered
        {
            session.old_request = OldRequest::Fruitful;
        }
    }

    pub fn page_slots(&self, peer: ValidatorIndex) -> usize {
        self.page_slots.get(&peer).copied().unwrap_or(MAX_PAGE_SLOTS)
    }

    pub fn set_page_slots(&mut self, peer: ValidatorIndex, slots: usize) {
        self.page_slots.insert(peer, slots.clamp(1, MAX_PAGE_SLOTS));
    }

    /// Drops the peer's offer, and its session if it has one.
    pub fn forget(&mut self, peer: ValidatorIndex) {
        self.offers.remove(&peer);
        self.session.take_if(|session| session.peer == peer);
    }

    /// Ends a session that went by the old request, and leaves the offer for the next.
    pub fn start_over(&mut self, peer: ValidatorIndex) {
        self.session = None;
        self.failed.remove(peer);
        if let Some(offer) = self.offers.get_mut(&peer) {
            *offer = Offer { claim: offer.claim, ..Offer::new(offer.due) };
        }
    }

    pub fn finish(&mut self, peer: ValidatorIndex, has_failed: bool) {
        self.forget(peer);
        if has_failed {
            self.failed.insert(peer);
        } else {
            self.failed.remove(peer);
        }
    }

    /// None of these gets a new session before `due`.
    pub fn put_off(&mut self, peers: Signers, due: Timestamp) {
        let current = self.session.as_ref().map(|session| session.peer);
        for (peer, offer) in &mut self.offers {
            if peers.contains(*peer) && Some(*peer) != current {
                offer.due = due;
            }
        }
    }

    pub fn peers_beyond(&self, round: u64) -> Signers {
        let is_beyond = |offer: &Offer| offer.claim.is_some_and(|claim| claim.round > round);
        self.offers.iter().filter(|(_, offer)| is_beyond(offer)).map(|(peer, _)| *peer).collect()
    }

    pub fn bytes(&self) -> usize {
        self.session.as_ref().map_or(0, |session| session.pipeline.bytes())
    }

    /// When another peer may get its turn.
    pub fn next_turn(&self) -> Option<Timestamp> {
        let current = self.session.as_ref().map(|session| session.peer);
        let turn_of = |(peer, offer): (&ValidatorIndex, &Offer)| match current {
            None => Some(offer.due),
            Some(current) if current == *peer => None,
            Some(current) if self.failed.contains(current) && !self.failed.contains(*peer) => Some(offer.due),
            Some(_) => Some(offer.due.max(self.turn_ends)),
        };
        self.offers.iter().filter_map(turn_of).min()
    }

    pub fn drop_fulfilled_offers(&mut self, dag: &Dag) {
        for offer in self.offers.values_mut() {
            offer.claim.take_if(|claim| !claim.is_news(dag));
        }
        self.offers.retain(|_, offer| offer.claim.is_some() || offer.gap.is_some());
        if let Some(session) = self.session.take_if(|session| !self.offers.contains_key(&session.peer))
            && session.is_fruitful
        {
            self.failed.remove(session.peer);
        }
    }

    /// Gives the session to the peer whose turn it is. One peer is asked at a time, which keeps memory flat.
    pub fn take_turns(&mut self, now: Timestamp, parameters: &Parameters) {
        let due = self.offers.iter().filter(|(_, offer)| offer.due <= now).map(|(peer, _)| *peer);
        // Honest peers fail too. If that cost more than one turn, a peer that is slow but never fails would have all.
        if now >= self.turn_ends && self.last_asked.is_some_and(|peer| !self.failed.contains(peer)) {
            for peer in due.clone() {
                self.failed.remove(peer);
            }
        }
        let in_turn = self.last_asked.filter(|_| now < self.turn_ends);
        let order = |peer: ValidatorIndex| (Some(peer) != in_turn, Some(peer) <= self.last_asked, peer);
        let Some(peer) = due.min_by_key(|peer| (self.failed.contains(*peer), order(*peer))) else { return };
        if self.session.as_ref().is_some_and(|session| session.peer == peer) {
            return;
        }
        if let Some(interrupted) = self.session.take()
            && let Some(offer) = self.offers.get_mut(&interrupted.peer)
        {
            offer.next = interrupted.pipeline.first_slot().or(offer.next);
        }
        if Some(peer) != in_turn {
            self.last_asked = Some(peer);
            self.turn_ends = now + parameters.page_timeout();
        }
        self.session =
            Some(Session { peer, pipeline: Pipeline::new(), is_fruitful: false, old_request: OldRequest::Unsent });
    }
}
