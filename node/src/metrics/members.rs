//! What this validator sees of each other one. They go by their keys, which `validator_info` ties to a scrape target.

use super::Registrar;
use cuttlefish_crypto::PublicKey;
use prometheus::{IntCounterVec, IntGaugeVec};
use std::collections::BTreeMap;

pub(crate) struct MemberMetrics {
    identity: IntGaugeVec,
    links: IntGaugeVec,
    turns: IntCounterVec,
}

impl MemberMetrics {
    pub(super) fn new(add: &Registrar) -> Self {
        let turns = "A member's turns to lead consensus, by what became of its anchor.";
        Self {
            identity: add.gauges("validator_info", "Always 1, labelled with this validator's key.", &["key"]),
            links: add.gauges("peer_connected", "1 while the link to this peer is up.", &["peer"]),
            turns: add.counters("leader_turns_total", turns, &["leader", "outcome"]),
        }
    }

    pub fn identify(&self, key: PublicKey) {
        self.identity.with_label_values(&[key.to_string()]).set(1);
        self.count_turns(key, 0, 0);
    }

    /// Replaces all links, so that a peer that has left the committee does not stay as a broken one.
    pub fn set_links(&self, links: BTreeMap<PublicKey, bool>) {
        self.links.reset();
        for (peer, is_up) in links {
            self.links.with_label_values(&[peer.to_string()]).set(is_up.into());
        }
    }

    pub fn count_turns(&self, leader: PublicKey, committed: u64, skipped: u64) {
        let leader = leader.to_string();
        self.turns.with_label_values(&[&leader, "committed"]).inc_by(committed);
        self.turns.with_label_values(&[&leader, "skipped"]).inc_by(skipped);
    }
}
