//! Virtual time, and the frames that travel in it.

use super::{
    Plan, WARM_UP,
    figures::{Tally, Traffic},
};
use cuttlefish_cores::{Message, PeerMessage, Role};
use cuttlefish_crypto::{PublicKey, Timestamp};
use cuttlefish_protocol::wire::{Frame, Request, RequestId, Response, WIRE_FORMAT};
use std::{collections::BTreeMap, ops::Range, rc::Rc, time::Duration};

/// What the clocks read when a run starts.
pub const START_MS: u64 = 1_700_000_000_000;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Host {
    Validator(usize),
    Client,
}

#[derive(Clone)]
pub enum Packet {
    /// Shared by all to whom it goes.
    Peer(Rc<PeerMessage>),
    Requests(Vec<(RequestId, Request)>),
    Responses(Vec<(RequestId, Response)>),
}

pub enum Event {
    Arrival {
        from: Host,
        to: Host,
        packet: Packet,
    },
    /// A core begins a step, or ends one.
    Turn {
        validator: usize,
        role: Role,
    },
    /// The client begins its next.
    Operation,
    ClientTimer,
}

pub struct Wire {
    now: Duration,
    scheduled: u64,
    events: BTreeMap<(Duration, u64), Event>,
    keys: Vec<PublicKey>,
    hosts: BTreeMap<PublicKey, Host>,
    /// By sender and receiver. The client comes after the validators.
    delays: Vec<Vec<Duration>>,
    uplink_free_at: Vec<Duration>,
    uplink_bits_per_second: u64,
    counted: Range<Duration>,
    tally: Tally,
}

impl Wire {
    pub fn new(plan: &Plan, keys: Vec<PublicKey>) -> Self {
        let geography = &plan.geography;
        let sites: Vec<_> =
            (0..keys.len()).map(|index| geography.validator(index)).chain([geography.client()]).collect();
        let delays_from = |from: &_| sites.iter().map(|to| geography.path(*from, *to).delay).collect();
        Self {
            now: Duration::ZERO,
            scheduled: 0,
            events: BTreeMap::new(),
            hosts: keys.iter().enumerate().map(|(index, key)| (*key, Host::Validator(index))).collect(),
            keys,
            delays: sites.iter().map(delays_from).collect(),
            uplink_free_at: vec![Duration::ZERO; sites.len()],
            uplink_bits_per_second: plan.uplink_bits_per_second,
            counted: WARM_UP..WARM_UP + plan.duration,
            tally: Tally::default(),
        }
    }

    pub fn now(&self) -> Duration {
        self.now
    }

    pub fn clock(&self) -> Timestamp {
        Timestamp(START_MS) + self.now
    }

    /// When the clocks read `time`, or now if that is past.
    pub fn moment_of(&self, time: Timestamp) -> Duration {
        time.since(Timestamp(START_MS)).max(self.now)
    }

    pub fn is_counting(&self) -> bool {
        self.counted.contains(&self.now)
    }

    pub fn has_counted(&self) -> bool {
        self.now >= self.counted.end
    }

    /// `None` outside the time that counts.
    pub fn tally_mut(&mut self) -> Option<&mut Tally> {
        self.is_counting().then_some(&mut self.tally)
    }

    pub fn tally(&self) -> &Tally {
        &self.tally
    }

    pub fn keys(&self) -> &[PublicKey] {
        &self.keys
    }

    pub fn key_of(&self, host: Host) -> Option<PublicKey> {
        self.keys.get(self.position(host)).copied()
    }

    pub fn at(&mut self, time: Duration, event: Event) {
        self.scheduled += 1;
        self.events.insert((time, self.scheduled), event);
    }

    pub fn advance(&mut self) -> Option<Event> {
        let ((time, _), event) = self.events.pop_first()?;
        self.now = time;
        Some(event)
    }

    pub fn tell(&mut self, from: usize, to: &[PublicKey], message: PeerMessage) {
        let sizes = [Frame::encode_peer(&message.encode()).len()];
        // By the core that takes it, so that a new kind of message is counted without a change here.
        let traffic = match Message::from_peer(self.keys[from], message.clone()).role() {
            Role::Sequencer => Traffic::Consensus,
            Role::Checkpointer | Role::Sync => Traffic::Checkpoints,
            _ => Traffic::Votes,
        };
        let (from, packet) = (Host::Validator(from), Packet::Peer(Rc::new(message)));
        for key in to {
            if let Some(&to) = self.hosts.get(key).filter(|to| **to != from) {
                self.send(from, to, traffic, &sizes, packet.clone());
            }
        }
    }

    pub fn ask(&mut self, from: Host, to: &PublicKey, requests: Vec<(RequestId, Request)>) {
        let sizes: Vec<_> = Frame::encode_requests(&requests).iter().map(|frame| frame.len()).collect();
        let traffic = if from == Host::Client { Traffic::Requests } else { Traffic::Checkpoints };
        if let Some(&to) = self.hosts.get(to) {
            self.send(from, to, traffic, &sizes, Packet::Requests(requests));
        }
    }

    pub fn answer(&mut self, from: usize, to: Host, responses: Vec<(RequestId, Response)>) {
        let sizes: Vec<_> =
            Frame::encode_responses_for(WIRE_FORMAT, &responses).iter().map(|frame| frame.len()).collect();
        let traffic = if to == Host::Client { Traffic::Responses } else { Traffic::Checkpoints };
        self.send(Host::Validator(from), to, traffic, &sizes, Packet::Responses(responses));
    }

    /// `sizes` are those of the frames that hold the packet.
    fn send(&mut self, from: Host, to: Host, traffic: Traffic, sizes: &[usize], packet: Packet) {
        let (sender, bytes) = (self.position(from), sizes.iter().sum::<usize>() as u64);
        if let Some(tally) = self.tally_mut() {
            tally.add(traffic, sizes.len() as u64, bytes);
        }
        let sending = Duration::from_nanos(8 * bytes * 1_000_000_000 / self.uplink_bits_per_second);
        let left = self.uplink_free_at[sender].max(self.now) + sending;
        self.uplink_free_at[sender] = left;
        self.at(left + self.delays[sender][self.position(to)], Event::Arrival { from, to, packet });
    }

    fn position(&self, host: Host) -> usize {
        match host {
            Host::Validator(index) => index,
            Host::Client => self.keys.len(),
        }
    }
}
