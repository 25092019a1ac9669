//! The faults that are nobody's fault. All of them end when the network heals.

use super::{CLIENTS, World};
use crate::{
    agenda::{Event, MS, Micros},
    network::Party,
    node::{Moment, Node, Trap},
    scenario::Mishap,
};
use cuttlefish_cores::Role::{Checkpointer, Executor, Ingress, LockManager, Queries, Sequencer, Sync};
use cuttlefish_protocol::wire::Order;

impl World<'_> {
    pub(super) fn suffer(&mut self, mishap: Mishap) {
        let env = &mut self.env;
        let left = env.scenario.heals_at - env.now();
        let (span, downtime) = (left.min(env.dice.range(100 * MS..1500 * MS)), left.min(env.dice.range(MS..150 * MS)));
        let (victim, until) = (env.dice.range(0..self.nodes.len()), env.now() + span);
        env.coverage.mark(mishap);
        env.note(format_args!("{mishap:?}, around v{victim}, for up to {} ms", span / MS));
        match mishap {
            Mishap::Partition => self.partition(victim, span, true),
            Mishap::OneWayPartition => self.partition(victim, span, false),
            Mishap::SlowLink => env.network.slow_down(Party::Node(victim), env.dice.range(50 * MS..600 * MS), until),
            Mishap::StalledCore => {
                let roles =
                    [Ingress, LockManager, Executor, Executor, Sequencer, Sequencer, Checkpointer, Sync, Queries];
                self.nodes[victim].stall(env.dice.one_of(roles), until);
            }
            Mishap::Crash => {
                use Moment::{AfterSending, AfterWrite, BeforeWrite, DuringWrite};
                let roles = [LockManager, LockManager, Executor, Executor, Sequencer, Sequencer, Checkpointer, Sync];
                let moment = env.dice.one_of([BeforeWrite, DuringWrite, AfterWrite, AfterSending, AfterSending]);
                let (role, writes_to_spare) = (env.dice.one_of(roles), env.dice.one_of([0, 0, 1, 3]));
                self.nodes[victim].trap = Some(Trap { role, moment, writes_to_spare, downtime });
            }
            Mishap::CrashAfterVoting => {
                let role = env.dice.one_of([LockManager, Sequencer]);
                for node in self.nodes.iter_mut().filter(|node| node.is_honest()) {
                    let writes_to_spare = env.dice.range(0..3);
                    node.trap = Some(Trap { role, moment: Moment::AfterSending, writes_to_spare, downtime });
                }
            }
            Mishap::Outage => self.nodes[victim].crash(left, env),
            Mishap::Absence => {
                if let Some(node) = self.nodes.iter_mut().rfind(|node| node.is_honest()) {
                    env.monitor.pace.excused_until = env.now() + left / 4;
                    node.crash(left / 4, env);
                }
            }
            Mishap::Blackout => self.nodes.iter_mut().for_each(|node| node.crash(downtime, env)),
            Mishap::Wipe => {
                self.nodes.iter_mut().filter(|node| node.plan.is_wipeable).for_each(|node| node.wipe(span, env));
            }
            Mishap::DiskDamage => {
                for node in self.nodes.iter_mut().filter(|node| node.plan.is_wipeable) {
                    let role = env.dice.one_of([LockManager, LockManager, Sequencer, Executor]);
                    node.trap = Some(Trap { role, moment: Moment::AfterSending, writes_to_spare: 0, downtime });
                    node.disk.is_failing = true;
                }
            }
            Mishap::Laggards => {
                let committee = env.monitor.ledger.committee();
                let is_member = |node: &Node| committee.index_of(&node.key()).is_some();
                let member = self.nodes.iter().rposition(|node| node.is_honest() && is_member(node));
                for node in self.nodes.iter_mut().filter(|node| Some(node.index) == member || !is_member(node)) {
                    node.stall(Executor, env.scenario.heals_at);
                }
            }
            Mishap::ClockJump => self.nodes[victim].jump_clock(env.dice.range(100..5000), env),
            Mishap::ClockCorrection => self.nodes[victim].correct_clock(downtime, env),
            Mishap::Restlessness => {
                for node in self.nodes.iter_mut().filter(|node| node.is_honest()) {
                    node.restarts_left = env.dice.range(0..=6);
                }
            }
            Mishap::EarlyEpochEnd | Mishap::EpochEnd => {
                let chance = if mishap == Mishap::EpochEnd { 100 } else { 80 };
                let epoch = env.monitor.ledger.committee().epoch();
                self.closing = Some(epoch);
                env.dice
                    .subset(chance, &mut self.nodes)
                    .into_iter()
                    .for_each(|node| node.obey(Order::EndEpoch(epoch), env));
            }
        }
    }

    fn partition(&mut self, victim: usize, span: Micros, is_two_way: bool) {
        let parties = self.parties();
        let env = &mut self.env;
        let (chance, outwards) = (env.dice.one_of([0, 30]), env.dice.percent(50));
        let (island, rest): (Vec<Party>, Vec<_>) =
            parties.iter().partition(|party| **party == Party::Node(victim) || env.dice.percent(chance));
        // Often clients still reach a validator that its peers do not, so that it promises more than it can order.
        let spares_clients = env.dice.percent(50);
        let until = env.now() + span;
        for (inner, outer) in island.iter().flat_map(|inner| rest.iter().map(move |outer| (*inner, *outer))) {
            if spares_clients && !matches!((inner, outer), (Party::Node(_), Party::Node(_))) {
                continue;
            }
            let (from, to) = if outwards { (inner, outer) } else { (outer, inner) };
            env.network.cut(from, to, until);
            if is_two_way {
                env.network.cut(to, from, until);
            }
        }
        env.agenda.after(span / 3, Event::ProbeLinks);
        env.agenda.after(span, Event::ProbeLinks);
    }

    /// Shows each party one twin of each pair, or both. This goes on after the network heals.
    pub(super) fn divide_twins(&mut self) {
        let parties = self.parties();
        let env = &mut self.env;
        env.network.hidden.clear();
        for node in &self.nodes {
            if let [first, second] = env.network.homes(&node.key())[..]
                && first == node.party()
            {
                for party in env.dice.subset(80, &parties) {
                    env.network.hidden.insert((env.dice.one_of([first, second]), *party));
                }
            }
        }
    }

    fn parties(&self) -> Vec<Party> {
        let clients = (0..CLIENTS).map(Party::Client).chain([Party::Hostile]).chain(self.wallets.parties());
        (0..self.nodes.len()).map(Party::Node).chain(clients).collect()
    }
}
