//! Who leads which round: a function of the committed anchors alone.
//!
//! Validators that were late or were skipped sit out. With fair leaders the rest are always a quorum, and take turns by
//! stake. Faulty validators then get at most 3/2 of their share of the turns, whomever they manage to make late.

use crate::{
    Parameters,
    messages::{Header, Slot},
    turns::Turns,
};
use cuttlefish_crypto::{Committee, Signers, ValidatorIndex};
use serde::{Deserialize, Serialize};
use std::{cmp::Reverse, collections::BTreeMap};

/// How many rounds a leader sits out after its anchor was skipped.
const BENCH_ROUNDS: u64 = 300;
/// The same with fair leaders, for each member. Skipped anchors then cost a large committee no more than a small one.
const BENCH_ROUNDS_PER_MEMBER: u64 = 75;

/// The anchors of the current instance.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Schedule {
    /// The last committed anchor.
    previous: Slot,
    /// Those who do not sit out.
    preferred: Signers,
    benched_until: BTreeMap<ValidatorIndex, u64>,
    /// Only with fair leaders. It is stored under a key of its own.
    #[serde(skip)]
    pub turns: Option<Turns>,
}

impl Schedule {
    /// The first anchor is in round 2, since a commit's time comes from the anchor's parents.
    pub fn new(committee: &Committee, parameters: &Parameters) -> Self {
        Self {
            previous: Slot { round: 1, author: committee.indices().last().unwrap_or(ValidatorIndex(0)) },
            preferred: committee.indices().collect(),
            benched_until: BTreeMap::new(),
            turns: parameters.fair_leaders.then(|| Turns::new(committee)),
        }
    }

    pub fn first_round(&self) -> u64 {
        self.previous.round + 1
    }

    /// How many anchors of this instance come before `round`.
    pub fn anchors_before(&self, round: u64) -> u64 {
        round.saturating_sub(self.first_round()).div_ceil(2)
    }

    pub fn anchor(&self, committee: &Committee, round: u64) -> Option<Slot> {
        self.anchors_up_to(committee, round).find(|anchor| anchor.round == round)
    }

    /// An instance has an anchor in its first round, and in every second round after that.
    pub fn anchors_up_to(&self, committee: &Committee, last_round: u64) -> impl Iterator<Item = Slot> {
        let mut turns = self.turns.clone();
        (self.first_round()..=last_round).step_by(2).map_while(move |round| {
            let author = match &mut turns {
                Some(turns) => turns.take(committee, self.preferred)?,
                None => self.leader_by_index(committee, self.anchors_before(round))?,
            };
            Some(Slot { round, author })
        })
    }

    /// Who will lead `round` if every anchor until then commits, and the same validators sit out.
    pub fn expected_leader(&self, committee: &Committee, round: u64) -> Option<ValidatorIndex> {
        let turns_before = round.checked_sub(self.first_round())?;
        let mut anchors = self.anchors_up_to(committee, round.saturating_add(turns_before));
        anchors.nth(usize::try_from(turns_before).ok()?).map(|anchor| anchor.author)
    }

    /// Preferred validators take turns, starting after the previous leader. If all of them fail, everyone takes turns,
    /// so an honest leader always comes.
    fn leader_by_index(&self, committee: &Committee, turn: u64) -> Option<ValidatorIndex> {
        let preferred_turns = self.preferred.len() as u64;
        if turn >= preferred_turns {
            return committee.indices().nth(((turn - preferred_turns) % committee.size() as u64) as usize);
        }
        let after_previous = self.preferred.iter().filter(|author| *author > self.previous.author);
        let up_to_previous = self.preferred.iter().filter(|author| *author <= self.previous.author);
        after_previous.chain(up_to_previous).nth(turn as usize)
    }

    /// Starts the instance that follows `anchor`.
    pub fn advance(&mut self, committee: &Committee, anchor: &Header) {
        let Slot { round, author: leader } = anchor.slot;
        let skipped: Vec<Slot> = self.anchors_up_to(committee, round - 1).collect();
        for slot in &skipped {
            let until = match self.turns {
                Some(_) => slot.round + BENCH_ROUNDS_PER_MEMBER * committee.size() as u64,
                None => round + BENCH_ROUNDS,
            };
            self.benched_until.insert(slot.author, until);
        }
        self.benched_until.remove(&leader);
        self.benched_until.retain(|_, until| *until > round);

        if let Some(turns) = &mut self.turns {
            for _ in 0..=skipped.len() {
                turns.take(committee, self.preferred);
            }
        }
        let timely = anchor.parents.union(Signers::only(leader));
        self.preferred = if self.turns.is_some() && !planted!(AnyoneIsBenched) {
            self.quorum_in_best_standing(committee, timely)
        } else {
            timely.iter().filter(|author| !self.benched_until.contains_key(author)).collect()
        };
        self.previous = anchor.slot;
    }

    /// Leaves out the benched, latest first, and then those that were not timely, as far as a quorum remains.
    fn quorum_in_best_standing(&self, committee: &Committee, timely: Signers) -> Signers {
        let mut benched = Vec::from_iter(self.benched_until.keys().copied());
        benched.sort_by_key(|author| Reverse(self.benched_until[author]));
        let late = committee.indices().filter(|author| !timely.contains(*author));

        let mut preferred: Signers = committee.indices().collect();
        for author in benched.into_iter().chain(late) {
            let mut rest = preferred;
            rest.remove(author);
            if committee.is_quorum(rest) {
                preferred = rest;
            }
        }
        preferred
    }
}
