//! Keeps consensus busy during a siege, and checks its pace meanwhile.

use super::World;
use crate::{agenda::Event, coverage::Mark, monitor::probe, siege::ROUND, violation::Verdict};
use cuttlefish_crypto::Epoch;
use cuttlefish_protocol::rules::Rules;

impl World<'_> {
    pub(super) fn probe(&mut self) -> Verdict {
        self.check_recovery()?;
        let env = &mut self.env;
        let committee = env.monitor.ledger.committee();
        if Rules::numbered(env.scenario.genesis.first_rules()).is_ok_and(|rules| rules.fair_leaders) {
            let byzantine = self.nodes.iter().filter(|node| !node.is_honest());
            let byzantine = byzantine.filter_map(|node| committee.index_of(&node.key())).collect();
            env.monitor.pace.check_shares(committee, byzantine)?;
        }
        if env.is_healed() {
            env.coverage.mark(Mark::Sieges);
            return Ok(());
        }
        env.agenda.after(2 * ROUND, Event::Probe);
        let running = self.nodes.iter().filter(|node| node.is_honest() && node.is_up());
        if let Some(&node) = env.dice.pick(&Vec::from_iter(running.map(|node| node.index))) {
            let now = env.now();
            env.monitor.pace.note_probe(node, now);
            self.nodes[node].submit(Epoch(0), probe(), env);
        }
        Ok(())
    }

    pub(super) fn check_recovery(&self) -> Verdict {
        let monitor = &self.env.monitor;
        monitor.pace.check_recovery(monitor.ledger.committee().epoch(), &self.env.scenario, self.env.now())
    }
}
