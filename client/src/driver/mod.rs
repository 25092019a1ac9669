//! The quorum driver: everything that a client decides, with no socket, clock or randomness.
//!
//! Operations, responses, link changes and the time go in through `start` and `handle_*`. After any of those, drain
//! `poll_requests` and `poll_finished`, and call `handle_timeout` at `poll_timeout`. [`Client`](crate::Client) does
//! that over QUIC; a simulator can do it in memory.
//!
//! ```
//! use cuttlefish_client::{Committees, Error, driver::{Driver, Operation}};
//! # use cuttlefish_crypto::*;
//! use std::time::Duration;
//! # let member = ValidatorKeys::from_seed([1; 32]).member("localhost:1".into(), Stake(1));
//! # let committee = Committee::new(ChainId([0; 32]), Epoch(0), Scheme::Ed25519, Roster::new(vec![member]).unwrap());
//!
//! let mut driver = Driver::new(Committees::new(committee), Verifier::new(), Timestamp(0));
//! let id = driver.start(Operation::Follow, Duration::from_secs(30), Timestamp(0));
//! while let Some(now) = driver.poll_timeout().filter(|_| driver.running() > 0) {
//!     while let Some((_validator, _requests)) = driver.poll_requests() { /* Nobody answers. */ }
//!     driver.handle_timeout(now);
//! }
//! assert!(matches!(driver.poll_finished(), Some((done, Err(Error::NoQuorum { .. }))) if done == id));
//! ```

mod context;
mod follower;
mod lies;
mod links;
mod objections;
mod older;
mod operation;
mod recent;
mod round;
mod running;
mod tally;
mod tasks;
#[cfg(test)]
mod tests;

pub use lies::Lie;
pub use operation::{Operation, OperationId, Output, Page};

use crate::{Committees, Error};
use context::{Errand, World};
use cuttlefish_crypto::{PublicKey, Timestamp, Verifier};
use cuttlefish_protocol::wire::{Request, RequestId, Response};
use follower::{FOLLOWER_REQUEST, Follower};
use lies::Lies;
use links::{Links, State};
use recent::Recent;
use round::Round;
use running::{Event, Progress, Running};
use std::{
    collections::{BTreeMap, BTreeSet, VecDeque},
    time::Duration,
};
use tasks::{Found, Task};

/// Runs any number of operations against one network. The same inputs always give the same outputs.
pub struct Driver {
    world: World,
    operations: BTreeMap<OperationId, Box<Running>>,
    last_id: u64,
    timers: BTreeSet<(Timestamp, OperationId)>,
    finished: VecDeque<(OperationId, Result<Output, Error>)>,
}

impl Driver {
    /// `now` may count from any moment, here and in every other call.
    pub fn new(committees: Committees, verifier: Verifier, now: Timestamp) -> Self {
        let mut links = Links::default();
        links.follow(committees.current(), now);
        Self {
            world: World {
                now,
                committees,
                verifier,
                links,
                follower: Follower::default(),
                recent: Recent::default(),
                lies: Lies::default(),
                relays: false,
            },
            operations: BTreeMap::new(),
            last_id: 0,
            timers: BTreeSet::new(),
            finished: VecDeque::new(),
        }
    }

    /// Also asks this validator for the ends of epochs, whether or not it is in the committee.
    pub fn add_seed(&mut self, key: PublicKey) {
        self.world.links.seeds.insert(key);
        self.world.links.follow(self.world.committees.current(), self.world.now);
    }

    /// Whether to ask validators to relay their votes, which saves a message delay. At first it does not.
    pub fn set_relay(&mut self, relays: bool) {
        self.world.relays = relays;
    }

    pub fn committees(&self) -> &Committees {
        &self.world.committees
    }

    /// Whom to keep links to. It changes only with the epoch.
    pub fn validators(&self) -> impl Iterator<Item = PublicKey> {
        self.world.links.keys()
    }

    /// How many operations have not finished, counting those that they started.
    pub fn running(&self) -> usize {
        self.operations.len()
    }

    pub fn start(&mut self, operation: Operation, timeout: Duration, now: Timestamp) -> OperationId {
        let now = self.advance_clock(now);
        self.world.follower.check_if_due(&self.world.links, now);
        self.follow_epochs();
        let id = self.insert(operation.into_task(), now + timeout, None);
        self.step(id, Event::Begin);
        id
    }

    pub fn handle_response(&mut self, from: &PublicKey, id: RequestId, response: Response, now: Timestamp) {
        let now = self.advance_clock(now);
        if self.world.links.absent_since(from).is_some() {
            self.handle_link(from, true, now);
        }
        if id == FOLLOWER_REQUEST {
            self.handle_epoch_ends(from, response);
        } else if let Some(member) = self.world.committees.current().index_of(from)
            && let Some(running) = self.operations.get_mut(&round::operation_of(id))
            && running.round.accept(id, member)
        {
            self.step(round::operation_of(id), Event::Response(member, response));
        }
        self.follow_epochs();
    }

