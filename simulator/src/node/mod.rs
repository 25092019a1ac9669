//! One validator's machine. It does for the cores what the real process does with threads, sockets and a disk.

mod costs;
mod crashes;
mod disk;
mod held;
mod relay;
mod restarts;
mod turns;

pub use crashes::{Moment, Trap};

use crate::{
    Invariant,
    agenda::{Event, MS, Micros},
    cast::CAST,
    environment::Environment,
    network::{Packet, Party},
    scenario::{Scenario, Validator},
    traitor::Traitor,
    violation::Verdict,
};
use bytes::Bytes;
use cuttlefish_consensus::Urgency;
use cuttlefish_cores::{
    Core, Cores, Message, Output, PeerMessage, Role, Step, Ticket,
    byzantine::Behaviour,
    queries, sequencer,
    store::{self, MemoryStore},
};
use cuttlefish_crypto::{Epoch, PublicKey, Signer, Timestamp};
use cuttlefish_protocol::{
    EntryId, Object, ObjectId,
    wire::{Answer, Order, Query, Request, RequestId, Response, RulesReport, ValidatorStatus},
};
use disk::Disk;
use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};
use strum::IntoEnumIterator;
use turns::Actor;

pub struct Node {
    pub index: usize,
    pub plan: Validator,
    pub store: Arc<MemoryStore>,
    /// Has lost its store at some time.
    pub was_wiped: bool,
    pub trap: Option<Trap>,
    /// How many more times it may crash in the middle of a long task.
    pub restarts_left: u32,
    /// The same for the tasks that few runs have. The common ones would use up a shared count first.
    rare_restarts_left: u32,
    reads: costs::Reads,
    received: held::Received,
    pub disk: Disk,
    signer: Signer,
    process: Option<Process>,
    tickets_issued: u64,
    /// Each request that has asked it for relay, and the earliest that its clock read when one came.
    relayed: BTreeMap<EntryId, (Request, Timestamp)>,
}

/// What a crash destroys.
struct Process {
    cores: Cores,
    /// By role.
    actors: Vec<Actor>,
    open: BTreeMap<Ticket, Open>,
    peers: BTreeSet<PublicKey>,
    /// The peers that the cores believe to be down.
    down: BTreeSet<PublicKey>,
    traitor: Option<Traitor>,
}

/// A request that has not been answered.
struct Open {
    /// `None` for the operator.
    asker: Option<(Party, RequestId)>,
    request: Request,
    since: Micros,
    /// The same moment on this validator's clock.
    clock: Timestamp,
}

impl Node {
    pub fn new(index: usize, scenario: &Scenario) -> Self {
        let plan = scenario.validators[index].clone();
        let signer = Signer::new(CAST.validators[plan.identity].0.clone(), scenario.verifier.clone());
        let store = new_store(scenario, signer.key(), true);
        Self {
            index,
            plan,
            store,
            was_wiped: false,
            trap: None,
            restarts_left: 0,
            rare_restarts_left: 2,
            reads: costs::Reads::default(),
            received: held::Received::default(),
            disk: Disk::default(),
            signer,
            process: None,
            tickets_issued: 0,
            relayed: BTreeMap::new(),
        }
    }

    pub fn party(&self) -> Party {
        Party::Node(self.index)
    }

    pub fn key(&self) -> PublicKey {
        self.signer.key()
    }

    pub fn is_honest(&self) -> bool {
        self.plan.vices.is_empty()
    }

    pub fn is_up(&self) -> bool {
        self.process.is_some()
    }

    pub fn start(&mut self, env: &mut Environment) -> Verdict {
        if self.is_up() {
            return Ok(());
        }
        env.note(format_args!("{} starts", self.party()));
        let (genesis, settings) = (env.scenario.genesis.clone(), self.plan.settings.clone());
        let traitor = (!self.is_honest()).then(|| Traitor::new(&self.plan.vices, self.signer.clone(), &genesis));
        let cores = Cores::open(
            genesis,
            self.signer.clone(),
            settings,
            self.reads.counting(self.store.clone()),
            self.clock(env),
        )
        .map_err(|error| Invariant::NoPanic.broken(format_args!("{} cannot start: {error}", self.party())))?;
        self.received.restart();
        let (open, peers, down) = Default::default();
        let actors = Role::iter().map(|_| Actor::default()).collect();
        self.process = Some(Process { cores, actors, open, peers, down, traitor });
        Role::iter().for_each(|role| self.wake(role, 0, env));
        // A validator that has just come back is the likeliest to give an outdated answer.
        if env.now() > 0 && !env.is_healed() && env.dice.percent(40) {
            env.agenda.after(0, Event::Read);
        }
        env.agenda.after(env.scenario.weather.delay, Event::ProbeLinks);
        Ok(())
    }

