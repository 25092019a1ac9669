//! Runs validators in virtual time. By default nothing reaches consensus until a test orders it.

use cuttlefish_consensus::Urgency;
use cuttlefish_cores::{
    Cores, Counter, Fault, Item, Message, Output, PeerMessage, Relay, Role, Settings, Ticket, checkpointer, sequencer,
    store::{self, MemoryStore, Store, Table},
};
use cuttlefish_crypto::{
    Committee, PublicKey, Roster, Scheme, SecretKey, Signer, Stake, Timestamp, ValidatorKeys, Verifier,
};
use cuttlefish_protocol::{
    Address, Allocation, Amount, Genesis,
    rules::Rules,
    wire::{Answer, Query, Request, RequestId, Response, ValidatorStatus, WIRE_FORMAT},
};
use std::{
    collections::{BTreeMap, VecDeque},
    sync::Arc,
    time::Duration,
};
use strum::IntoEnumIterator;

pub const A: usize = 0;
pub const B: usize = 1;
pub const C: usize = 2;
pub const Z: usize = 3;
pub const ALL: [usize; 4] = [A, B, C, Z];
pub const HONEST: [usize; 3] = [A, B, C];

pub const COIN: Amount = Amount(1_000_000);
pub const AUTO_UNLOCK: Duration = Duration::from_secs(10);

#[derive(Clone, Copy, PartialEq, Debug)]
pub struct User(u8);
pub const ALICE: User = User(101);
pub const BOB: User = User(102);
pub const CAROL: User = User(103);
/// Has a single coin.
pub const DAVE: User = User(104);

impl User {
    pub fn key(self) -> SecretKey {
        SecretKey::from_seed([self.0; 32])
    }

    pub fn address(self) -> Address {
        Address::of_key(self.key().public())
    }
}

pub struct Validator {
    pub signer: Signer,
    pub store: Arc<MemoryStore>,
    /// `None` while it is down.
    cores: Option<Cores>,
    pub counts: BTreeMap<Counter, u64>,
    pub fault: Option<Fault>,
    pub clock_ahead: Duration,
    pub archive: bool,
    /// Gets no signatures on checkpoints, except those that end epochs.
    pub misses_signatures: bool,
    /// The version of the links that its peer messages travel by.
    pub wire: u32,
    pub consensus_wire: u32,
}

pub struct TestNet {
    pub genesis: Arc<Genesis>,
    /// Of the epoch that the test is in.
    pub committee: Committee,
    pub validators: Vec<Validator>,
    pub settings: Settings,
    /// Whether validators' own submissions reach consensus.
    pub submitting: bool,
    pub now: Timestamp,
    /// Changes or withholds what Z answers when a peer is catching up.
    pub z_answers: fn(Response) -> Option<Response>,
    /// How long those answers take.
    pub z_delay: Duration,
    delayed: VecDeque<(Timestamp, usize, Message)>,
    /// Relayed votes stay here, each with its sender and recipient, until a test delivers them.
    pub relays: Vec<(usize, usize, Relay)>,
    mail: VecDeque<(usize, Message)>,
    replies: BTreeMap<Ticket, Response>,
    asked: BTreeMap<Ticket, (usize, RequestId)>,
    next_ticket: u64,
}

impl TestNet {
    pub fn new() -> Self {
        Self::with(Settings::default())
    }

    pub fn with(settings: Settings) -> Self {
        Self::on_rules(Rules::NEWEST.number, settings)
    }

