//! Catches up from peers by asking what any client may ask, and trusts none of their bytes.
//!
//! It visits one peer after another. Each visit learns the epochs that have ended, then fetches what is
//! missing: signatures for checkpoints that we have built, whole checkpoints if we are following, or a
//! snapshot if the history is gone. Within a running epoch, consensus fetches its own commits instead.
//!
//! What is missing follows from the store at each visit. A restart loses only work under way.

mod checkpoints;
mod contents;
mod download;
mod epochs;
mod patience;
mod peers;
mod snapshot;

pub use crate::message::sync::Input;

use crate::{
    Core, Counter, Fault, Output, Step,
    context::Context,
    outbox::Outbox,
    stage::{Stage, stage_of},
    store::{
        Staged, WriteBatch,
        schema::{EPOCH_ENDS, Progress, committee_of},
    },
};
use contents::Fetching;
use cuttlefish_crypto::{Committee, Epoch, PublicKey, Timestamp, encoding::encoded_len};
use cuttlefish_protocol::{
    CheckpointDigest, Refusal,
    wire::{Answer, Query, RequestId, Response},
};
use patience::Patience;
use peers::Peers;
use snapshot::Chunks;
use std::{
    collections::{BTreeMap, BTreeSet, VecDeque},
    ops::Range,
    time::Duration,
};

const ANSWER_TIMEOUT: Duration = Duration::from_secs(2);
/// For answers that can be megabytes, times the patience.
const BULK_TIMEOUT: Duration = Duration::from_secs(4);
/// A peer is asked for more checkpoints for this long. Turns go by time, or a slow peer would take most of it.
const VISIT: Duration = Duration::from_secs(4);
const PAUSE_WHILE_SIGNING: Duration = Duration::from_secs(1);
const PAUSE_OTHERWISE: Duration = Duration::from_millis(150);

/// What the current visit is waiting for.
enum Task {
    /// No visit; the next starts at the deadline.
    Pause,
    EpochEnds,
    Checkpoints {
        from: u64,
    },
    /// The chain from `from` to `last`, whose digest is proved.
    Ancestors {
        from: u64,
        last: u64,
        digest: CheckpointDigest,
        is_pruned: bool,
    },
    /// For a gap.
    Signatures {
        from: u64,
        last: u64,
    },
    Contents(Fetching),
    SnapshotOffer,
    Chunks(Box<Chunks>),
    /// The executor, which has no deadline.
    Installation,
}

/// One peer's turn.
struct Visit {
    ends: Timestamp,
    /// Checkpoints that it has brought.
    fetched: usize,
    /// False once the peer has turned out to be an older program.
    serves_runs: bool,
    has_asked_about_a_gap: bool,
}

impl Visit {
    fn until(ends: Timestamp) -> Self {
        Self { ends, fetched: 0, serves_runs: true, has_asked_about_a_gap: false }
    }
}

/// Why a visit ends early.
enum Setback {
    /// The peer has nothing more for us.
    Exhausted,
    /// Its answer failed a check.
    BadAnswer,
    /// It is the next peer's turn.
    OutOfTime,
}

pub struct Sync {
    context: Context,
    staged: Staged,
    peers: Peers,
    /// The committee of the newest epoch whose start is proved.
    tip: Committee,
    /// Peers that, since we started, had no epoch end to add to ours.
    agree_on_tip: BTreeSet<PublicKey>,
    /// Peers that say they have pruned the next checkpoint that we need.
    pruned_at: BTreeSet<PublicKey>,
    /// The checkpoint that this archive has reported it cannot get.
    stranded_at: Option<u64>,
    /// The checkpointer has been given certificates up to this checkpoint.
    handed_over: u64,
    /// The last checkpoint of each run that the executor has yet to finish.
    with_executor: VecDeque<u64>,
    /// The digests of some checkpoints not built yet, which the hash chain from an epoch's end has proved.
    anchors: BTreeMap<u64, CheckpointDigest>,
    visit: Visit,
    visits: usize,
    patience: Patience,
    task: Task,
    deadline: Timestamp,
    /// Answers to earlier requests than these are stale.
    awaited: Range<RequestId>,
    /// This step's requests.
    unsent: Vec<(RequestId, PublicKey)>,
    must_sync: bool,
    outbox: Outbox,
}

