//! The one client, which starts operations on time whether or not the earlier ones have ended.

use super::{
    Plan, Workload,
    wire::{Event, Host, Packet, Wire},
    workload::Purse,
};
use cuttlefish_client::{
    Committees,
    driver::{Driver, Operation, OperationId, Output},
};
use cuttlefish_crypto::{ChainId, Signers, Verifier};
use cuttlefish_protocol::{Effects, Genesis, Input, ObjectRef, Owner, Status, wire::Request};
use std::{collections::HashMap, time::Duration};

const TIMEOUT: Duration = Duration::from_secs(30);

pub struct Client {
    driver: Driver,
    chain: ChainId,
    workload: Workload,
    spacing: Duration,
    coins: Vec<ObjectRef>,
    counter: Option<Input>,
    running: HashMap<OperationId, Purpose>,
    /// The coins that are being locked, with the validators that have answered.
    splits: HashMap<ObjectRef, Split>,
    /// How many of the operations that count have yet to end.
    unfinished: usize,
    latencies: Vec<Duration>,
    timer: Option<Duration>,
}

enum Purpose {
    MakeCounter,
    Equivocate { coin: ObjectRef },
    Timed { since: Duration, counts: bool },
}

struct Split {
    heard: Signers,
    counts: bool,
}

impl Client {
    pub fn start(plan: &Plan, genesis: &Genesis, verifier: Verifier, wire: &mut Wire) -> Result<Self, String> {
        let mut driver = Driver::new(Committees::new(genesis.first_committee()), verifier, wire.clock());
        driver.set_relay(plan.relay);
        for key in wire.keys() {
            driver.handle_link(key, true, wire.clock());
        }
        let mut client = Self {
            driver,
            chain: genesis.chain(),
            workload: plan.workload,
            spacing: Duration::from_secs(1) / plan.rate,
            coins: genesis.objects().filter(|object| object.coin().is_some()).map(|coin| coin.reference()).collect(),
            counter: None,
            running: HashMap::new(),
            splits: HashMap::new(),
            unfinished: 0,
            latencies: Vec::new(),
            timer: None,
        };
        if plan.workload == Workload::SharedCounter {
            let purse = client.next_purse().ok_or("the genesis has no coin")?;
            client.run(Operation::Execute(purse.share_a_counter()), Purpose::MakeCounter, wire);
        }
        // Half a space in, so that no operation begins on the edge of the time that counts.
        wire.at(client.spacing / 2, Event::Operation);
        client.flush(wire).map(|()| client)
    }

    pub fn is_done(&self, wire: &Wire) -> bool {
        wire.has_counted() && self.unfinished == 0
    }

    pub fn into_latencies(self) -> Vec<Duration> {
        self.latencies
    }

    pub fn begin_operation(&mut self, wire: &mut Wire) -> Result<(), String> {
        let Some(purse) = self.next_purse() else { return Ok(()) };
        wire.at(wire.now() + self.spacing, Event::Operation);
        let counts = wire.is_counting();
        self.unfinished += usize::from(counts);
        let timed = Purpose::Timed { since: wire.now(), counts };
        match (self.workload, self.counter) {
            (Workload::Transfer, _) => self.run(Operation::Execute(purse.transfer()), timed, wire),
            (Workload::SharedCounter, Some(counter)) => {
                self.run(Operation::Execute(purse.increment(counter)), timed, wire)
            }
            (Workload::SharedCounter, None) if counts => {
                return Err("the counter took longer to make than the warm-up".into());
            }
            (Workload::SharedCounter, None) => {}
            (Workload::Unlock, _) => self.equivocate(&purse, counts, wire),
        }
        self.flush(wire)
    }

    pub fn receive(&mut self, from: Host, packet: Packet, wire: &mut Wire) -> Result<(), String> {
        let (Packet::Responses(responses), Some(key)) = (packet, wire.key_of(from)) else {
            unreachable!("a client gets only validators' responses");
        };
        for (id, response) in responses {
            self.driver.handle_response(&key, id, response, wire.clock());
        }
        self.flush(wire)
    }

