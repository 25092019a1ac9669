//! A committee in virtual time. Every step checks that honest validators agree and never sign twice.

use crate::fixtures::{Cast, Disk, START};
use bytes::Bytes;
use cuttlefish_consensus::{Commit, Consensus, Message, Parameters, Recipient, Urgency, messages::Slot, read_commit};
use cuttlefish_crypto::{
    Digest, Timestamp, ValidatorIndex,
    encoding::{decode, encode},
};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use std::{collections::BTreeMap, ops::RangeInclusive};

/// Sees each message between two nodes, may change it, and says whether it passes.
pub type Filter = Box<dyn FnMut(usize, usize, &mut Message) -> bool>;

/// Sees each message and its sender's core, and says by how many milliseconds it is late.
pub type Lag = Box<dyn FnMut(usize, usize, &Message, &Consensus<Disk>) -> u64>;

pub struct Node {
    pub index: u8,
    /// `None` while crashed.
    pub core: Option<Consensus<Disk>>,
    pub disk: Disk,
    /// Keeps its memory, but does not run; what is sent to it is lost.
    pub paused: bool,
    pub honest: bool,
    pub peak_buffered: u64,
    /// When it reached each commit.
    pub commit_times: Vec<Timestamp>,
}

pub struct Network {
    pub cast: Cast,
    pub nodes: Vec<Node>,
    pub now: Timestamp,
    pub rng: ChaCha8Rng,
    /// One-way, in milliseconds.
    pub delay: RangeInclusive<u64>,
    /// The chance that a message is lost, and also that it is repeated.
    pub loss: f64,
    /// Of each link, in bytes a millisecond.
    pub bandwidth: Option<usize>,
    pub filter: Filter,
    pub lag: Lag,
    /// The longest sequence that any honest node has committed.
    pub log: Vec<Commit>,
    pub messages_sent: u64,
    parameters: Parameters,
    in_flight: BTreeMap<(Timestamp, u64), (u8, usize, Message)>,
    /// When each link will have sent what it was given.
    busy_until: BTreeMap<(usize, usize), Timestamp>,
    signed: BTreeMap<(u8, Slot), Digest>,
    /// What must be ordered exactly once, and by whom.
    promised: Vec<(usize, Bytes)>,
    items: u64,
}

impl Network {
    pub fn of(size: usize) -> Self {
        Self::new(Cast::ideal(&vec![1; size]), Parameters::default(), 0)
    }

    pub fn new(cast: Cast, parameters: Parameters, seed: u64) -> Self {
        let mut network = Self {
            cast,
            nodes: Vec::new(),
            now: START,
            rng: ChaCha8Rng::seed_from_u64(seed),
            delay: 10..=10,
            loss: 0.0,
            bandwidth: None,
            filter: Box::new(|_, _, _| true),
            lag: Box::new(|_, _, _, _| 0),
            log: Vec::new(),
            messages_sent: 0,
            parameters,
            in_flight: BTreeMap::new(),
            busy_until: BTreeMap::new(),
            signed: BTreeMap::new(),
            promised: Vec::new(),
            items: 0,
        };
        network.cast.committee.indices().for_each(|index| network.add_node(index.0));
        network
    }

    /// A second node for one index is a twin: both get that validator's messages.
    pub fn add_node(&mut self, index: u8) {
        let disk = Disk::default();
        let core = Some(self.cast.open(index, &self.parameters, &disk, self.now));
        self.nodes.push(Node {
            index,
            core,
            disk,
            paused: false,
            honest: true,
            peak_buffered: 0,
            commit_times: Vec::new(),
        });
    }

    pub fn core(&mut self, node: usize) -> &mut Consensus<Disk> {
        self.nodes[node].core.as_mut().unwrap()
    }

    pub fn submit(&mut self, node: usize, urgency: Urgency) -> Bytes {
        self.items += 1;
        let item = Bytes::from(format!("item {}", self.items));
        self.submit_bytes(node, item.clone(), urgency);
        item
    }

