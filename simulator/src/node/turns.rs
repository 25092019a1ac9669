//! Interleaves a validator's cores. Each waits for its turn and then for its disk, while the others go on.

use super::{Moment, Node, Open, restarts};
use crate::{
    Violation,
    agenda::{Event, Micros},
    coverage::Mark,
    environment::Environment,
    network::Packet,
    violation::{Verdict, require},
};
use cuttlefish_cores::{Message, Output, PeerMessage, Role, executor, store::WriteBatch};
use cuttlefish_protocol::wire::{Query, Request, Response, SnapshotCursor};
use std::collections::VecDeque;

#[derive(Default)]
pub(super) struct Actor {
    inbox: VecDeque<Message>,
    /// When its next turn is. Turns scheduled for other times are void.
    due: Option<Micros>,
    stalled_until: Micros,
    /// What is left to do of the write that it waits for.
    writing: Option<WriteBatch>,
    /// The long task of which that write is a step.
    task: Option<Mark>,
}

impl Node {
    pub fn stall(&mut self, role: Role, until: Micros) {
        if let Some(process) = &mut self.process {
            process.actors[role as usize].stalled_until = until;
        }
    }

    pub fn take_turn(&mut self, role: Role, env: &mut Environment) -> Verdict {
        let now = self.clock(env);
        let Some(process) = &mut self.process else { return Ok(()) };
        let actor = &mut process.actors[role as usize];
        if actor.due.take_if(|due| *due == env.now()).is_none() {
            return Ok(());
        }
        if let Some(batch) = actor.writing.take() {
            let task = actor.task;
            return self.finish_write(role, batch, task, env);
        }
        let waiting = actor.inbox.len();
        let taken = if waiting > 1 && env.dice.percent(10) { env.dice.range(1..waiting) } else { waiting };
        self.reads.take();
        actor.inbox.drain(..taken).for_each(|message| process.cores.handle(message, now));
        let writes = process.cores.core(role).take_writes(now);
        if let Ok(batch) = &writes
            && self.is_honest()
        {
            self.reads.check_step(self.party(), role, taken, batch)?;
        }
        match writes {
            Ok(batch) if batch.writes.is_empty() && !batch.sync => self.release(role, env),
            Ok(batch) => self.begin_write(role, batch, env),
            Err(fault) if self.is_honest() => Err(Violation::of_fault(self.index, &fault)),
            Err(_) => {
                self.process = None;
                Ok(())
            }
        }
    }

    /// Other cores may see a write before it is synced, or not until then.
    fn begin_write(&mut self, role: Role, mut batch: WriteBatch, env: &mut Environment) -> Verdict {
        if self.springs_trap(role, Moment::BeforeWrite, env) {
            return Ok(());
        }
        let task = restarts::task_of(role, &batch);
        if env.dice.percent(50) {
            self.write(WriteBatch { writes: std::mem::take(&mut batch.writes), sync: false }, env)?;
        }
        let delay = env.dice.range(0..=env.scenario.weather.jitter / if batch.sync { 1 } else { 8 });
        if let Some(process) = &mut self.process {
            let actor = &mut process.actors[role as usize];
            actor.task = task;
            (actor.writing, actor.due) = (Some(batch), Some(env.now() + delay));
            env.agenda.after(delay, Event::Turn { node: self.index, role });
        }
        Ok(())
    }

    fn finish_write(&mut self, role: Role, batch: WriteBatch, task: Option<Mark>, env: &mut Environment) -> Verdict {
        if self.springs_trap(role, Moment::DuringWrite, env) {
            return Ok(());
        }
        self.write(batch, env)?;
        if !self.springs_trap(role, Moment::AfterWrite, env) && !self.restarts_in(task, env) {
            self.release(role, env)?;
            self.springs_trap(role, Moment::AfterSending, env);
        }
        Ok(())
    }

    fn write(&mut self, batch: WriteBatch, env: &mut Environment) -> Verdict {
        if self.is_honest() {
            let built = env.monitor.ledger.checkpoints();
            env.monitor.observe_writes(self.index, &batch.writes)?;
            if let Some(newest) = Some(env.monitor.ledger.checkpoints()).filter(|newest| *newest > built) {
                env.note(format_args!("{} is the first to build checkpoint {newest}", self.party()));
            }
        }
        if batch.sync {
            self.before_sync();
        }
        self.store.write(batch);
        Ok(())
    }

    fn release(&mut self, role: Role, env: &mut Environment) -> Verdict {
        let Some(process) = &mut self.process else { return Ok(()) };
        let core = process.cores.core(role);
        let (mut outputs, timer) = (core.written(), core.next_wake());
        if let Some(traitor) = &mut process.traitor {
            traitor.foresee(&process.cores.sequencer, &outputs);
            outputs = traitor.corrupt(outputs, |ticket| process.open.get(&ticket).map(|open| &open.request), env);
        }
        let has_input = !process.actors[role as usize].inbox.is_empty();
        for output in outputs {
            if self.is_honest() {
                self.report(&output, env)?;
            }
            self.act(output, env);
        }
        if let Some(wait) = if has_input { Some(0) } else { timer.map(|time| env.until(time, self.plan.skew_ms)) } {
            self.wake(role, wait, env);
        }
        Ok(())
    }