    pub fn receive(&mut self, from: Party, packet: Packet, env: &mut Environment) {
        let Some(process) = &mut self.process else { return };
        if self.plan.vices.is_empty() {
            self.received.add(from, &packet);
        }
        let peer = env.network.key_of(from).filter(|key| process.peers.contains(key));
        match (packet, peer) {
            (Packet::Request(id, request), _) => self.accept(Some((from, id)), request, env),
            (Packet::Peer(PeerMessage::Consensus { epoch, message }), Some(_))
                if self.plan.vices.contains(&Behaviour::KeepsASideChain) =>
            {
                self.misbehave(|traitor, env| traitor.overhear(epoch, &message, env), env);
            }
            (Packet::Peer(PeerMessage::Relay(relay)), Some(peer)) => {
                self.misbehave(|traitor, env| traitor.overhear_relay(&relay, env), env);
                self.enqueue(Message::from_peer(peer, PeerMessage::Relay(relay)), env);
            }
            (Packet::Peer(message), Some(peer)) => self.enqueue(Message::from_peer(peer, message), env),
            (Packet::Response(id, response), Some(peer)) => self.enqueue(Message::answer(peer, id, response), env),
            (_, None) => {}
        }
    }

    pub fn obey(&mut self, order: Order, env: &mut Environment) {
        self.accept(None, Request::Operator(order), env);
    }

    /// Gives consensus an urgent item, past the other cores.
    pub fn submit(&mut self, epoch: Epoch, item: Bytes, env: &mut Environment) {
        self.enqueue(
            Message::Sequencer(sequencer::Input::Submit { epoch, item, urgency: Urgency::Urgent, is_repeat: false }),
            env,
        );
    }

    /// Tells the cores of each link that has changed.
    pub fn probe_links(&mut self, is_up: impl Fn(&PublicKey) -> bool, env: &mut Environment) {
        let Some(Process { peers, down, traitor, .. }) = &mut self.process else { return };
        let changed = |peer: &&PublicKey| if is_up(peer) { down.remove(peer) } else { down.insert(**peer) };
        let changed: Vec<_> = peers.iter().filter(changed).copied().collect();
        let returned = changed.iter().filter(|peer| is_up(peer));
        let greetings: Vec<_> = returned.filter_map(|peer| traitor.as_ref()?.greet(*peer)).collect();
        greetings.into_iter().for_each(|output| self.act(output, env));
        for peer in changed {
            Message::link(peer, is_up(&peer)).into_iter().for_each(|message| self.enqueue(message, env));
        }
    }

    /// Lets a Byzantine validator do what its cores never would.
    pub fn misbehave(
        &mut self,
        deed: impl FnOnce(&mut Traitor, &mut Environment) -> Vec<Output>,
        env: &mut Environment,
    ) {
        if let Some(traitor) = self.process.as_mut().and_then(|process| process.traitor.as_mut()) {
            deed(traitor, env).into_iter().for_each(|output| self.act(output, env));
        }
    }

    /// The oldest request that it has not answered, and when that came.
    pub fn oldest_request(&self) -> Option<(Micros, &Request)> {
        self.process.as_ref()?.open.values().next().map(|open| (open.since, &open.request))
    }

    pub fn status(&mut self) -> Option<ValidatorStatus> {
        match self.peek(queries::Input::Status { ticket: Ticket(0), round: 0 })? {
            Answer::Status(status) => Some(status),
            _ => None,
        }
    }

    pub fn rules(&mut self) -> Option<RulesReport> {
        match self.peek(queries::Input::Query(Ticket(0), Query::Rules))? {
            Answer::Rules(report) => Some(report),
            _ => None,
        }
    }

    /// Fast executions included.
    pub fn newest(&mut self, id: ObjectId) -> Option<Object> {
        match self.peek(queries::Input::Query(Ticket(0), Query::Object(id)))? {
            Answer::Object(report) => report.object,
            _ => None,
        }
    }

    /// The queries core never writes, so it is never in the middle of a step.
    fn peek(&mut self, input: queries::Input) -> Option<Answer> {
        let queries = &mut self.process.as_mut()?.cores.queries;
        queries.handle(input, Timestamp(0));
        match queries.written().pop()? {
            Output::Reply(_, Response::Answer(answer)) => Some(answer),
            _ => None,
        }
    }

    fn accept(&mut self, asker: Option<(Party, RequestId)>, request: Request, env: &mut Environment) {
        let open = Open { asker, request: request.clone(), since: env.now(), clock: self.clock(env) };
        self.note_relayed(&open);
        let Some(process) = &mut self.process else { return };
        self.tickets_issued += 1;
        let ticket = Ticket(self.tickets_issued);
        process.traitor.iter_mut().for_each(|traitor| traitor.hear(ticket, &request));
        process.open.insert(ticket, open);
        self.enqueue(Message::request(ticket, request, asker.is_none()), env);
    }

    /// Its clock is set ahead while it runs.
    pub fn jump_clock(&mut self, ahead_ms: u64, env: &mut Environment) {
        self.plan.skew_ms += ahead_ms;
        env.monitor.authority.note_clock_jump(self.key(), ahead_ms * MS);
        Role::iter().for_each(|role| self.wake(role, 0, env));
    }

    /// A validator never follows its clock back, so its operator restarts it.
    pub fn correct_clock(&mut self, downtime: Micros, env: &mut Environment) {
        self.crash(downtime, env);
        self.plan.skew_ms = 0;
    }

    fn clock(&self, env: &Environment) -> Timestamp {
        env.clock(self.plan.skew_ms)
    }
}

fn new_store(scenario: &Scenario, key: PublicKey, may_sign: bool) -> Arc<MemoryStore> {
    let store = MemoryStore::default();
    store::create(&scenario.genesis, key, may_sign).for_each(|batch| store.write(batch));
    Arc::new(store)
}