    pub fn handle_timer(&mut self, wire: &mut Wire) -> Result<(), String> {
        if self.timer.take_if(|due| *due == wire.now()).is_some() {
            self.driver.handle_timeout(wire.clock());
        }
        self.flush(wire)
    }

    fn next_purse(&mut self) -> Option<Purse> {
        Some(Purse { chain: self.chain, coin: self.coins.pop()? })
    }

    fn run(&mut self, operation: Operation, purpose: Purpose, wire: &Wire) {
        self.running.insert(self.driver.start(operation, TIMEOUT, wire.clock()), purpose);
    }

    /// Has each half of the committee see another transaction first.
    fn equivocate(&mut self, purse: &Purse, counts: bool, wire: &Wire) {
        self.splits.insert(purse.coin, Split { heard: Signers::default(), counts });
        for (key, signed) in wire.keys().iter().zip([purse.transfer(), purse.rival()].iter().cycle()) {
            let ask = Operation::Ask { validator: Some(*key), request: Request::Transaction(signed.clone()) };
            self.run(ask, Purpose::Equivocate { coin: purse.coin }, wire);
        }
    }

    fn flush(&mut self, wire: &mut Wire) -> Result<(), String> {
        while let Some((id, result)) = self.driver.poll_finished() {
            let purpose = self.running.remove(&id).expect("each operation ends once");
            self.finish(purpose, result.map_err(|error| format!("an operation failed: {error}"))?, wire)?;
        }
        while let Some((key, requests)) = self.driver.poll_requests() {
            wire.ask(Host::Client, &key, requests);
        }
        if let Some(due) = self.driver.poll_timeout().map(|time| wire.moment_of(time))
            && self.timer.is_none_or(|set_for| due < set_for)
        {
            self.timer = Some(due);
            wire.at(due, Event::ClientTimer);
        }
        Ok(())
    }

    fn finish(&mut self, purpose: Purpose, output: Output, wire: &Wire) -> Result<(), String> {
        match (purpose, output) {
            (Purpose::MakeCounter, output) => {
                let shared = |&(counter, owner): &(ObjectRef, Owner)| match owner {
                    Owner::Shared { initial } => Some(Input::Shared { id: counter.id, initial }),
                    _ => None,
                };
                self.counter = success(output)?.created().find_map(shared);
            }
            (Purpose::Equivocate { coin }, Output::Responses(responses)) => {
                let Some(split) = self.splits.get_mut(&coin) else { return Ok(()) };
                for (validator, response) in responses {
                    response.map_err(|error| format!("an equivocation failed: {error}"))?;
                    split.heard.insert(validator.index);
                }
                if self.driver.committees().current().is_quorum(split.heard) {
                    let timed = Purpose::Timed { since: wire.now(), counts: split.counts };
                    self.splits.remove(&coin);
                    self.run(Operation::Unlock(Box::new(Purse { chain: self.chain, coin }.unlock())), timed, wire);
                }
            }
            (Purpose::Equivocate { .. }, other) => unreachable!("a request gave {other:?}"),
            (Purpose::Timed { since, counts }, output) => {
                success(output)?;
                if counts {
                    self.unfinished -= 1;
                    self.latencies.push(wire.now() - since);
                }
            }
        }
        Ok(())
    }
}

fn success(output: Output) -> Result<Effects, String> {
    let effects = match output {
        Output::Finalized(done) => Some(done.effects),
        Output::Unlocked(done) => done.effects.into_iter().next(),
        _ => None,
    };
    match effects {
        Some(Effects { status: Status::Aborted { cause, .. }, .. }) => Err(format!("a transaction aborted: {cause}")),
        Some(effects) => Ok(effects),
        None => Err("an operation ran no transaction".into()),
    }
}
