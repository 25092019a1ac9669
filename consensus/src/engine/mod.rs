//! The core's state and its public methods. Each submodule adds one job.

mod fetcher;
mod history;
mod ordering;
mod prober;
mod proposer;
mod recovery;
mod server;
mod status;
mod timing;
mod vertices;
mod voter;

use crate::{
    Message, Parameters, Storage, SubmitError, Urgency, VertexSummary, Writes,
    allowance::Allowances,
    asked::Asked,
    ballots::Ballots,
    catch_up::CatchUp,
    committer::Committer,
    dag::Dag,
    inbox::Inbox,
    messages::{Certificate, Slot},
    overdue::Overdue,
    pacer::Clock,
    waiting::Waiting,
    worker::Worker,
};
use bytes::Bytes;
use cuttlefish_crypto::{Committee, Signer, Signers, Timestamp, ValidatorIndex};
use server::Request;
use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

/// How far past our highest round a header, vote or certificate is kept. Beyond it we fetch in bulk.
const ROUND_WINDOW: u64 = 8;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Recipient {
    One(ValidatorIndex),
    Others,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Stats {
    /// The highest round with a certified vertex.
    pub round: u64,
    pub commits: u64,
    pub skipped_leaders: u64,
    /// Own items that are not yet ordered.
    pub pending_bytes: u64,
    /// Peers' batches, headers and certificates that wait in memory.
    pub buffered_bytes: u64,
    /// Messages that no honest validator sends.
    pub rejected_messages: u64,
}

/// What became of one leader's anchors.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct LeaderTurns {
    pub committed: u64,
    pub skipped: u64,
}

/// The sender of a message broke the protocol.
struct Rejected;

fn require(condition: bool) -> Result<(), Rejected> {
    if condition { Ok(()) } else { Err(Rejected) }
}

/// What must wait until the writes handed out are applied.
#[derive(Default)]
struct Staged {
    messages: Vec<(Recipient, Message)>,
    commits: u64,
}

/// One validator's part in one epoch's consensus.
pub struct Consensus<S: Storage> {
    committee: Committee,
    signer: Signer,
    me: ValidatorIndex,
    parameters: Parameters,
    storage: S,
    clock: Clock,

    worker: Worker,
    inbox: Inbox,
    proposer: proposer::Proposer,
    ballots: Ballots,
    dag: Dag,
    committer: Committer,
    /// The certificates that came in this step, and their senders.
    arrived: Vec<(ValidatorIndex, Certificate)>,
    waiting: Waiting,
    catch_up: CatchUp,
    asked: Asked,
    overdue: Overdue,
    server: server::Server,
    /// For what it costs to check what peers send, beyond a price for each byte.
    checks: Allowances,
    gossip: status::Gossip,
    /// Unordered headers and vertices with an urgent batch.
    urgent: BTreeSet<Slot>,
    disconnected: Signers,
    /// Peers that sent a bad signature. No more time is spent on theirs.
    forgers: Signers,
    rejected_messages: u64,
    leader_turns: BTreeMap<ValidatorIndex, LeaderTurns>,

    writes: Writes,
    /// Vertices that storage may not show yet.
    unwritten: BTreeSet<Slot>,
    outbox: Vec<(Recipient, Message)>,
    staged: Staged,
    stored_commits: u64,
}

impl<S: Storage> Consensus<S> {
    /// Once accepted, the item is ordered exactly once, unless this validator crashes first: then at most once.
    /// Items are not always ordered as they were submitted.
    pub fn submit(&mut self, item: Bytes, urgency: Urgency, now: Timestamp) -> Result<(), SubmitError> {
        self.clock.observe(now);
        if urgency == Urgency::Urgent {
            self.proposer.expecting_until = Timestamp(0);
        }
        self.worker.submit(item, urgency, &self.parameters, self.clock.steady)
    }

    /// How long the oldest of our unordered batches has waited.
    pub fn backlog(&mut self, now: Timestamp) -> Duration {
        self.clock.observe(now);
        self.worker.pending_since().map_or(Duration::ZERO, |since| self.clock.steady.since(since))
    }

    /// An urgent item will probably be submitted within a round trip. If we lead the next round, our header waits for it.
    pub fn expect_urgent(&mut self, now: Timestamp) {
        self.clock.observe(now);
        self.note_expected();
    }

    /// The transport must have authenticated `from`.
    pub fn handle_message(&mut self, from: ValidatorIndex, message: Message, now: Timestamp) {
        self.clock.observe(now);
        if self.dispatch(from, message).is_err() {
            self.rejected_messages += 1;
        }
    }

    fn dispatch(&mut self, from: ValidatorIndex, message: Message) -> Result<(), Rejected> {
        require(self.is_peer(from))?;
        match message {
            Message::Batch(batch) => self.handle_batch(from, batch)?,
            Message::Proposal { header, signature } => self.handle_proposal(from, header, signature)?,
            Message::Vote(vote) => self.handle_vote(from, vote)?,
            Message::Certificate(certificate) => self.queue_certificate(from, certificate),
            Message::Vertices { certificates, batches } => {
                self.catch_up.note_old_reply(from);
                self.handle_vertices(from, certificates, batches)?;
            }
            Message::Page(page) => self.handle_page(from, page)?,
            Message::Status(status) => self.handle_status(from, status),
            Message::Fetch { vertices, batches } => self.handle_fetch(from, vertices, batches),
            Message::FetchHistory { from: round, held } => {
                self.handle_request(from, Request::History { from: round, held });
            }
            Message::FetchPage { request, slots } => self.handle_request(from, Request::Page { request, slots }),
        }
        Ok(())
    }

