//! The rare, long runs. Nothing goes wrong by chance in them: consensus is kept busy for hundreds or thousands of
//! rounds while the Byzantine validators follow one plan. So they can be held to tight bounds on time and on turns.

use crate::{
    agenda::{MS, Micros},
    dice::Dice,
    scenario::{Mishap, Scenario, Theme, Weather},
};
use cuttlefish_cores::byzantine::Behaviour::{
    ChoosesBatchSizes, KeepsASideChain, LeadsLate, StarvesLeaders, StarvesTheSlowest,
};
use cuttlefish_crypto::Verifier;
use cuttlefish_protocol::{Genesis, rules::Rules};
use std::{sync::Arc, time::Duration};

/// One seed in this many is a siege, which costs about as much as ten others.
pub const SEEDS_PER_SIEGE: u64 = 64;
/// Long enough for a Byzantine validator to have a vertex of its own certified on the side in each.
pub const ROUND: Micros = 25 * MS;

impl Scenario {
    /// The scenario must have a Byzantine validator, and keep its committee and its rules.
    ///
    /// The plan and the length go by the siege's number, so that the first few are short and cover every path.
    pub(crate) fn lean_to_siege(&mut self, number: u64, dice: &mut Dice) {
        let one_of = |lengths: &[u64]| lengths[(number / 8 % lengths.len() as u64) as usize];
        let (plan, rounds) = match number % 8 {
            0 => (vec![StarvesTheSlowest, ChoosesBatchSizes], one_of(&[160, 300])),
            1 | 4 | 7 => (vec![KeepsASideChain], one_of(&[400, 100, 300, 1000, 200, 500, 300, 4000])),
            2 | 5 => (vec![StarvesLeaders, ChoosesBatchSizes], one_of(&[200, 400])),
            3 => (vec![StarvesLeaders, LeadsLate], one_of(&[200, 700])),
            _ => (vec![LeadsLate, ChoosesBatchSizes], 200),
        };
        self.theme = Theme::Siege;
        self.heals_at = rounds * ROUND;
        self.jobs = 2;
        self.plots = 0;
        self.mishaps.clear();
        if plan.contains(&StarvesTheSlowest) {
            self.mishaps.push((dice.range(0..self.heals_at / 10), Mishap::Absence));
        }
        // A side chain stays hidden under the first rules, and leaders' shares are promised under the newest.
        let rules = if !plan.contains(&StarvesLeaders) && !plan.contains(&LeadsLate) && dice.percent(50) {
            Rules::FIRST
        } else {
            Rules::NEWEST
        };
        let genesis = Genesis { epoch_ms: u64::from(u32::MAX), ..Genesis::clone(&self.genesis) };
        self.genesis = Arc::new(genesis.starting_on_rules(rules.number));
        self.is_realistic = false;
        self.verifier = Verifier::ideal();
        let bandwidth = dice.one_of([None, None, None, None, Some(100_000), Some(20_000)]);
        self.weather =
            Weather { delay: 10 * MS, loss: 0, duplication: 0, lateness: 0, jitter: MS, bandwidth, ..self.weather };

        let leader_timeout = Duration::from_millis(dice.one_of([60, 60, 150]));
        let vote_broadcast_limit = dice.one_of([0, 0, 10]);
        self.validators.truncate(self.genesis.committee.members().len());
        for validator in &mut self.validators {
            validator.is_wipeable = false;
            if !validator.vices.is_empty() {
                validator.vices = plan.clone();
            }
            let consensus = &mut validator.settings.consensus;
            consensus.gc_depth = 200;
            consensus.min_round = Duration::from_micros(ROUND);
            consensus.leader_timeout = leader_timeout;
            consensus.vote_broadcast_limit = vote_broadcast_limit;
        }
    }

    pub(crate) fn suits_a_siege(&self) -> bool {
        self.successor.is_none() && !self.upgrades && self.validators.iter().any(|it| !it.vices.is_empty())
    }
}