    /// A link came up or went down. Each starts as connecting: requests are sent to it, but it counts as unreachable.
    pub fn handle_link(&mut self, validator: &PublicKey, up: bool, now: Timestamp) {
        let now = self.advance_clock(now);
        let Some(before) = self.world.links.set(validator, up, now) else { return };
        match (before, up) {
            (State::Connecting(_), true) | (State::Down(_), false) => return,
            (_, true) => {
                self.world.follower.handle_reconnect(*validator, now);
                if let Some(member) = self.world.committees.current().index_of(validator) {
                    self.operations.values_mut().for_each(|running| running.round.handle_reconnect(member, now));
                }
            }
            (_, false) => {}
        }
        self.follow_epochs();
        self.step_all(|| Event::Review);
    }

    pub fn handle_timeout(&mut self, now: Timestamp) {
        let now = self.advance_clock(now);
        while let Some(&(time, id)) = self.timers.first().filter(|(time, _)| *time <= now) {
            self.timers.remove(&(time, id));
            if let Some(running) = self.operations.get_mut(&id) {
                running.timer = None;
            }
            self.step(id, Event::Review);
        }
        self.follow_epochs();
    }

    /// All that waits to be sent to one validator, in order. Requests may be lost.
    pub fn poll_requests(&mut self) -> Option<(PublicKey, Vec<(RequestId, Request)>)> {
        self.world.links.take_requests()
    }

    pub fn poll_finished(&mut self) -> Option<(OperationId, Result<Output, Error>)> {
        self.finished.pop_front()
    }

    /// A validator that has been caught lying. Each is given once.
    pub fn poll_lie(&mut self) -> Option<Lie> {
        self.world.lies.untold.pop_front()
    }

    /// When to call `handle_timeout`. An idle driver soon needs no timer.
    pub fn poll_timeout(&self) -> Option<Timestamp> {
        self.timers.first().map(|(time, _)| *time).into_iter().chain(self.world.follower.next_due()).min()
    }

    fn advance_clock(&mut self, now: Timestamp) -> Timestamp {
        self.world.now = self.world.now.max(now);
        self.world.now
    }

    fn follow_epochs(&mut self) {
        let World { follower, committees, links, now, .. } = &mut self.world;
        follower.send_due(committees.current().epoch(), links, *now);
    }

    fn handle_epoch_ends(&mut self, from: &PublicKey, response: Response) {
        let World { follower, committees, verifier, links, lies, now, .. } = &mut self.world;
        let before = committees.current().epoch();
        follower.handle_response(from, response, committees, verifier, lies, *now);
        if committees.current().epoch() > before {
            links.follow(committees.current(), *now);
            follower.handle_new_epoch(links);
            self.follow_epochs();
            self.step_all(|| Event::Begin);
        }
    }

    fn insert(
        &mut self,
        task: Box<dyn Task>,
        deadline: Timestamp,
        parent: Option<(OperationId, Errand)>,
    ) -> OperationId {
        self.last_id += 1;
        let (id, started) = (OperationId(self.last_id), self.world.now);
        let round = Round::new(id, started);
        let running = Running {
            task,
            round,
            started,
            deadline,
            timer: None,
            declined_since: None,
            parent,
            errands: BTreeMap::new(),
        };
        self.operations.insert(id, Box::new(running));
        id
    }

    fn remove(&mut self, id: OperationId) -> Option<Box<Running>> {
        let running = self.operations.remove(&id)?;
        if let Some(time) = running.timer {
            self.timers.remove(&(time, id));
        }
        for errand in running.errands.values() {
            self.remove(*errand);
        }
        Some(running)
    }

    fn step_all(&mut self, event: impl Fn() -> Event) {
        for id in self.operations.keys().copied().collect::<Vec<_>>() {
            self.step(id, event());
        }
    }

    fn step(&mut self, id: OperationId, event: Event) {
        let Some(running) = self.operations.get_mut(&id) else { return };
        let (wake, spawned) = match running.handle(event, &mut self.world) {
            Progress::Done(result) => return self.finish(id, result),
            Progress::Waiting { wake, spawned } => (wake, spawned),
        };
        // A timer that fires too early costs less than moving it at every response.
        if running.timer.is_none_or(|time| wake < time) {
            if let Some(time) = running.timer.replace(wake) {
                self.timers.remove(&(time, id));
            }
            self.timers.insert((wake, id));
        }
        // The parent gives up first, and with its own reasons.
        let deadline = running.deadline + Duration::from_millis(1);
        let start = |(errand, task)| (errand, self.insert(task, deadline, Some((id, errand))));
        let errands: Vec<_> = spawned.into_iter().map(start).collect();
        if let Some(running) = self.operations.get_mut(&id).filter(|_| !errands.is_empty()) {
            running.errands.extend(errands.iter().copied());
        }
        errands.into_iter().for_each(|(_, child)| self.step(child, Event::Begin));
    }

    fn finish(&mut self, id: OperationId, result: Result<Found, Error>) {
        match (self.remove(id).and_then(|running| running.parent), result) {
            (Some((parent, errand)), result) => {
                if let Some(running) = self.operations.get_mut(&parent) {
                    running.errands.remove(&errand);
                }
                self.step(parent, Event::Errand(errand, result));
            }
            (None, Ok(Found::Output(output))) => self.finished.push_back((id, Ok(output))),
            (None, Ok(Found::Certificate(_))) => unreachable!("only errands look for certificates"),
            (None, Err(error)) => self.finished.push_back((id, Err(error))),
        }
    }
}
