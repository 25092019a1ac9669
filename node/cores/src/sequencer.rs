//! Runs the current epoch's consensus on the validator's store.

pub use crate::message::sequencer::Input;

use crate::{
    Core, Counter, Fault, Gauge, Message, Output, PeerMessage, Step,
    context::Context,
    message::{executor, queries, sequencer::Term},
    outbox::Outbox,
    store::{EpochStorage, Key, Table, Write, WriteBatch},
};
use cuttlefish_consensus::{self as consensus, Consensus, LeaderTurns, Recipient, Stats, VertexSummary};
use cuttlefish_crypto::{Committee, Epoch, PublicKey, Timestamp, encoding::encoded_len};
use cuttlefish_protocol::{
    rules::Rules,
    wire::{Answer, Response, Vertex},
};
use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

const DAG_ROUNDS_SHOWN: u64 = 24;
const WIRE_WITH_PAGES: u32 = 2;
/// While batches wait this long, a repeat is probably among them, and a second copy would only make the wait longer.
const BACKLOG_WITHOUT_REPEATS: Duration = Duration::from_secs(4);
/// Peers enter an epoch moments apart. Keeping their first messages saves waiting for a retry.
const EARLY_BYTES_PER_PEER: usize = 64 << 10;
/// An item waits through three rounds, and takes several times this many bytes. So rounds that are far apart give way to
/// quicker ones well before the queue of unsettled items is full.
const LIGHT_LOAD_BYTES_PER_ITEM: usize = 48;

struct Running {
    committee: Committee,
    rules: Rules,
    consensus: Consensus<EpochStorage>,
    storage: EpochStorage,
    commits_announced: u64,
    reported: Stats,
}

/// One peer's messages for the next epoch, each with the version of its link.
#[derive(Default)]
struct Early {
    messages: Vec<(u32, consensus::Message)>,
    bytes: usize,
}

pub struct Sequencer {
    context: Context,
    running: Option<Running>,
    unreachable: BTreeSet<PublicKey>,
    early: BTreeMap<PublicKey, Early>,
    delete_before: Option<Epoch>,
    outbox: Outbox,
}

impl Sequencer {
    /// Runs from the start, since the lock manager may submit its stored queue before the executor has spoken.
    pub(crate) fn open(context: Context, term: Option<Term>, now: Timestamp) -> Self {
        let (unreachable, early, outbox) = Default::default();
        let mut sequencer = Self { context, running: None, unreachable, early, delete_before: None, outbox };
        sequencer.run(term, now);
        sequencer
    }

    fn run(&mut self, term: Option<Term>, now: Timestamp) {
        let term = term.filter(|_| !self.context.settings.hold_consensus);
        if term.as_ref().is_some_and(|term| self.of_epoch(term.committee.epoch()).is_some()) {
            return;
        }
        let (early, early_epoch) =
            (std::mem::take(&mut self.early), self.running.take().map(|old| old.committee.epoch().next()));
        let Some(Term { committee, rules }) = term else { return };
        self.outbox.push(Output::ConsensusWire(rules.consensus_wire));
        for member in committee.roster().members() {
            // A member that never leads must show as zero turns, and not be missing.
            self.outbox.push(Output::LeaderTurns { leader: member.key, committed: 0, skipped: 0 });
            if member.key == self.context.signer.key() {
                self.outbox.gauge(Gauge::Stake, member.stake.0);
            }
        }

        let mut parameters = self.context.settings.consensus.clone();
        parameters.max_link_age = rules.max_link_age;
        parameters.fair_leaders = rules.fair_leaders;
        parameters.stale_commits = rules.stale_commits;
        parameters.light_load_bytes = self.context.settings.max_unsettled.saturating_mul(LIGHT_LOAD_BYTES_PER_ITEM);
        let storage = EpochStorage::new(self.context.store.clone(), committee.epoch());
        let mut consensus =
            Consensus::open(committee.clone(), self.context.signer.clone(), parameters, storage.clone(), now);
        for peer in self.unreachable.iter().filter_map(|peer| committee.index_of(peer)) {
            consensus.handle_peer(peer, false, now);
        }
        let epoch = committee.epoch();
        self.running =
            Some(Running { reported: consensus.stats(), committee, rules, consensus, storage, commits_announced: 0 });
        if early_epoch == Some(epoch) {
            for (peer, Early { messages, .. }) in early {
                for (wire, message) in messages {
                    self.receive(peer, wire, epoch, message, now);
                }
            }
        }
    }

    fn receive(&mut self, from: PublicKey, wire: u32, epoch: Epoch, message: consensus::Message, now: Timestamp) {
        let Some(running) = &mut self.running else { return };
        let Some(peer) = running.committee.index_of(&from) else { return };
        if wire < running.rules.consensus_wire {
            return;
        }
        if epoch == running.committee.epoch() {
            running.consensus.set_knows_pages(peer, wire >= WIRE_WITH_PAGES);
            running.consensus.handle_message(peer, message, now);
        } else if epoch == running.committee.epoch().next() {
            let Early { messages, bytes } = self.early.entry(from).or_default();
            // The floor counts what a message takes in memory.
            *bytes = bytes.saturating_add(encoded_len(&message).max(512));
            if *bytes <= EARLY_BYTES_PER_PEER {
                messages.push((wire, message));
            }
        }
    }

