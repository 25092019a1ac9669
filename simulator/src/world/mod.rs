//! One run: its participants, and the loop that gives each event to one of them.

mod ending;
mod mishaps;
mod probes;
mod signatures;

use crate::{
    Coverage, Invariant, Options, Run, Violation,
    agenda::{Agenda, Event, MS},
    cast::CAST,
    clients::{Client, Goal, Hostile, Props},
    coverage::{Mark, path_of},
    dice::Dice,
    environment::Environment,
    monitor::Monitor,
    network::{Network, Packet, Party},
    node::Node,
    scenario::{Scenario, Theme},
    violation::{Verdict, require},
    wallets::Wallets,
};
use cuttlefish_crypto::{Epoch, PublicKey, remember_checks};
use ending::Awaited;
use std::rc::Rc;

const CLIENTS: usize = 2;
/// Far more than any run needs. It ends one in which time has stopped moving.
const MAX_EVENTS: u64 = 3_000_000;

pub struct World<'a> {
    env: Environment<'a>,
    props: Rc<Props>,
    nodes: Vec<Node>,
    clients: Vec<Client>,
    hostile: Hostile,
    wallets: Wallets,
    /// The last epoch that an operator has asked to end.
    closing: Option<Epoch>,
    /// `None` once the run has passed.
    awaited: Option<Awaited>,
    events: u64,
}

