//! How long a round waits for each leader. It is a local choice, and cannot change the order.
//!
//! A fixed timeout would let a leader that is always just in time cost that much in each of its turns. So the timeout
//! is a credit: waiting uses it up, and each anchor that commits earns back about one round's time. A leader that takes
//! more than it earns is skipped, and sits out.
//!
//! A leader may be late because another author kept large batches from it, or the two may only pretend so. The time to
//! move such batches is therefore an overdraft, and is free only while too many leaders need it for all to be faulty.

use crate::{Parameters, messages::Slot};
use cuttlefish_crypto::{Committee, Timestamp, ValidatorIndex};
use std::{
    collections::{BTreeMap, VecDeque},
    time::Duration,
};

const ROUND_TRIPS_KEPT: usize = 16;

#[derive(Default)]
pub(crate) struct Patience {
    /// How long our latest headers took to gather a quorum of votes. No leader's lateness is in these.
    round_trips: VecDeque<Duration>,
    /// How much of its credit each leader has used.
    debts: BTreeMap<ValidatorIndex, Duration>,
    /// The anchor that we wait for, and since when.
    awaited: Option<(Slot, Timestamp)>,
}

impl Patience {
    pub fn note_round_trip(&mut self, time: Duration) {
        if self.round_trips.len() == ROUND_TRIPS_KEPT {
            self.round_trips.pop_front();
        }
        self.round_trips.push_back(time);
    }

    /// Charges a wait to its leader when it ends.
    pub fn note_awaited(&mut self, anchor: Option<Slot>, now: Timestamp, parameters: &Parameters) {
        if let Some((ended, since)) = self.awaited.take_if(|(awaited, _)| Some(*awaited) != anchor) {
            let debt = self.debts.entry(ended.author).or_default();
            *debt = debt.saturating_add(now.since(since)).min(parameters.leader_timeout.saturating_mul(2));
        }
        if let (None, Some(anchor)) = (self.awaited, anchor) {
            self.awaited = Some((anchor, now));
        }
    }

    pub fn note_led(&mut self, leader: ValidatorIndex, parameters: &Parameters) {
        if let Some(debt) = self.debts.remove(&leader) {
            let earned = self.earned_by_a_turn(parameters);
            if debt > earned {
                self.debts.insert(leader, debt - earned);
            }
        }
    }

    /// `excuse` is the time to move what others may have kept from the leader.
    pub fn with(
        &self,
        leader: ValidatorIndex,
        excuse: Duration,
        committee: &Committee,
        parameters: &Parameters,
    ) -> Duration {
        let timeout = parameters.leader_timeout;
        let excuse = excuse.min(timeout);
        let debt = self.debts.get(&leader).copied().unwrap_or_default();
        let credit = timeout.saturating_add(excuse).saturating_sub(debt);

        let mut least = self.earned_by_a_turn(parameters);
        let overdrawn = self.debts.iter().filter(|(_, debt)| **debt > timeout).map(|(leader, _)| *leader);
        if committee.blocks_quorum(overdrawn.collect()) {
            least += excuse;
        }
        credit.max(least).min(timeout)
    }

    /// How long we may keep the others waiting when we lead: less than our turn earns with them.
    pub fn longest_hold(&self, parameters: &Parameters) -> Duration {
        let most = parameters.leader_timeout / 2;
        self.round_trip().map_or(most, |round_trip| round_trip.max(parameters.min_round).min(most))
    }

    /// The lower quartile, since a faulty validator can slow many of them.
    fn round_trip(&self) -> Option<Duration> {
        let mut sorted = Vec::from_iter(self.round_trips.iter().copied());
        sorted.sort();
        sorted.get(sorted.len() / 4).copied()
    }

    /// Enough for an honest leader that had to fetch something first.
    fn earned_by_a_turn(&self, parameters: &Parameters) -> Duration {
        match self.round_trip() {
            Some(round_trip) => (round_trip.saturating_mul(3) / 2).max(parameters.min_round),
            None => parameters.leader_timeout,
        }
    }
}