    pub fn submit_bytes(&mut self, node: usize, item: Bytes, urgency: Urgency) {
        let now = self.now;
        self.core(node).submit(item.clone(), urgency, now).unwrap();
        self.promised.push((node, item));
        self.flush(node);
    }

    pub fn set_demand(&mut self, node: usize, wanted: bool) {
        let now = self.now;
        self.core(node).set_demand(wanted, now);
        self.flush(node);
    }

    pub fn expect_urgent(&mut self, node: usize) {
        let now = self.now;
        self.core(node).expect_urgent(now);
        self.flush(node);
    }

    pub fn crash(&mut self, node: usize) {
        self.nodes[node].core = None;
        self.nodes[node].disk.lose_unsynced();
        self.promised.retain(|(owner, _)| *owner != node);
    }

    pub fn restart(&mut self, node: usize) {
        let Node { index, core, disk, commit_times, .. } = &mut self.nodes[node];
        let commits = core.insert(self.cast.open(*index, &self.parameters, disk, self.now)).commits();
        commit_times.truncate(commits as usize);
    }

    /// Tells the others that their link to `node` is up or down.
    pub fn announce_link(&mut self, node: usize, connected: bool) {
        let peer = ValidatorIndex(self.nodes[node].index);
        for core in self.nodes.iter_mut().filter_map(|node| node.core.as_mut()) {
            core.handle_peer(peer, connected, self.now);
        }
    }

    pub fn heal(&mut self) {
        self.loss = 0.0;
        self.filter = Box::new(|_, _, _| true);
    }

    pub fn run(&mut self, milliseconds: u64) {
        let end = Timestamp(self.now.0 + milliseconds);
        let mut steps_at_once = 0;
        loop {
            let wakes: Vec<_> = (0..self.nodes.len()).map(|node| self.wake(node)).collect();
            let arrival = self.in_flight.keys().next().map(|(at, _)| *at);
            let Some(next) = wakes.iter().flatten().copied().chain(arrival).min().filter(|next| *next <= end) else {
                break;
            };
            steps_at_once = if next > self.now { 0 } else { steps_at_once + 1 };
            assert!(steps_at_once < 1000, "a validator spins");
            self.now = self.now.max(next);
            let mut touched: Vec<_> = wakes.iter().map(|wake| wake.is_some_and(|wake| wake <= self.now)).collect();
            while let Some(entry) = self.in_flight.first_entry().filter(|entry| entry.key().0 <= self.now) {
                let (from, to, message) = entry.remove();
                if let Node { core: Some(core), paused: false, .. } = &mut self.nodes[to] {
                    core.handle_message(ValidatorIndex(from), message, self.now);
                    touched[to] = true;
                }
            }
            (0..touched.len()).filter(|node| touched[*node]).for_each(|node| self.flush(node));
        }
        self.now = end;
    }

    /// Runs until every running honest node has the whole log and nothing pending, and the network is idle.
    /// Then checks that each promised item was ordered once, in its owner's name, and no honest item twice.
    pub fn finish(&mut self) {
        for _ in 0..30 {
            let writes = |network: &Self| network.nodes.iter().map(|node| node.disk.writes()).sum::<usize>();
            let before = writes(self);
            self.run(2500);
            let mut stats =
                self.nodes.iter().filter(|node| node.honest).flat_map(|node| &node.core).map(Consensus::stats);
            if writes(self) == before && stats.all(|s| s.commits == self.log.len() as u64 && s.pending_bytes == 0) {
                return self.check_items();
            }
        }
        panic!(
            "no rest: {:#?}",
            Vec::from_iter(self.nodes.iter().map(|node| node.core.as_ref().map(Consensus::stats)))
        );
    }

    fn check_items(&self) {
        let mut counts = BTreeMap::<_, u32>::new();
        for batch in self.log.iter().flat_map(|commit| &commit.batches) {
            batch.items.iter().for_each(|item| *counts.entry((batch.author.0, item)).or_default() += 1);
        }
        assert!(counts.iter().all(|((author, _), count)| *count == 1 || !self.nodes[usize::from(*author)].honest));
        for (node, item) in self.promised.iter().filter(|(node, _)| self.nodes[*node].honest) {
            assert!(counts.contains_key(&(self.nodes[*node].index, item)), "{item:?} of node {node} was lost");
        }
        assert!(self.log.iter().map(|commit| commit.timestamp).is_sorted());
    }