    /// Who is likely to lead one of the next few rounds. The simulator's adversaries aim by it.
    pub fn expected_leader(&self, round: u64) -> Option<PublicKey> {
        let Running { committee, consensus, .. } = self.running.as_ref()?;
        let leader = consensus.expected_leader(round)?;
        committee.member(leader).map(|member| member.key)
    }

    fn of_epoch(&mut self, epoch: Epoch) -> Option<&mut Consensus<EpochStorage>> {
        self.running.as_mut().filter(|running| running.committee.epoch() == epoch).map(|running| &mut running.consensus)
    }
}

impl Core for Sequencer {
    type Input = Input;

    fn handle(&mut self, input: Input, now: Timestamp) {
        match input {
            Input::Run { term, keep_from } => {
                self.run(term, now);
                self.delete_before = Some(keep_from);
            }
            Input::Submit { epoch, item, urgency, is_repeat } => {
                // The lock manager still holds an item that is left out or turned away, and submits it again.
                if let Some(consensus) = self.of_epoch(epoch)
                    && !(is_repeat && consensus.backlog(now) >= BACKLOG_WITHOUT_REPEATS)
                {
                    _ = consensus.submit(item, urgency, now);
                }
            }
            Input::ExpectUrgent { epoch } => {
                if let Some(consensus) = self.of_epoch(epoch) {
                    consensus.expect_urgent(now);
                }
            }
            Input::Demand { epoch, wanted } => _ = self.of_epoch(epoch).map(|it| it.set_demand(wanted, now)),
            Input::Peer { from, wire, epoch, message } => self.receive(from, wire, epoch, *message, now),
            Input::Link { peer, up } => {
                _ = if up { self.unreachable.remove(&peer) } else { self.unreachable.insert(peer) };
                if let Some(running) = &mut self.running
                    && let Some(peer) = running.committee.index_of(&peer)
                {
                    running.consensus.handle_peer(peer, up, now);
                }
            }
            Input::Dag(ticket) => {
                let vertices = self.running.iter().flat_map(|running| running.consensus.recent_dag(DAG_ROUNDS_SHOWN));
                self.outbox.reply(ticket, Response::Answer(Answer::Dag(vertices.map(vertex).collect())));
            }
            Input::Status(ticket) => {
                let round = self.running.as_ref().map_or(0, |running| running.consensus.stats().round);
                self.outbox.send(Message::Queries(queries::Input::Status { ticket, round }));
            }
        }
    }
}

impl Step for Sequencer {
    fn take_writes(&mut self, now: Timestamp) -> Result<WriteBatch, Fault> {
        let mut batch = match &mut self.running {
            Some(running) => running.storage.batch_of(running.consensus.take_writes(now)),
            None => WriteBatch::default(),
        };
        if let Some(epoch) = self.delete_before.take() {
            batch
                .writes
                .insert(0, Write::DeleteRange { table: Table::Consensus, from: Vec::new(), to: epoch.to_key() });
        }
        Ok(batch)
    }

    fn written(&mut self) -> Vec<Output> {
        if let Some(running) = &mut self.running {
            running.send_messages(self.context.signer.key(), &mut self.outbox);
            running.report(&mut self.outbox);
        }
        self.outbox.take()
    }

    fn next_wake(&self) -> Option<Timestamp> {
        self.running.as_ref()?.consensus.next_wake()
    }
}

impl Running {
    fn send_messages(&mut self, me: PublicKey, outbox: &mut Outbox) {
        let epoch = self.committee.epoch();
        for (recipient, message) in self.consensus.written() {
            let to = match recipient {
                Recipient::One(peer) => self.committee.member(peer).map(|member| member.key).into_iter().collect(),
                Recipient::Others => {
                    self.committee.roster().members().iter().map(|peer| peer.key).filter(|key| *key != me).collect()
                }
            };
            outbox.push(Output::Tell { to, message: PeerMessage::Consensus { epoch, message } });
        }
        let count = self.consensus.commits();
        if count != std::mem::replace(&mut self.commits_announced, count) {
            outbox.send(Message::Executor(executor::Input::Commits { epoch, count }));
        }
    }

    fn report(&mut self, outbox: &mut Outbox) {
        let before = std::mem::replace(&mut self.reported, self.consensus.stats());
        let stats = &self.reported;
        for (counter, now, before) in [
            (Counter::Commits, stats.commits, before.commits),
            (Counter::SkippedLeaders, stats.skipped_leaders, before.skipped_leaders),
            (Counter::RejectedConsensusMessages, stats.rejected_messages, before.rejected_messages),
        ] {
            outbox.count(counter, now.saturating_sub(before) as usize);
        }
        for (leader, LeaderTurns { committed, skipped }) in self.consensus.take_leader_turns() {
            if let Some(member) = self.committee.member(leader) {
                outbox.push(Output::LeaderTurns { leader: member.key, committed, skipped });
            }
        }
        outbox.gauge(Gauge::Round, stats.round);
        outbox.gauge(Gauge::ConsensusPendingBytes, stats.pending_bytes);
        outbox.gauge(Gauge::ConsensusBufferedBytes, stats.buffered_bytes);
    }
}

fn vertex(VertexSummary { round, author, parents, batches, anchor, commit }: VertexSummary) -> Vertex {
    Vertex { round, author, parents, batches, anchor, commit }
}