    /// Our link to `peer` came up or went down. Links count as up until told otherwise.
    pub fn handle_peer(&mut self, peer: ValidatorIndex, connected: bool, now: Timestamp) {
        self.clock.observe(now);
        if !self.is_peer(peer) {
            return;
        }
        if connected {
            self.disconnected.remove(peer);
            self.send_status(Recipient::One(peer));
            self.proposer.resend_at(self.clock.steady);
        } else {
            self.disconnected.insert(peer);
            self.catch_up.forget(peer);
            self.set_knows_pages(peer, false);
        }
    }

    /// Whether the peer's link is of a version that has pages. Otherwise that is known only once it has sent one.
    pub fn set_knows_pages(&mut self, peer: ValidatorIndex, knows_pages: bool) {
        if knows_pages {
            self.catch_up.knows_pages.insert(peer);
        } else {
            self.catch_up.knows_pages.remove(peer);
            self.overdue.forget(peer);
        }
    }

    /// While `wanted`, commits keep coming at the background pace even with no items.
    pub fn set_demand(&mut self, wanted: bool, now: Timestamp) {
        self.clock.observe(now);
        if wanted {
            self.proposer.demand_since.get_or_insert(self.clock.steady);
        } else {
            self.proposer.demand_since = None;
        }
    }

    /// Ends a batch of inputs: votes, commits, proposes and fires due timers. Call [`Self::written`] next.
    pub fn take_writes(&mut self, now: Timestamp) -> Writes {
        self.clock.observe(now);
        self.handle_queued_certificates();
        self.serve_queued();
        self.resend_proposals();
        self.settle();
        self.note_overdue_answers();
        self.fetch_history();
        self.gossip_if_due();
        if self.propose_if_due() {
            self.settle();
        }
        self.spread_batches();
        self.fetch_missing();
        self.staged.messages.append(&mut self.outbox);
        self.staged.commits = self.committer.commits;
        std::mem::take(&mut self.writes)
    }

    /// Call once the writes are applied, and synced if they ask for it. Messages leave no other way.
    pub fn written(&mut self) -> Vec<(Recipient, Message)> {
        self.unwritten.clear();
        self.stored_commits = self.staged.commits;
        std::mem::take(&mut self.staged.messages)
    }

    /// When to call [`Self::take_writes`] again if no input comes first.
    pub fn next_wake(&self) -> Option<Timestamp> {
        let timers = [
            self.writes.sync.then_some(self.clock.steady),
            self.next_proposal().map(|(_, due)| due),
            self.proposer.next_resend(),
            self.waiting.next_due(),
            self.next_history_step(),
            self.server.next_due(),
            (self.committee.size() > 1).then_some(self.gossip.due),
        ];
        timers.into_iter().flatten().min().map(|due| self.clock.to_wall(due))
    }

    /// Commits `0..commits()` are in storage.
    pub fn commits(&self) -> u64 {
        self.stored_commits
    }

    pub fn stats(&self) -> Stats {
        Stats {
            round: self.dag.highest_round(),
            commits: self.stored_commits,
            skipped_leaders: self.committer.skipped_leaders,
            pending_bytes: self.worker.pending_bytes() as u64,
            buffered_bytes: (self.inbox.bytes() + self.waiting.bytes() + self.catch_up.bytes()) as u64,
            rejected_messages: self.rejected_messages,
        }
    }

    /// The turns that were decided since the last call.
    pub fn take_leader_turns(&mut self) -> BTreeMap<ValidatorIndex, LeaderTurns> {
        std::mem::take(&mut self.leader_turns)
    }

    /// The vertices of the last `rounds` rounds above the garbage-collection floor, by round and author.
    pub fn recent_dag(&self, rounds: u64) -> Vec<VertexSummary> {
        self.dag.summary(rounds)
    }

    /// Who is likely to lead one of the next few rounds. Anyone can work this out, so tests' adversaries aim by it.
    pub fn expected_leader(&self, round: u64) -> Option<ValidatorIndex> {
        self.likely_schedule(round).expected_leader(&self.committee, round)
    }

    /// Does all that the inputs so far allow. A vote can complete a certificate, which can free further votes.
    fn settle(&mut self) {
        loop {
            self.insert_ready_vertices();
            self.apply_pages();
            self.insert_ready_vertices();
            self.vote_for_ready_headers();
            if !self.assemble_certificates() {
                break;
            }
        }
        self.commit_decided();
        self.observe_round();
    }

    fn is_peer(&self, index: ValidatorIndex) -> bool {
        index != self.me && self.committee.member(index).is_some()
    }

    fn is_beyond_window(&self, round: u64) -> bool {
        round > self.dag.highest_round() + ROUND_WINDOW
    }

    fn send(&mut self, recipient: Recipient, message: Message) {
        if self.committee.size() > 1 {
            self.outbox.push((recipient, message));
        }
    }
}