    pub fn on_rules(number: u32, settings: Settings) -> Self {
        let keys = ALL.map(|index| ValidatorKeys::from_seed([index as u8; 32]));
        let fund = |user: User, coins| Allocation { owner: user.address(), coins, amount: COIN };
        let genesis = Genesis {
            format: Genesis::FORMAT,
            created_ms: Timestamp(0),
            signatures: Scheme::Ed25519,
            epoch_ms: 3_600_000,
            auto_unlock_after_ms: AUTO_UNLOCK.as_millis() as u64,
            governance: ALICE.address(),
            committee: Roster::new(keys.iter().map(|keys| keys.member("localhost:1".into(), Stake(1))).collect())
                .unwrap(),
            allocations: vec![fund(ALICE, 8), fund(BOB, 4), fund(CAROL, 4), fund(DAVE, 1)],
            foreign: Vec::new(),
        };
        let genesis = Arc::new(genesis.starting_on_rules(number));
        let validator = |keys| {
            let signer = Signer::new(keys, Verifier::ideal());
            let store = new_store(&genesis, signer.key(), true);
            Validator {
                signer,
                store,
                cores: None,
                counts: BTreeMap::new(),
                fault: None,
                clock_ahead: Duration::ZERO,
                archive: false,
                misses_signatures: false,
                wire: WIRE_FORMAT,
                consensus_wire: 0,
            }
        };
        let mut net = Self {
            validators: keys.into_iter().map(validator).collect(),
            committee: genesis.first_committee(),
            genesis,
            settings,
            submitting: false,
            now: Timestamp(1_000_000),
            z_answers: Some,
            z_delay: Duration::ZERO,
            delayed: VecDeque::new(),
            relays: Vec::new(),
            mail: VecDeque::new(),
            replies: BTreeMap::new(),
            asked: BTreeMap::new(),
            next_ticket: 0,
        };
        ALL.into_iter().for_each(|index| net.start(index));
        net
    }

    pub fn start(&mut self, index: usize) {
        let (now, validator) = (self.clock(index), &mut self.validators[index]);
        let (signer, store) = (validator.signer.clone(), validator.store.clone());
        let retain_epochs = self.settings.retain_epochs.filter(|_| !validator.archive);
        let settings = Settings { retain_epochs, ..self.settings.clone() };
        validator.cores = Some(Cores::open(self.genesis.clone(), signer, settings, store, now).unwrap());
        Role::iter().for_each(|role| self.step(index, role));
        self.announce_link(index, true);
    }

    /// A power cut: every write that was not synced is lost.
    pub fn crash(&mut self, index: usize) {
        let validator = &mut self.validators[index];
        validator.cores = None;
        validator.store = Arc::new(validator.store.after_crash(0));
        self.announce_link(index, false);
    }

    pub fn restart(&mut self, index: usize) {
        self.crash(index);
        self.start(index);
    }

    pub fn wipe(&mut self, index: usize) {
        self.crash(index);
        self.validators[index].store = new_store(&self.genesis, self.validators[index].signer.key(), false);
    }

    pub fn running(&self) -> Vec<usize> {
        ALL.into_iter().filter(|index| self.validators[*index].cores.is_some()).collect()
    }

    pub fn rows(&self, index: usize, table: Table) -> Vec<(Vec<u8>, Vec<u8>)> {
        let mut rows = Vec::new();
        self.validators[index].store.scan(table, &[], &[0xff; 128], &mut |key, value| {
            rows.push((key.to_vec(), value.to_vec()));
            true
        });
        rows
    }

    pub fn count(&self, index: usize, counter: Counter) -> u64 {
        self.validators[index].counts.get(&counter).copied().unwrap_or(0)
    }

    /// Sends a request, as the validator's operator, and lets all happen that needs no time to pass.
    pub fn send(&mut self, index: usize, request: Request) -> Ticket {
        let ticket = self.post(index, request);
        self.deliver();
        ticket
    }

    /// They all come in one step of ingress, and in one of the lock manager.
    pub fn send_together(&mut self, index: usize, requests: impl IntoIterator<Item = Request>) -> Vec<Ticket> {
        let tickets = requests.into_iter().map(|request| self.post(index, request)).collect();
        for role in [Role::Ingress, Role::LockManager] {
            let now = self.clock(index);
            let cores = self.validators[index].cores.as_mut().unwrap();
            self.mail.drain(..).for_each(|(_, message)| cores.handle(message, now));
            self.step(index, role);
        }
        self.deliver();
        tickets
    }

