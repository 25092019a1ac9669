//! Fetching the entries of proven checkpoints. Several runs of them are on their way while the executor runs others.

use super::{Setback, Sync, Task};
use crate::{Message, ancestry::Proven, message::executor, pages::PAGE_CHECKPOINTS, stage::Stage};
use cuttlefish_crypto::Timestamp;
use cuttlefish_protocol::{
    Entry,
    wire::{Answer, Query, RequestId},
};
use std::collections::VecDeque;

/// The runs that are asked for, fetched or with the executor. Each is at most a page and one checkpoint.
const WINDOW: usize = 4;
/// About a page of payments. A run of larger transactions is answered in part, and the rest is asked for again.
const TRANSACTIONS_PER_RUN: u64 = 1024;
/// More than the chain grows while all peers have a turn. A peer that brings fewer cannot put off a snapshot.
const OUTRUNS_THE_CHAIN: usize = 128;

/// In sequence.
pub(super) struct Fetching(VecDeque<Run>);

/// One or more consecutive checkpoints.
struct Run {
    checkpoints: Vec<Proven>,
    state: State,
}

enum State {
    Unasked,
    Asked {
        id: RequestId,
        /// How many checkpoints at the start of the answer have come from another peer meanwhile.
        skip: usize,
    },
    Fetched(Vec<Vec<Entry>>),
}

impl Fetching {
    /// If not, it waits for the executor alone.
    pub fn awaits_peer(&self) -> bool {
        self.0.iter().any(|run| matches!(run.state, State::Asked { .. }))
    }

    /// Says whether these are the contents of the run at `position`, or of its start. If so, it keeps them, and
    /// the rest of the run is left in the state `rest`.
    fn fill(&mut self, position: usize, contents: Vec<Vec<Entry>>, rest: State) -> bool {
        let Some(run) = self.0.get_mut(position) else { return false };
        let is_listed = run.checkpoints.iter().zip(&contents).all(|(each, entries)| each.checkpoint.lists(entries));
        if contents.is_empty() || contents.len() > run.checkpoints.len() || !is_listed {
            return false;
        }
        let unanswered = run.checkpoints.split_off(contents.len());
        run.state = State::Fetched(contents);
        if !unanswered.is_empty() {
            self.0.insert(position + 1, Run { checkpoints: unanswered, state: rest });
        }
        true
    }
}

impl Run {
    fn has_room_for(&self, next: &Proven) -> bool {
        let transactions = next.checkpoint.transactions.saturating_sub(self.checkpoints[0].checkpoint.transactions);
        self.checkpoints.len() < PAGE_CHECKPOINTS && transactions <= TRANSACTIONS_PER_RUN
    }

    fn first(&self) -> u64 {
        self.checkpoints[0].checkpoint.sequence
    }

    fn last(&self) -> u64 {
        self.first() + self.checkpoints.len() as u64 - 1
    }

    fn query(&self) -> Query {
        let (first, last) = (self.first(), self.last());
        if first == last { Query::Contents { sequence: first } } else { Query::Run { first, last } }
    }
}

impl Sync {
    pub(super) fn fetch_contents(
        &mut self,
        checkpoints: impl Iterator<Item = Proven>,
        now: Timestamp,
    ) -> Result<(), Setback> {
        let mut runs = VecDeque::<Run>::new();
        for proven in checkpoints {
            match runs.back_mut() {
                Some(run) if self.visit.serves_runs && run.has_room_for(&proven) => run.checkpoints.push(proven),
                _ => runs.push_back(Run { checkpoints: vec![proven], state: State::Unasked }),
            }
        }
        self.go_on_fetching(Fetching(runs), now)
    }

    /// Hands the executor what is next in sequence and fills the window, or else asks for further checkpoints.
    pub(super) fn go_on_fetching(&mut self, mut fetching: Fetching, now: Timestamp) -> Result<(), Setback> {
        self.hand_over(&mut fetching);
        if fetching.0.is_empty() {
            self.require_time_left(now)?;
            return self.ask_checkpoints(now);
        }
        if self.position().1 != Stage::Following {
            return Err(Setback::Exhausted);
        }
        if now < self.visit.ends {
            self.fill_window(&mut fetching, now);
        } else if !fetching.awaits_peer() {
            return Err(Setback::OutOfTime);
        }
        self.task = Task::Contents(fetching);
        Ok(())
    }

