//! Whether an overdue answer was lost, or is still crossing a slow link. Asking again for one that is on its way would
//! queue a copy behind it, which makes the next answer later still.
//!
//! A peer answers in order, and its link keeps that order. So it is sent a probe, a request for an empty page, and is
//! asked for nothing else until that page has come.

use cuttlefish_crypto::{Signers, Timestamp, ValidatorIndex};
use std::collections::BTreeMap;

#[derive(Default)]
pub(crate) struct Overdue {
    /// The deadline of each unanswered request for a page, by its peer and number.
    pages: BTreeMap<(ValidatorIndex, u64), Timestamp>,
    doubts: BTreeMap<ValidatorIndex, Doubt>,
}

struct Doubt {
    /// A page with this number or a later one is behind all that was overdue.
    first_probe: u64,
    next_probe: Timestamp,
}

impl Overdue {
    pub fn peers(&self) -> Signers {
        self.doubts.keys().copied().collect()
    }

    pub fn expect_page(&mut self, peer: ValidatorIndex, request: u64, deadline: Timestamp) {
        self.pages.insert((peer, request), deadline);
    }

    /// Gives the peers that have let a page's deadline pass.
    pub fn expire_pages(&mut self, now: Timestamp) -> Signers {
        self.pages.extract_if(.., |_, deadline| *deadline <= now).map(|((peer, _), _)| peer).collect()
    }

    /// Says whether that is news.
    pub fn doubt(&mut self, peer: ValidatorIndex, next_request: u64, now: Timestamp) -> bool {
        let is_new = !self.doubts.contains_key(&peer);
        self.doubts.entry(peer).or_insert(Doubt { first_probe: next_request, next_probe: now });
        is_new
    }

    /// Says whether a probe is due. If so, the one after it is due at `next`.
    pub fn take_probe(&mut self, peer: ValidatorIndex, now: Timestamp, next: Timestamp) -> bool {
        let due = self.doubts.get_mut(&peer).filter(|doubt| doubt.next_probe <= now);
        due.map(|doubt| doubt.next_probe = next).is_some()
    }

    /// Says whether the page has ended a doubt.
    pub fn note_page(&mut self, peer: ValidatorIndex, request: u64) -> bool {
        self.pages.remove(&(peer, request));
        self.doubts.get(&peer).is_some_and(|doubt| request >= doubt.first_probe) && self.doubts.remove(&peer).is_some()
    }

    pub fn forget(&mut self, peer: ValidatorIndex) {
        self.doubts.remove(&peer);
    }
}