impl<'a> World<'a> {
    pub fn new<'t: 'a>(seed: u64, options: Options, trace: Option<&'a mut (dyn FnMut(&str) + 't)>) -> Self {
        let mut dice = Dice::new(seed);
        let mut scenario = Scenario::draw(seed, options, &mut dice);
        remember_checks(!scenario.is_realistic);
        let wallets = Wallets::draw(seed, CLIENTS, &mut scenario);
        let nodes: Vec<_> = (0..scenario.validators.len()).map(|index| Node::new(index, &scenario)).collect();
        let traitors = nodes.iter().filter(|node| !node.is_honest());
        let props = Rc::new(Props::new(&scenario.genesis));
        let env = Environment {
            dice,
            agenda: Agenda::default(),
            network: Network::new(nodes.iter().map(Node::key).collect()),
            monitor: Monitor::new(&scenario.genesis, traitors.map(Node::key).collect()),
            coverage: Coverage::default(),
            trace: trace.map(|trace| trace as _),
            scenario,
        };
        let clients = (0..CLIENTS).map(|index| Client::new(index, props.clone(), &env)).collect();
        let hostile = Hostile::new(props.clone(), &env.scenario);
        Self { env, props, nodes, clients, hostile, wallets, closing: None, awaited: Some(Awaited::Jobs), events: 0 }
    }

    pub fn run(&mut self) -> Verdict {
        self.open()?;
        while self.awaited.is_some() {
            self.events += 1;
            require!(self.events < MAX_EVENTS, Progress, "{MAX_EVENTS} events have not ended the run");
            let event =
                self.env.agenda.advance().ok_or_else(|| Invariant::Progress.broken("nothing is left to happen"))?;
            self.handle(event)?;
        }
        Ok(())
    }

    pub fn conclude(mut self, seed: u64, violation: Option<Violation>) -> Run {
        if let Some(violation) = &violation {
            self.env.note(format_args!("violated: {violation}"));
        }
        let (simulated_ms, Environment { monitor, mut coverage, .. }) = (self.env.now() / MS, self.env);
        let committees = monitor.ledger.committees();
        let changes = committees.windows(2).filter(|pair| pair[0].roster() != pair[1].roster());
        coverage.add(Mark::CommitteeChanges, changes.count() as u64);
        let upgrades = monitor.ledger.rules().windows(2).filter(|pair| pair[0] != pair[1]);
        coverage.add(Mark::RulesChanges, upgrades.count() as u64);
        coverage.add(Mark::CheckpointsCutForSize, monitor.ledger.full_checkpoints());
        coverage.add(Mark::EpochsEnded, committees.len() as u64 - 1);
        coverage.add(Mark::CouldBeFinal, monitor.finality.could_be_final() as u64);
        Run { seed, violation, coverage, events: self.events, simulated_ms }
    }

    fn open(&mut self) -> Verdict {
        let env = &mut self.env;
        if let Some(trace) = &mut env.trace {
            env.scenario.to_string().lines().for_each(trace);
        }
        let Scenario { heals_at, jobs, plots, .. } = env.scenario;
        for node in &mut self.nodes {
            node.start(env)?;
            node.plan.vices.iter().for_each(|vice| env.coverage.mark(path_of(*vice)));
            if !node.is_honest() {
                env.agenda.after(0, Event::Mischief { node: node.index });
            }
        }
        env.scenario.mishaps.iter().for_each(|(time, mishap)| env.agenda.after(*time, Event::Mishap(*mishap)));
        (0..jobs).for_each(|_| env.agenda.after(env.dice.range(0..heals_at), Event::Job));
        (0..plots).for_each(|_| env.agenda.after(env.dice.range(0..heals_at), Event::Plot { viewpoint: None }));
        for _ in 0..env.scenario.reads {
            env.agenda.after(env.dice.range(0..heals_at), Event::Read);
        }
        if env.dice.percent(15) {
            env.agenda.after(env.dice.range(0..heals_at / 2), Event::Conditions);
        }
        env.agenda.after(heals_at, Event::Review);
        if env.scenario.theme == Theme::Siege {
            env.agenda.after(0, Event::Probe);
        }

        self.clients[0].begin(Goal::SetUp, env)?;
        if env.scenario.successor.is_some() || env.scenario.upgrades {
            self.clients[1].begin(Goal::Govern, env)?;
        }
        self.hostile.plot_with_sizes(env);
        self.wallets.handle_timer(env);
        self.divide_twins();
        Ok(())
    }

    fn handle(&mut self, event: Event) -> Verdict {
        let env = &mut self.env;
        match event {
            Event::Arrival { from, to, packet } => self.deliver(from, to, *packet)?,
            Event::Turn { node, role } => self.nodes[node].take_turn(role, env)?,
            Event::Start { node } => self.nodes[node].start(env)?,
            Event::Mischief { node } => {
                self.nodes[node].misbehave(|traitor, env| traitor.make_mischief(env), env);
                env.agenda.after(env.dice.range(50 * MS..700 * MS), Event::Mischief { node });
                if env.dice.percent(20) {
                    self.divide_twins();
                }
            }
            Event::Bribe(request) => {
                self.nodes.iter_mut().for_each(|node| node.misbehave(|traitor, _| traitor.order(&request), env));
            }
            Event::ProbeLinks => self.probe_links()?,
            Event::Mishap(mishap) => self.suffer(mishap),
            Event::Probe => self.probe()?,
            Event::Job => {
                let goal = Goal::draw(&self.props, &mut env.dice);
                self.clients[env.dice.range(0..CLIENTS)].begin(goal, env)?;
            }
            Event::Read => {
                let goals = Goal::reads(&self.props, &mut env.dice);
                let client = &mut self.clients[env.dice.range(0..CLIENTS)];
                goals.into_iter().try_for_each(|goal| client.begin(goal, env))?;
            }
            Event::Conditions => {
                let goal = Goal::conditions(&self.props, env);
                self.clients[env.dice.range(0..CLIENTS)].begin(goal, env)?;
            }
            Event::DriverTimer { client } => self.clients[client].handle_timer(env)?,
            Event::WalletTimer => self.wallets.handle_timer(env),
            Event::Plot { viewpoint } => {
                let node = viewpoint.unwrap_or_else(|| env.dice.range(0..self.nodes.len()));
                self.hostile.plot(|id| self.nodes[node].newest(id), env);
            }
            Event::Spend { node, coin } => self.hostile.plot_spend(self.nodes[node].newest(coin), env),
            Event::Move(planned) => self.hostile.make(planned, env),
            Event::Review => self.review()?,
        }
        Ok(())
    }

    fn deliver(&mut self, from: Party, to: Party, packet: Packet) -> Verdict {
        let env = &mut self.env;
        env.note(format_args!("{from} -> {to} {packet}"));
        match (from, to, packet) {
            (_, Party::Node(node), packet) => self.nodes[node].receive(from, packet, env),
            (Party::Node(node), Party::Client(CLIENTS..), Packet::Response(id, response)) => {
                self.wallets.handle_response(to, &self.nodes[node].key(), id, response, env);
            }
            (Party::Node(node), Party::Client(client), Packet::Response(id, response)) => {
                self.clients[client].handle_response(&self.nodes[node].key(), id, response, env)?;
            }
            (Party::Node(node), Party::Hostile, Packet::Response(id, response)) => {
                self.hostile.handle_response(node, id, response, env);
            }
            _ => {}
        }
        Ok(())
    }

    fn probe_links(&mut self) -> Verdict {
        for index in 0..self.nodes.len() {
            let reachable = self.reachable_from(Party::Node(index));
            self.nodes[index].probe_links(|key| reachable.contains(key), &mut self.env);
        }
        for index in 0..CLIENTS {
            let reachable = self.reachable_from(Party::Client(index));
            let keys = CAST.validators.iter().map(|(_, member)| (member.key, reachable.contains(&member.key)));
            self.clients[index].handle_links(keys, &mut self.env)?;
        }
        for party in self.wallets.parties() {
            let reachable = self.reachable_from(party);
            self.wallets.handle_links(party, &reachable, &mut self.env);
        }
        Ok(())
    }

    fn reachable_from(&self, party: Party) -> Vec<PublicKey> {
        let Environment { network, scenario, .. } = &self.env;
        let is_cut = |node: Party| !network.carries(party, node, self.env.now());
        let seems_cut = |node: &Node| scenario.weather.cuts_are_noticed && node.is_honest() && is_cut(node.party());
        self.nodes.iter().filter(|node| node.is_up() && !seems_cut(node)).map(Node::key).collect()
    }
}
