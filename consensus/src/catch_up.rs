//! Chooses when, and from which peer, to fetch history in bulk. Claims are only hints: replies are verified.

use crate::{Parameters, dag::Dag};
use cuttlefish_crypto::{Signers, Timestamp, ValidatorIndex};
use std::collections::BTreeMap;

/// A peer's word that it has these authors' vertices in this round.
#[derive(Clone, Copy)]
struct Claim {
    round: u64,
    authors: Signers,
    /// Until then the vertices may simply be on their way.
    due: Timestamp,
}

impl Claim {
    fn is_news(&self, dag: &Dag) -> bool {
        let held = dag.authors(self.round);
        self.round >= dag.highest_round() && held.union(self.authors) != held
    }
}

struct Request {
    peer: ValidatorIndex,
    deadline: Timestamp,
    answered: bool,
    fruitful: bool,
}

#[derive(Default)]
pub(crate) struct CatchUp {
    claims: BTreeMap<ValidatorIndex, Claim>,
    request: Option<Request>,
    last_asked: Option<ValidatorIndex>,
    /// Until then that peer is asked again. Turns go by time, or a slow peer would take most of it.
    turn_ends: Timestamp,
    /// Asked again only when nobody else has anything to offer.
    failed: Signers,
}

impl CatchUp {
    pub fn note_claim(&mut self, peer: ValidatorIndex, round: u64, authors: Signers, due: Timestamp) {
        let claim = self.claims.entry(peer).or_insert(Claim { round, authors, due });
        if round >= claim.round {
            (claim.round, claim.authors) = (round, authors);
        }
    }

    pub fn note_reply(&mut self, peer: ValidatorIndex) {
        if let Some(request) = self.request.as_mut().filter(|request| request.peer == peer) {
            request.answered = true;
        }
    }

    pub fn note_new_vertex(&mut self) {
        if let Some(request) = self.request.as_mut() {
            request.fruitful |= request.answered;
        }
    }

    pub fn forget(&mut self, peer: ValidatorIndex) {
        self.claims.remove(&peer);
        self.request.take_if(|request| request.peer == peer);
    }

    pub fn peers_beyond(&self, round: u64) -> Signers {
        self.claims.iter().filter(|(_, claim)| claim.round > round).map(|(peer, _)| *peer).collect()
    }

    pub fn next_due(&self) -> Option<Timestamp> {
        self.request.as_ref().map(|request| request.deadline).or_else(|| self.claims.values().map(|c| c.due).min())
    }

    /// The peer to ask now. One request is out at a time, which keeps memory flat, and peers take turns.
    pub fn poll(&mut self, dag: &Dag, now: Timestamp, parameters: &Parameters) -> Option<ValidatorIndex> {
        self.claims.retain(|_, claim| claim.is_news(dag));
        if let Some(request) = self.request.take_if(|request| request.fruitful || request.deadline <= now) {
            self.failed.remove(request.peer);
            if !request.fruitful {
                self.failed.insert(request.peer);
                self.claims.remove(&request.peer);
            }
        }
        if self.request.is_some() {
            return None;
        }
        let due = self.claims.iter().filter(|(_, claim)| claim.due <= now).map(|(peer, _)| *peer);
        let in_turn = self.last_asked.filter(|_| now < self.turn_ends);
        let order = |peer: ValidatorIndex| (Some(peer) != in_turn, Some(peer) <= self.last_asked, peer);
        let peer = due.min_by_key(|peer| (self.failed.contains(*peer), order(*peer)))?;
        if Some(peer) != in_turn {
            (self.last_asked, self.turn_ends) = (Some(peer), now + parameters.backoff(4));
        }
        self.request = Some(Request { peer, deadline: now + parameters.backoff(4), answered: false, fruitful: false });
        Some(peer)
    }
}