    /// Shows the monitor an honest validator's output, whether or not the network then loses it.
    fn report(&self, output: &Output, env: &mut Environment) -> Verdict {
        match output {
            Output::Reply(ticket, response) => {
                let open = self.process.as_ref().and_then(|process| process.open.get(ticket));
                require!(open.is_some(), Progress, "{} answered a request twice", self.party());
                if let (
                    Some(Open {
                        request: Request::Transaction(signed) | Request::RelayedTransaction(signed),
                        clock,
                        ..
                    }),
                    Response::Vote { .. },
                ) = (open, response)
                {
                    let clock = *clock..=self.clock(env);
                    env.monitor.terms.check_vote(signed.transaction.digest(), clock, &env.monitor.ledger)?;
                }
                let now = env.now();
                open.map_or(Ok(()), |open| env.monitor.observe_answer(self.key(), &open.request, response, now))
            }
            Output::Tell { message: PeerMessage::Relay(relay), .. } => self.report_relay(relay, env),
            Output::Tell { message, .. } => env.monitor.signatures.observe_peer_message(self.key(), message),
            Output::Send(Message::Executor(executor::Input::Commits { epoch, count })) => {
                let now = env.now();
                for commit in env.monitor.commits.observe(self.index, self.store.clone(), *epoch, *count)? {
                    env.note(format_args!("{} commits round {} of {}", self.party(), commit.round, commit.leader));
                    env.monitor.pace.observe(self.index, *epoch, &commit, now);
                }
                Ok(())
            }
            Output::Send(Message::Executor(executor::Input::Track(tracked))) => {
                tracked.certificate().map_or(Ok(()), |certificate| self.check_queued(certificate, env))
            }
            Output::Gauge(gauge, value) => self.received.check(self.party(), &self.plan.settings, *gauge, *value),
            Output::Ask { query, .. } => {
                match query {
                    Query::Chunk { after, .. } if *after != SnapshotCursor::Start => {
                        env.coverage.mark(Mark::LaterSnapshotChunks)
                    }
                    Query::Ancestors { .. } => env.coverage.mark(Mark::ChainsOfAncestors),
                    Query::Run { .. } => env.coverage.mark(Mark::RunsOfCheckpoints),
                    _ => {}
                }
                Ok(())
            }
            Output::Count(counter, amount) => {
                env.coverage.add(*counter, *amount);
                Ok(())
            }
            _ => Ok(()),
        }
    }

    pub(super) fn act(&mut self, output: Output, env: &mut Environment) {
        let me = self.party();
        let Some(process) = &mut self.process else { return };
        match output {
            Output::Send(message) => self.enqueue(message, env),
            Output::Reply(ticket, response) => {
                if let Some((asker, id)) = process.open.remove(&ticket).and_then(|open| open.asker) {
                    env.send(me, asker, Packet::Response(id, response));
                }
            }
            Output::Tell { to, message } => {
                let linked = to.iter().filter(|peer| process.peers.contains(peer));
                linked.for_each(|peer| env.send_to_key(me, peer, Packet::Peer(message.clone())));
            }
            Output::Ask { peer, id, query } if process.peers.contains(&peer) => {
                env.send_to_key(me, &peer, Packet::Request(id, Request::Query(query)));
            }
            Output::Peers(peers) => {
                process.peers = peers.into_iter().map(|peer| peer.key).collect();
                env.agenda.after(env.scenario.weather.delay, Event::ProbeLinks);
            }
            Output::Notice(line) => env.note(format_args!("{me}: {line}")),
            Output::Ask { .. }
            | Output::ConsensusWire(_)
            | Output::CutOff(_)
            | Output::Count(..)
            | Output::LeaderTurns { .. }
            | Output::Gauge(..) => {}
        }
    }

    pub(super) fn enqueue(&mut self, message: Message, env: &mut Environment) {
        let role = message.role();
        if let Some(process) = &mut self.process {
            process.actors[role as usize].inbox.push_back(message);
            self.wake(role, 0, env);
        }
    }

    /// Makes sure that the core has a turn soon after `wait`, if not before.
    pub(super) fn wake(&mut self, role: Role, wait: Micros, env: &mut Environment) {
        let Some(process) = &mut self.process else { return };
        let (actor, jitter) = (&mut process.actors[role as usize], env.scenario.weather.jitter);
        let earliest = env.now().saturating_add(wait).max(actor.stalled_until);
        if actor.writing.is_none() && actor.due.is_none_or(|due| due > earliest.saturating_add(jitter)) {
            let due = earliest.saturating_add(env.dice.range(1..=jitter));
            actor.due = Some(due);
            env.agenda.after(due - env.now(), Event::Turn { node: self.index, role });
        }
    }
}
