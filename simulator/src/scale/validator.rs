//! One validator's cores. Each takes all that waits for it in one step, as its thread does in a real process.

use super::{
    Plan,
    wire::{Event, Host, Packet, Wire},
};
use cuttlefish_cores::{
    Cores, Counter, Message, Output, Role, Settings, Ticket,
    store::{self, MemoryStore, WriteBatch},
};
use cuttlefish_crypto::Signer;
use cuttlefish_protocol::{
    Genesis,
    wire::{Request, RequestId},
};
use std::{
    collections::{BTreeMap, HashMap},
    rc::Rc,
    sync::Arc,
    time::Duration,
};
use strum::IntoEnumIterator;

/// What a step takes besides its sync, whatever it does: about the time to wake a thread.
const STEP: Duration = Duration::from_micros(100);

pub struct Validator {
    index: usize,
    cores: Cores,
    store: Arc<MemoryStore>,
    sync: Duration,
    /// In the order of [`Role`].
    actors: Vec<Actor>,
    askers: HashMap<Ticket, (Host, RequestId)>,
    tickets_issued: u64,
}

#[derive(Default)]
struct Actor {
    inbox: Vec<Message>,
    /// When its next turn is. Turns scheduled for other times are void.
    due: Option<Duration>,
    /// The writes of the step that it is in.
    writing: Option<WriteBatch>,
}

impl Validator {
    pub fn start(
        index: usize,
        genesis: &Arc<Genesis>,
        signer: Signer,
        plan: &Plan,
        wire: &mut Wire,
    ) -> Result<Self, String> {
        let store = Arc::new(MemoryStore::default());
        store::create(genesis, signer.key(), true).for_each(|batch| store.write(batch));
        let cores = Cores::open(genesis.clone(), signer, Settings::default(), store.clone(), wire.clock());
        let cores = cores.map_err(|error| format!("validator {index} cannot start: {error}"))?;
        let actors = Role::iter().map(|_| Actor::default()).collect();
        let mut validator =
            Self { index, cores, store, sync: plan.sync, actors, askers: HashMap::new(), tickets_issued: 0 };
        for role in Role::iter() {
            validator.wake(role, wire.now(), wire);
        }
        Ok(validator)
    }

    pub fn receive(&mut self, from: Host, packet: Packet, wire: &mut Wire) {
        match (packet, wire.key_of(from)) {
            (Packet::Requests(requests), _) => {
                for (id, request) in requests {
                    self.tickets_issued += 1;
                    self.askers.insert(Ticket(self.tickets_issued), (from, id));
                    self.enqueue(Message::request(Ticket(self.tickets_issued), request, false), wire);
                }
            }
            (Packet::Peer(message), Some(peer)) => {
                self.enqueue(Message::from_peer(peer, Rc::unwrap_or_clone(message)), wire)
            }
            (Packet::Responses(responses), Some(peer)) => {
                for (id, response) in responses {
                    self.enqueue(Message::answer(peer, id, response), wire);
                }
            }
            (_, None) => unreachable!("a client sends only requests"),
        }
    }

    pub fn take_turn(&mut self, role: Role, wire: &mut Wire) -> Result<(), String> {
        let actor = &mut self.actors[role as usize];
        if actor.due.take_if(|due| *due == wire.now()).is_none() {
            return Ok(());
        }
        if let Some(batch) = actor.writing.take() {
            self.end_step(role, batch, wire);
            return Ok(());
        }
        for message in actor.inbox.drain(..) {
            self.cores.handle(message, wire.clock());
        }
        let batch = self.cores.core(role).take_writes(wire.clock());
        let batch = batch.map_err(|fault| format!("validator {} stopped: {fault}", self.index))?;
        let ends = wire.now() + if batch.sync { STEP + self.sync } else { STEP };
        actor.writing = Some(batch);
        actor.due = Some(ends);
        wire.at(ends, Event::Turn { validator: self.index, role });
        Ok(())
    }

    fn end_step(&mut self, role: Role, batch: WriteBatch, wire: &mut Wire) {
        self.store.write(batch);
        let core = self.cores.core(role);
        let (outputs, timer) = (core.written(), core.next_wake());
        let mut replies = BTreeMap::<Host, Vec<_>>::new();
        for output in outputs {
            match output {
                Output::Send(message) => self.enqueue(message, wire),
                Output::Reply(ticket, response) => {
                    if let Some((asker, id)) = self.askers.remove(&ticket) {
                        replies.entry(asker).or_default().push((id, response));
                    }
                }
                Output::Tell { to, message } => wire.tell(self.index, &to, message),
                Output::Ask { peer, id, query } => {
                    wire.ask(Host::Validator(self.index), &peer, vec![(id, Request::Query(query))])
                }
                Output::Count(Counter::SettledTransactions, count) => {
                    if let Some(tally) = wire.tally_mut() {
                        tally.settled += count;
                    }
                }
                _ => {}
            }
        }
        for (asker, responses) in replies {
            wire.answer(self.index, asker, responses);
        }
        if !self.actors[role as usize].inbox.is_empty() {
            self.wake(role, wire.now(), wire);
        } else if let Some(time) = timer {
            self.wake(role, wire.moment_of(time), wire);
        }
    }

    fn enqueue(&mut self, message: Message, wire: &mut Wire) {
        let role = message.role();
        self.actors[role as usize].inbox.push(message);
        self.wake(role, wire.now(), wire);
    }

    /// A core that is in a step looks at its inbox and its timer when that ends.
    fn wake(&mut self, role: Role, time: Duration, wire: &mut Wire) {
        let actor = &mut self.actors[role as usize];
        if actor.writing.is_none() && actor.due.is_none_or(|due| time < due) {
            actor.due = Some(time);
            wire.at(time, Event::Turn { validator: self.index, role });
        }
    }
}
