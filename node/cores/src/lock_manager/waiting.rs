//! The relayed requests that wait for a quorum of votes.

use super::Motion;
use crate::Ticket;
use cuttlefish_crypto::{Timestamp, encoding::encoded_len};
use cuttlefish_protocol::{EntryId, VerifiedTransaction};
use std::{
    collections::{HashMap, VecDeque},
    time::Duration,
};

/// Far more than a vote takes to cross the world, and less than a client waits before it sends a request again.
const PATIENCE: Duration = Duration::from_secs(1);
/// For the remaining votes, once a quorum has spoken and some of it has declined.
const PATIENCE_WHEN_SPLIT: Duration = Duration::from_millis(250);
const MAX_BYTES: usize = 32 << 20;
/// What has been answered is kept only while there is plenty of room.
const MAX_BYTES_WITH_ANSWERED: usize = MAX_BYTES / 4;
const MAX_TICKETS: usize = 4;
const OVERHEAD: usize = 512;

#[derive(Default)]
pub(super) struct Waiting {
    motions: HashMap<EntryId, Held>,
    /// It still names some that have left.
    deadlines: VecDeque<(Timestamp, EntryId)>,
    split: VecDeque<(Timestamp, EntryId)>,
    bytes: usize,
}

pub(super) struct Held {
    pub motion: Motion,
    /// Empty once its requests are answered. A quorum may still come, and then this validator need not lag.
    pub tickets: Vec<Ticket>,
    deadline: Timestamp,
    is_split: bool,
    bytes: usize,
}

impl Waiting {
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    pub fn get(&self, id: &EntryId) -> Option<&Held> {
        self.motions.get(id)
    }

    /// A request that this validator voted for. Says whether there was room.
    pub fn add_voted(&mut self, motion: Motion, ticket: Ticket, now: Timestamp) -> bool {
        let (id, bytes) = (motion.id(), size_of_motion(&motion));
        if self.bytes + bytes > MAX_BYTES {
            return false;
        }
        match self.motions.get_mut(&id) {
            None => self.insert(motion, vec![ticket], bytes, now),
            Some(held) if held.tickets.len() >= MAX_TICKETS => return false,
            // All its requests are answered by one witness, and this one is known to be good.
            Some(held) => {
                self.bytes = self.bytes - held.bytes + bytes;
                (held.motion, held.bytes) = (motion, bytes);
                held.tickets.push(ticket);
            }
        }
        true
    }

    /// A request that this validator refused, and others seem to have certified. Says whether there was room.
    pub fn add_refused(&mut self, motion: Motion, ticket: Ticket, now: Timestamp) -> bool {
        match self.motions.get_mut(&motion.id()) {
            None => return self.add_voted(motion, ticket, now),
            Some(held) if held.tickets.len() >= MAX_TICKETS => return false,
            Some(held) => held.tickets.push(ticket),
        }
        true
    }

    /// A motion whose requests have been answered, in case its quorum still comes.
    pub fn add_answered(&mut self, motion: Motion, now: Timestamp) {
        let bytes = size_of_motion(&motion);
        if self.bytes + bytes <= MAX_BYTES_WITH_ANSWERED && !self.motions.contains_key(&motion.id()) {
            self.insert(motion, Vec::new(), bytes, now);
        }
    }

    fn insert(&mut self, motion: Motion, tickets: Vec<Ticket>, bytes: usize, now: Timestamp) {
        let deadline = now + PATIENCE;
        self.deadlines.push_back((deadline, motion.id()));
        self.motions.insert(motion.id(), Held { motion, tickets, deadline, is_split: false, bytes });
        self.bytes += bytes;
    }

    pub fn remove(&mut self, id: &EntryId) -> Option<Held> {
        self.motions.remove(id).inspect(|held| self.bytes -= held.bytes)
    }

    /// Takes out one whose time is up by `now`, the oldest first.
    pub fn pop_overdue(&mut self, now: Timestamp) -> Option<Held> {
        while let Some(&(deadline, id)) = self.deadlines.front() {
            let is_here = self.motions.get(&id).is_some_and(|held| held.deadline == deadline);
            if is_here && deadline > now {
                break;
            }
            self.deadlines.pop_front();
            if is_here {
                return self.remove(&id);
            }
        }
        None
    }

    pub fn note_split(&mut self, id: &EntryId, now: Timestamp) {
        if self.motions.get_mut(id).is_some_and(|held| !std::mem::replace(&mut held.is_split, true)) {
            self.split.push_back((now + PATIENCE_WHEN_SPLIT, *id));
        }
    }

    /// One whose votes have stayed split for too long.
    pub fn pop_split(&mut self, now: Timestamp) -> Option<EntryId> {
        self.split.pop_front_if(|(deadline, _)| *deadline <= now).map(|(_, id)| id)
    }

    pub fn next_deadline(&self) -> Option<Timestamp> {
        self.deadlines.front().into_iter().chain(self.split.front()).map(|(deadline, _)| *deadline).min()
    }
}

fn size_of_motion(motion: &Motion) -> usize {
    let size_of = |transaction: &VerifiedTransaction| {
        let signed = transaction.signed();
        // The evidence is a second copy of the witness.
        transaction.footprint() + 2 * (encoded_len(signed) + signed.witness.footprint())
    };
    OVERHEAD
        + match motion {
            Motion::Transaction(transaction) => size_of(transaction),
            Motion::Unlock(unlock) => {
                let transactions = unlock.attached.iter().chain(&unlock.replacement).map(size_of).sum::<usize>();
                encoded_len(&unlock.request) + unlock.witness_bytes + transactions
            }
        }
}