impl Sync {
    pub(crate) fn open(context: Context, now: Timestamp) -> Self {
        let store = &*context.store;
        let mut epoch = Progress::read(store).epoch.previous().unwrap_or(Epoch(0));
        while EPOCH_ENDS.contains(store, &epoch) {
            epoch = epoch.next();
        }
        let mut sync = Self {
            tip: committee_of(store, &context.first, epoch).unwrap_or_else(|| context.first.clone()),
            staged: Staged::new(context.store.clone()),
            peers: Peers::default(),
            agree_on_tip: BTreeSet::new(),
            pruned_at: BTreeSet::new(),
            stranded_at: None,
            handed_over: 0,
            with_executor: VecDeque::new(),
            anchors: BTreeMap::new(),
            visit: Visit::until(now),
            visits: 0,
            patience: Patience::default(),
            task: Task::Pause,
            deadline: now,
            // From the clock, so that an answer to a request of before a restart is stale.
            awaited: now.0 << 16..now.0 << 16,
            unsent: Vec::new(),
            must_sync: false,
            outbox: Outbox::default(),
            context,
        };
        sync.refresh_peers();
        sync
    }

    /// Where the executor stands, and in which stage it is or is about to be.
    fn position(&self) -> (Progress, Stage) {
        let progress = Progress::read(&self.staged);
        let has_ended = !progress.installing && self.tip.epoch() > progress.epoch;
        let stage = if has_ended { Stage::Following } else { stage_of(&self.context, &progress) };
        (progress, stage)
    }

    /// Makes the answers to all earlier questions stale.
    fn ask(&mut self, task: Task, query: Query, now: Timestamp) {
        self.deadline = now + ANSWER_TIMEOUT;
        self.wait(task);
        self.send(query);
    }

    fn send(&mut self, query: Query) -> RequestId {
        let id = self.awaited.end;
        self.awaited.end += 1;
        if let Some(peer) = self.peers.current() {
            self.unsent.push((id, peer));
            self.outbox.push(Output::Ask { peer, id, query });
        }
        id
    }

    fn require_time_left(&self, now: Timestamp) -> Result<(), Setback> {
        if now < self.visit.ends { Ok(()) } else { Err(Setback::OutOfTime) }
    }

    fn patience(&self) -> u32 {
        self.patience.factor(self.peers.len(), &self.tip)
    }

    fn bulk_timeout(&self) -> Duration {
        BULK_TIMEOUT * self.patience()
    }

    fn pause(&mut self, now: Timestamp) {
        let pause = if self.position().1 == Stage::Signing { PAUSE_WHILE_SIGNING } else { PAUSE_OTHERWISE };
        self.wait(Task::Pause);
        self.deadline = now + pause;
    }

    fn wait(&mut self, task: Task) {
        self.task = task;
        self.awaited.start = self.awaited.end;
    }

    fn start_visit(&mut self, now: Timestamp) {
        self.visit = Visit::until(now + VISIT);
        self.visits += 1;
        if self.peers.advance() { self.ask_epoch_ends(now) } else { self.pause(now) }
    }

