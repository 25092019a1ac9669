//! One life of a wallet's process: its tasks, and the driver that takes their operations to the network.

use super::host::{Machine, Reply};
use crate::{
    agenda::Micros,
    environment::Environment,
    network::{Packet, Party},
};
use cuttlefish_client::{
    Committees,
    driver::{Driver, Operation, OperationId},
    host::BoxFuture,
};
use cuttlefish_crypto::PublicKey;
use cuttlefish_protocol::{
    SignedTransaction,
    wire::{RequestId, Response},
};
use std::{
    collections::BTreeMap,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    task::{Context, Wake, Waker},
    time::Duration,
};

/// A request's id carries the number of its process above this bit, so that no other process takes the response.
const LIFE_BIT: u32 = 56;

pub struct Process {
    life: u64,
    pub machine: Arc<Machine>,
    pub driver: Driver,
    tasks: Vec<BoxFuture<'static, ()>>,
    replies: BTreeMap<OperationId, Reply>,
    /// Every transaction that it has begun to send, since these were last taken.
    pub sent: Vec<SignedTransaction>,
}

#[derive(Default)]
struct Woken(AtomicBool);

impl Wake for Woken {
    fn wake(self: Arc<Self>) {
        self.0.store(true, Ordering::Relaxed);
    }
}

impl Process {
    pub fn new(life: u64, seed: u64, env: &Environment) -> Self {
        let committees = Committees::new(env.scenario.genesis.first_committee());
        let mut driver = Driver::new(committees.clone(), env.scenario.verifier.clone(), env.clock(0));
        driver.set_relay(env.scenario.relays_for(life));
        let (machine, (tasks, replies, sent)) = (Arc::new(Machine::new(committees, seed)), Default::default());
        Self { life: life % (1 << (u64::BITS - LIFE_BIT)), machine, driver, tasks, replies, sent }
    }

    pub fn handle_response(&mut self, from: &PublicKey, id: RequestId, response: Response, env: &Environment) {
        if id >> LIFE_BIT == self.life {
            self.driver.handle_response(from, id ^ (self.life << LIFE_BIT), response, env.clock(0));
        }
    }

    /// Runs its tasks until they all wait. Nothing leaves once `has_crashed` holds.
    pub fn run(&mut self, party: Party, has_crashed: impl Fn() -> bool, env: &mut Environment) {
        let woken = Arc::new(Woken::default());
        let waker = Waker::from(woken.clone());
        self.driver.handle_timeout(env.clock(0));
        self.deliver(env);
        loop {
            self.tasks.append(&mut self.machine.state().spawned);
            self.tasks.retain_mut(|task| task.as_mut().poll(&mut Context::from_waker(&waker)).is_pending());
            if has_crashed() {
                return;
            }
            let calls = std::mem::take(&mut self.machine.state().calls);
            for (operation, timeout, reply) in calls {
                let id = self.start(operation, timeout, env);
                self.replies.insert(id, reply);
            }
            self.deliver(env);
            if !woken.0.swap(false, Ordering::Relaxed) && self.machine.state().spawned.is_empty() {
                break;
            }
        }
        while let Some((key, requests)) = self.driver.poll_requests() {
            for (id, request) in requests {
                env.send_to_key(party, &key, Packet::Request(id | (self.life << LIFE_BIT), request));
            }
        }
    }

    /// Also tells the monitor that the operation is authorised.
    pub fn start(&mut self, operation: Operation, timeout: Duration, env: &mut Environment) -> OperationId {
        let now = env.now();
        match &operation {
            Operation::Execute(signed) => {
                env.monitor.authority.allow_transaction(&signed.transaction, now);
                self.sent.push(signed.clone());
            }
            Operation::Unlock(signed) => env.monitor.authority.allow_unlock(&signed.request, Vec::new()),
            _ => {}
        }
        self.driver.start(operation, timeout, env.clock(0))
    }

    /// How long it is until it next has something to do.
    pub fn next_wait(&self, env: &Environment) -> Option<Micros> {
        let alarm = self.machine.state().alarms.iter().map(|(time, _)| time.saturating_sub(env.now())).min();
        alarm.into_iter().chain(self.driver.poll_timeout().map(|time| env.until(time, 0))).min()
    }

    /// Gives the tasks the time, the committees and the results that they wait for.
    fn deliver(&mut self, env: &Environment) {
        let mut state = self.machine.state();
        (state.now, state.date) = (env.now(), env.clock(0));
        if state.committees.current().epoch() != self.driver.committees().current().epoch() {
            state.committees = Arc::new(self.driver.committees().clone());
        }
        for (_, ring) in state.alarms.extract_if(.., |(time, ring)| *time <= env.now() || ring.is_closed()) {
            let _ = ring.send(());
        }
        while let Some((id, result)) = self.driver.poll_finished() {
            if let Some(reply) = self.replies.remove(&id) {
                let _ = reply.send(result);
            }
        }
    }
}

impl Drop for Process {
    /// A task that never began would keep the machine, and the journal's lock, for ever.
    fn drop(&mut self) {
        let unstarted = std::mem::take(&mut self.machine.state().spawned);
        drop(unstarted);
    }
}