    pub fn relay(&mut self, from: usize, to: usize, relay: Relay) {
        self.mail.push_back((to, Message::from_peer(self.validators[from].signer.key(), PeerMessage::Relay(relay))));
        self.deliver();
    }

    pub fn reply(&mut self, ticket: Ticket) -> Option<Response> {
        self.replies.remove(&ticket)
    }

    pub fn ask(&mut self, index: usize, request: Request) -> Response {
        let ticket = self.send(index, request);
        self.reply(ticket).expect("an answer at once")
    }

    pub fn query(&mut self, index: usize, query: Query) -> Answer {
        match self.ask(index, Request::Query(query)) {
            Response::Answer(answer) => answer,
            other => panic!("validator {index} gave {other:?}"),
        }
    }

    pub fn status(&mut self, index: usize) -> ValidatorStatus {
        let Answer::Status(status) = self.query(index, Query::Status) else { panic!("not a status") };
        status
    }

    /// Has one validator submit these bytes, valid or not, and every running validator settle them.
    pub fn order_bytes(&mut self, through: usize, item: Vec<u8>) {
        self.order_together(through, [item]);
    }

    /// They go in one batch, if they fit.
    pub fn order_together(&mut self, through: usize, items: impl IntoIterator<Item = Vec<u8>>) {
        self.order_at_once(&[through], items);
    }

    pub fn order_at_once(&mut self, submitters: &[usize], items: impl IntoIterator<Item = Vec<u8>>) {
        let items = Vec::from_iter(items);
        for &through in submitters {
            let (epoch, now) = (self.committee.epoch(), self.clock(through));
            if let Some(cores) = &mut self.validators[through].cores {
                for item in &items {
                    let submit = sequencer::Input::Submit {
                        epoch,
                        item: item.clone().into(),
                        urgency: Urgency::Urgent,
                        is_repeat: false,
                    };
                    cores.handle(Message::Sequencer(submit), now);
                }
            }
            self.step(through, Role::Sequencer);
        }
        self.pass(Duration::from_secs(1));
    }

    pub fn order_through(&mut self, through: usize, item: impl Into<Orderable>) {
        self.order_bytes(through, item.into().0.encode().into());
    }

    pub fn order(&mut self, item: impl Into<Orderable>) {
        self.order_through(self.running()[0], item);
    }

    pub fn pass(&mut self, duration: Duration) {
        let end = self.now + duration;
        loop {
            self.deliver();
            let wakes = self.running().into_iter().flat_map(|index| Role::iter().map(move |role| (index, role)));
            let next = wakes.filter_map(|(index, role)| Some((self.wake(index, role)?, index, role))).min();
            let until = next.map_or(end, |(at, ..)| at.min(end));
            if let Some((at, index, answer)) = self.delayed.pop_front_if(|(at, ..)| *at <= until) {
                self.now = self.now.max(at);
                self.mail.push_back((index, answer));
                continue;
            }
            let Some((at, index, role)) = next.filter(|(at, ..)| *at <= end) else { break };
            self.now = self.now.max(at);
            self.step(index, role);
        }
        self.now = end;
    }

    pub fn until(&mut self, what: &str, mut holds: impl FnMut(&mut Self) -> bool) {
        for _ in 0..600 {
            if holds(self) {
                return;
            }
            self.pass(Duration::from_millis(100));
        }
        panic!("a minute of virtual time passed without: {what}");
    }

    fn clock(&self, index: usize) -> Timestamp {
        self.now + self.validators[index].clock_ahead
    }

    fn wake(&mut self, index: usize, role: Role) -> Option<Timestamp> {
        let validator = &mut self.validators[index];
        let wake = validator.cores.as_mut()?.core(role).next_wake()?;
        Some(Timestamp(wake.0.saturating_sub(validator.clock_ahead.as_millis() as u64)))
    }

