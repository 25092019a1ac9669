//! Decides when to enter a round. All of this is local, and cannot change the order that a DAG gives.

use super::{Consensus, ROUND_WINDOW};
use crate::{
    Storage,
    leaders::Schedule,
    messages::{Slot, transfer_time},
};
use cuttlefish_crypto::{Signers, Timestamp};
use std::time::Duration;

const MAX_TIMEOUT_GROWTH: u64 = 16;
/// For this long after one urgent item was expected, more are likely.
const ALERT_SPELL: Duration = Duration::from_secs(2);

impl<S: Storage> Consensus<S> {
    fn is_hurried(&self) -> bool {
        !self.urgent.is_empty() || self.worker.has_unproposed_urgent()
    }

    /// An urgent item waits for the round under way, so that should be short even if it has nothing urgent itself.
    pub(super) fn wants_short_rounds(&self) -> bool {
        self.is_hurried() || self.clock.steady < self.proposer.alert_until
    }

    pub(super) fn note_expected(&mut self) {
        let now = self.clock.steady;
        self.proposer.alert_until = now + ALERT_SPELL;
        // Otherwise a stream of hints could hold one header for ever.
        if self.next_round().is_none_or(|(_, due)| due > now) {
            self.proposer.expecting_until = now + self.proposer.patience.longest_hold(&self.parameters);
        }
    }

    fn has_work(&self) -> bool {
        self.proposer.demand_since.is_some()
            || self.worker.pending_bytes() > 0
            || self.dag.has_unordered_batches()
            || self.committer.commits < self.gossip.owed_commits
    }

    /// The round of our next header and its time, or `None` while we are idle or cannot propose.
    pub(super) fn next_proposal(&self) -> Option<(u64, Timestamp)> {
        let (round, due) = self.next_round()?;
        // An item that just misses an anchor waits a whole round for the next.
        if self.clock.steady < self.proposer.expecting_until && self.will_lead(round) {
            return Some((round, due.max(self.proposer.expecting_until)));
        }
        Some((round, due))
    }

    fn will_lead(&self, round: u64) -> bool {
        self.likely_schedule(round).anchor(&self.committee, round).is_some_and(|anchor| anchor.author == self.me)
    }

    /// The anchor of the round before commits only on this round's headers, so we assume that it will.
    pub(super) fn likely_schedule(&self, round: u64) -> Schedule {
        let mut schedule = self.committer.schedule.clone();
        if let Some(previous) =
            schedule.anchor(&self.committee, round.saturating_sub(1)).and_then(|slot| self.dag.get(slot))
        {
            schedule.advance(&self.committee, previous);
        }
        schedule
    }

    /// The same as [`Self::next_proposal`], had we no reason to hold our header.
    fn next_round(&self) -> Option<(u64, Timestamp)> {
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
        let paced =
            if is_joining || self.is_hurried() { self.after(Duration::ZERO) } else { self.next_background_round() };
        match anchor {
            Some(anchor) if !is_awaited && self.is_coming(anchor) => {
                Some((round, paced.max(since + self.wait_for(anchor))))
            }
            _ => Some((round, paced)),
        }
    }

    fn next_background_round(&self) -> Timestamp {
        let soonest = self.after(self.parameters.background_round);
        if self.worker.unproposed_bytes() >= self.parameters.light_load_bytes / self.committee.size() {
            return soonest;
        }
        let mut due = self.after(self.parameters.light_round(&self.committee));
        if let Some(since) = self.proposer.demand_since {
            due = due.min(since + self.parameters.demand_patience);
        }
        due.max(soonest)
    }

    fn after(&self, spacing: Duration) -> Timestamp {
        self.proposer.pacer.next_round(spacing, &self.parameters)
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
}