    fn take_answer(&mut self, id: RequestId, response: Response, now: Timestamp) -> Result<(), Setback> {
        let answer = match response {
            Response::Answer(answer) => Ok(answer),
            Response::Refused(refusal) => Err(refusal),
            _ => return Err(Setback::BadAnswer),
        };
        match (std::mem::replace(&mut self.task, Task::Pause), answer) {
            (Task::EpochEnds, Ok(Answer::EpochEnds(ends))) => self.take_epoch_ends(ends, now),
            (Task::Checkpoints { from }, Ok(Answer::Checkpoints(page))) => self.take_checkpoints(from, page, now),
            (Task::Checkpoints { from }, Err(Refusal::Unknown)) => self.ask_ancestors(from, true, now),
            (Task::Checkpoints { from }, Err(Refusal::Pending)) => self.ask_ancestors(from, false, now),
            (Task::Ancestors { from, last, digest, .. }, Ok(Answer::Ancestors(chain))) => {
                self.take_ancestors(from, (last, digest), chain, now)
            }
            (Task::Ancestors { from, is_pruned: true, .. }, Err(Refusal::Unknown | Refusal::Unsupported { .. })) => {
                self.note_pruned(from, now)
            }
            (Task::Signatures { from, last }, Ok(Answer::Checkpoints(page))) => {
                self.take_signatures(from, last, page, now)
            }
            (Task::Contents(fetching), Ok(Answer::Contents(entries))) => {
                self.take_contents(fetching, id, vec![entries], now)
            }
            (Task::Contents(fetching), Ok(Answer::Run(contents))) => self.take_contents(fetching, id, contents, now),
            (Task::Contents(_), Err(Refusal::Unsupported { .. })) if self.visit.serves_runs => {
                self.visit.serves_runs = false;
                self.require_time_left(now)?;
                self.ask_checkpoints(now)
            }
            (Task::SnapshotOffer, Ok(Answer::Snapshot(sequence))) => self.take_offer(sequence, now),
            (Task::Chunks(chunks), Ok(Answer::Chunk(chunk))) => self.take_chunk(chunks, id, chunk, now),
            (Task::Chunks(chunks), Err(Refusal::Busy { .. })) => {
                self.take_busy(chunks, id, now);
                Ok(())
            }
            (_, Err(_)) => Err(Setback::Exhausted),
            (_, Ok(_)) => Err(Setback::BadAnswer),
        }
    }

    fn conclude(&mut self, result: Result<(), Setback>, now: Timestamp) {
        match result {
            Ok(()) => {}
            Err(Setback::OutOfTime) => self.start_visit(now),
            Err(Setback::BadAnswer) => {
                self.outbox.count(Counter::BadSyncAnswers, 1);
                self.pause(now);
            }
            Err(Setback::Exhausted) => {
                let has_asked = std::mem::replace(&mut self.visit.has_asked_about_a_gap, true);
                if has_asked || !self.ask_about_a_gap(now) {
                    self.pause(now);
                }
            }
        }
    }

    fn is_asking(&self) -> bool {
        match &self.task {
            Task::Pause | Task::Installation => false,
            Task::Contents(fetching) => fetching.awaits_peer(),
            _ => true,
        }
    }
}

impl Core for Sync {
    type Input = Input;

    fn handle(&mut self, input: Input, now: Timestamp) {
        match input {
            Input::Answer { from, id, response } => {
                let was_asked_for = self.patience.note_answer(from, id, encoded_len(&response), now);
                if self.peers.current() == Some(from) && self.awaited.contains(&id) {
                    let result = self.take_answer(id, *response, now);
                    self.conclude(result, now);
                } else if was_asked_for && let Response::Answer(answer) = *response {
                    let result = self.take_late_contents(answer, now);
                    self.conclude(result, now);
                }
            }
            Input::Link { peer, up } => {
                self.peers.link(peer, up);
                if !up && self.is_asking() && self.peers.current() == Some(peer) {
                    self.deadline = now;
                }
            }
            Input::Advanced => {
                self.refresh_tip();
                self.refresh_peers();
            }
            Input::Followed => {
                let result = self.note_followed(now);
                self.conclude(result, now);
            }
            Input::Installed => {
                let result = self.ask_checkpoints(now);
                self.conclude(result, now);
            }
            Input::Stalled if matches!(self.task, Task::Pause) => self.deadline = now,
            Input::Stalled => {}
        }
    }
}

impl Step for Sync {
    fn take_writes(&mut self, now: Timestamp) -> Result<WriteBatch, Fault> {
        if self.next_wake().is_some_and(|deadline| deadline <= now) {
            match std::mem::replace(&mut self.task, Task::Pause) {
                Task::Chunks(chunks) if chunks.is_to_be_retried(now) => self.ask_chunks(chunks),
                Task::Contents(_) | Task::Chunks(_) => {
                    self.patience.note_timeout();
                    self.start_visit(now);
                }
                _ => self.start_visit(now),
            }
        }
        self.patience.note_sent(std::mem::take(&mut self.unsent), now);
        Ok(self.staged.take(std::mem::take(&mut self.must_sync)))
    }

    fn written(&mut self) -> Vec<Output> {
        self.outbox.take()
    }

    fn next_wake(&self) -> Option<Timestamp> {
        (self.is_asking() || matches!(self.task, Task::Pause)).then_some(self.deadline)
    }
}
