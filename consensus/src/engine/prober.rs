//! Probes the peers whose answers are overdue.

use super::{Consensus, Recipient};
use crate::{Message, Storage};
use cuttlefish_crypto::{Signers, ValidatorIndex};

impl<S: Storage> Consensus<S> {
    pub(super) fn note_overdue_answers(&mut self) {
        let now = self.clock.steady;
        let late = self.asked.expire(now).union(self.overdue.expire_pages(now));
        for peer in late.iter() {
            // Release 0.1.0 would never answer a probe.
            let can_probe = self.catch_up.knows_pages.contains(peer) && !planted!(OverdueIsLost);
            if can_probe && self.overdue.doubt(peer, self.catch_up.requests_sent, now) {
                self.probe(Signers::only(peer));
            }
        }
    }

    /// Probes can be lost too, so this is called for as long as there is something to ask these peers.
    pub(super) fn probe(&mut self, peers: Signers) {
        let now = self.clock.steady;
        for peer in peers.iter() {
            if self.overdue.take_probe(peer, now, now + self.parameters.backoff(1)) {
                let request = self.catch_up.requests_sent;
                self.catch_up.requests_sent += 1;
                self.send(Recipient::One(peer), Message::FetchPage { request, slots: Vec::new() });
            }
        }
    }

    /// What was put off for the peer's sake is due again.
    pub(super) fn resume_asking(&mut self, peer: ValidatorIndex) {
        self.waiting.resume(peer, self.clock.steady);
        self.catch_up.put_off(Signers::only(peer), self.clock.steady);
    }
}