    fn announce_link(&mut self, index: usize, up: bool) {
        for other in ALL.into_iter().filter(|other| *other != index) {
            let (ours, theirs) = (self.validators[index].signer.key(), &self.validators[other]);
            self.mail.extend(Message::link(theirs.signer.key(), theirs.cores.is_some()).map(|link| (index, link)));
            self.mail.extend(Message::link(ours, up).map(|link| (other, link)));
        }
        self.deliver();
    }

    fn post(&mut self, index: usize, request: Request) -> Ticket {
        self.next_ticket += 1;
        self.mail.push_back((index, Message::request(Ticket(self.next_ticket), request, true)));
        Ticket(self.next_ticket)
    }

    fn deliver(&mut self) {
        while let Some((index, message)) = self.mail.pop_front() {
            let (now, role) = (self.clock(index), message.role());
            if let Message::Checkpointer(checkpointer::Input::Signature { .. }) = message
                && self.validators[index].misses_signatures
            {
                continue;
            }
            if let Some(cores) = &mut self.validators[index].cores {
                cores.handle(message, now);
                self.step(index, role);
            }
        }
    }

    fn step(&mut self, index: usize, role: Role) {
        let (now, validator) = (self.clock(index), &mut self.validators[index]);
        let Some(core) = validator.cores.as_mut().map(|cores| cores.core(role)) else { return };
        match core.take_writes(now) {
            Ok(batch) => validator.store.write(batch),
            Err(fault) => return (validator.cores, validator.fault) = (None, Some(fault)),
        }
        core.written().into_iter().for_each(|output| self.route(index, output));
    }

    fn route(&mut self, from: usize, output: Output) {
        let keys: Vec<_> = self.validators.iter().map(|validator| validator.signer.key()).collect();
        let index_of = |key: &PublicKey| keys.iter().position(|known| known == key).unwrap();
        match output {
            Output::Send(Message::Sequencer(sequencer::Input::Submit { item, .. }))
                if !self.submitting && !matches!(Item::decode(&item), Ok(Item::EndOfEpoch)) => {}
            Output::Send(message) => self.mail.push_back((from, message)),
            Output::Reply(ticket, response) => match self.asked.remove(&ticket) {
                Some((asker, id)) => {
                    let response = if from == Z { (self.z_answers)(response) } else { Some(response) };
                    let Some(answer) = response.map(|it| Message::answer(keys[from], id, it)) else { return };
                    if from == Z && !self.z_delay.is_zero() {
                        self.delayed.push_back((self.now + self.z_delay, asker, answer));
                    } else {
                        self.mail.push_back((asker, answer));
                    }
                }
                None => assert!(self.replies.insert(ticket, response).is_none(), "{ticket:?} was answered twice"),
            },
            Output::Tell { to, message: PeerMessage::Relay(relay) } => {
                self.relays.extend(to.iter().map(|key| (from, index_of(key), relay.clone())));
            }
            Output::Tell { to, message } => {
                let received = || Message::from_peer_by(self.validators[from].wire, keys[from], message.clone());
                self.mail.extend(to.iter().map(|key| (index_of(key), received())));
            }
            Output::ConsensusWire(version) => self.validators[from].consensus_wire = version,
            Output::Ask { query: Query::Checkpoints { .. }, .. } if self.validators[from].misses_signatures => {}
            Output::Ask { peer, id, query } => {
                let ticket = self.post(index_of(&peer), Request::Query(query));
                self.asked.insert(ticket, (from, id));
            }
            Output::Count(counter, amount) => *self.validators[from].counts.entry(counter).or_default() += amount,
            Output::Peers(_)
            | Output::CutOff(_)
            | Output::Gauge(..)
            | Output::LeaderTurns { .. }
            | Output::Notice(_) => {}
        }
    }
}

fn new_store(genesis: &Genesis, key: PublicKey, may_sign: bool) -> Arc<MemoryStore> {
    let store = MemoryStore::default();
    store::create(genesis, key, may_sign).for_each(|batch| store.write(batch));
    Arc::new(store)
}

pub struct Orderable(pub Item);