    pub fn commit_of(&self, item: &Bytes) -> Option<&Commit> {
        self.log.iter().find(|commit| commit.batches.iter().any(|batch| batch.items.contains(item)))
    }

    /// How long an urgent item that is given to `node` takes to be ordered anywhere. `None` if over `most` ms.
    pub fn latency(&mut self, node: usize, most: u64) -> Option<u64> {
        let (item, started, seen) = (self.submit(node, Urgency::Urgent), self.now, self.log.len());
        while self.now.0 - started.0 < most {
            self.run(5);
            if self.log[seen..].iter().flat_map(|commit| &commit.batches).any(|batch| batch.items.contains(&item)) {
                return Some(self.now.0 - started.0);
            }
        }
        None
    }

    /// Restarts a node as a faulty one, with parameters of its own.
    pub fn corrupt(&mut self, node: usize, parameters: &Parameters) {
        let Node { index, core, disk, honest, .. } = &mut self.nodes[node];
        *core = Some(self.cast.open(*index, parameters, disk, self.now));
        *honest = false;
    }

    fn wake(&self, node: usize) -> Option<Timestamp> {
        self.nodes[node].core.as_ref().filter(|_| !self.nodes[node].paused)?.next_wake()
    }

    fn flush(&mut self, from: usize) {
        let Node { core: Some(core), disk, honest, peak_buffered, commit_times, .. } = &mut self.nodes[from] else {
            return;
        };
        disk.apply(core.take_writes(self.now));
        let messages = core.written();
        *peak_buffered = core.stats().buffered_bytes.max(*peak_buffered);
        for index in (commit_times.len() as u64..core.commits()).filter(|_| *honest) {
            let commit = read_commit(disk, index).unwrap();
            match self.log.get(index as usize) {
                Some(agreed) => assert_eq!(commit, *agreed, "node {from} forked"),
                None => self.log.push(commit),
            }
            commit_times.push(self.now);
        }
        for (recipient, message) in messages {
            self.check_signed_once(from, &message);
            self.send(from, recipient, &message);
        }
    }

    fn check_signed_once(&mut self, from: usize, message: &Message) {
        let (slot, digest) = match message {
            Message::Vote(vote) => (vote.slot, vote.digest),
            Message::Proposal { header, .. } => (header.slot, header.digest()),
            _ => return,
        };
        if self.nodes[from].honest {
            let first = self.signed.entry((self.nodes[from].index, slot)).or_insert(digest);
            assert_eq!(*first, digest, "node {from} signed twice in {slot:?}");
        }
    }

    fn send(&mut self, from: usize, recipient: Recipient, message: &Message) {
        let encoded = encode(message);
        assert!(encoded.len() <= self.parameters.max_item_bytes + 64 * 1024);
        let (sender, decoded) = (self.nodes[from].index, decode::<Message>(&encoded).unwrap());
        for to in 0..self.nodes.len() {
            let index = self.nodes[to].index;
            if index == sender || ![Recipient::Others, Recipient::One(ValidatorIndex(index))].contains(&recipient) {
                continue;
            }
            let mut message = decoded.clone();
            let passes = (self.filter)(from, to, &mut message) && !self.rng.random_bool(self.loss);
            for _ in 0..if passes { 1 + u8::from(self.rng.random_bool(self.loss)) } else { 0 } {
                self.messages_sent += 1;
                let lag = self.nodes[from].core.as_ref().map_or(0, |core| (self.lag)(from, to, &message, core));
                let sent = self.busy_until.entry((from, to)).or_default();
                sent.0 = sent.0.max(self.now.0) + self.bandwidth.map_or(0, |rate| encoded.len() / rate) as u64;
                let arrival = Timestamp(sent.0 + lag + self.rng.random_range(self.delay.clone()));
                self.in_flight.insert((arrival, self.messages_sent), (sender, to, message.clone()));
            }
        }
    }
}