    fn hand_over(&mut self, Fetching(runs): &mut Fetching) {
        while let Some(run) = runs.pop_front_if(|run| matches!(run.state, State::Fetched(_))) {
            let last = run.last();
            let State::Fetched(contents) = run.state else { return };
            self.patience.note_success();
            self.visit.fetched += contents.len();
            if self.visit.fetched >= OUTRUNS_THE_CHAIN {
                self.pruned_at.clear();
            }
            self.with_executor.push_back(last);
            let whole = run.checkpoints.into_iter().zip(contents).collect();
            self.outbox.send(Message::Executor(executor::Input::Follow(whole)));
        }
    }

    fn fill_window(&mut self, Fetching(runs): &mut Fetching, now: Timestamp) {
        let held = self.with_executor.len() + runs.iter().filter(|run| !matches!(run.state, State::Unasked)).count();
        // Later runs may fill the window, and they cannot go on without the first.
        let first_blocks_all = self.with_executor.is_empty() && matches!(runs[0].state, State::Unasked);
        let room = WINDOW.saturating_sub(held).max(usize::from(first_blocks_all));
        for run in runs.iter_mut().filter(|run| matches!(run.state, State::Unasked)).take(room) {
            run.state = State::Asked { id: self.send(run.query()), skip: 0 };
            self.deadline = now + self.bulk_timeout();
        }
    }

    pub(super) fn take_contents(
        &mut self,
        mut fetching: Fetching,
        id: RequestId,
        mut contents: Vec<Vec<Entry>>,
        now: Timestamp,
    ) -> Result<(), Setback> {
        let asked = fetching.0.iter().enumerate().find_map(|(position, run)| match run.state {
            State::Asked { id: asked, skip } if asked == id => Some((position, skip)),
            _ => None,
        });
        match asked {
            // The network has repeated an answer, or a late one has come in its place.
            None => {}
            Some((position, skip)) if (1..=skip).contains(&contents.len()) => {
                fetching.0[position].state = State::Unasked;
            }
            Some((position, skip)) => {
                contents.drain(..skip.min(contents.len()));
                if !fetching.fill(position, contents, State::Unasked) {
                    return Err(Setback::BadAnswer);
                }
            }
        }
        self.go_on_fetching(fetching, now)
    }

    /// On a slow link the answer of an earlier visit can come before that of this one, and is as good.
    pub(super) fn take_late_contents(&mut self, answer: Answer, now: Timestamp) -> Result<(), Setback> {
        let contents = match answer {
            Answer::Contents(entries) => vec![entries],
            Answer::Run(contents) => contents,
            _ => return Ok(()),
        };
        let Task::Contents(fetching) = &mut self.task else { return Ok(()) };
        // Otherwise a faulty peer could send one checkpoint, and have all of an honest peer's answer dropped.
        let rest = match fetching.0.front().map(|run| &run.state) {
            Some(&State::Asked { id, skip }) => State::Asked { id, skip: skip + contents.len() },
            _ => State::Unasked,
        };
        if !fetching.fill(0, contents, rest) {
            return Ok(());
        }
        let fetching = Fetching(std::mem::take(&mut fetching.0));
        self.task = Task::Pause;
        self.go_on_fetching(fetching, now)
    }

    /// The executor has finished with the oldest run that it was given.
    pub(super) fn note_followed(&mut self, now: Timestamp) -> Result<(), Setback> {
        let last = self.with_executor.pop_front().unwrap_or(0);
        match std::mem::replace(&mut self.task, Task::Pause) {
            // It was not following, so it cannot use the later ones either.
            Task::Contents(_) if self.position().0.last.sequence < last => Err(Setback::Exhausted),
            Task::Contents(fetching) => self.go_on_fetching(fetching, now),
            other => {
                self.task = other;
                Ok(())
            }
        }
    }
}
