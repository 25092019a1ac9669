//! Who hands a queued item to consensus, and when. One validator, chosen by digest, goes first;
//! the others follow one by one unless they see it ordered. While urgent items are few, nobody waits.

use super::LockManager;
use crate::{Counter, Item, Message, item::MAX_BUNDLE, message::sequencer, store::schema::Ordered};
use cuttlefish_consensus::Urgency;
use cuttlefish_crypto::{Committee, PublicKey, Signers, Timestamp};
use cuttlefish_protocol::{Certificate, EntryId, planted};
use std::{
    collections::{BTreeSet, HashMap},
    sync::Arc,
    time::Duration,
};

const URGENT_STAGGER: Duration = Duration::from_millis(150);
const BACKGROUND_STAGGER: Duration = Duration::from_millis(800);
const MAX_STAGGER: Duration = Duration::from_secs(3);
/// Consensus keeps what it accepts, but it turns items away when it is full.
const RESUBMIT_AFTER: Duration = Duration::from_secs(8);
const INSISTS_EVERY: u32 = 5;
/// Fast-path certificates wait for the next multiple of this, to travel together.
const BUNDLE_MS: u64 = 20;
const BUNDLE_BYTES: usize = 256 << 10;
/// An item that everyone submits is in the very next anchor, which saves two rounds. All copies together may take this.
const COPIED_BYTES_PER_SECOND: usize = 1 << 20;

pub(super) struct Schedule {
    me: PublicKey,
    unreachable: BTreeSet<PublicKey>,
    turns: HashMap<EntryId, Turn>,
    by_time: BTreeSet<(Timestamp, EntryId)>,
    /// How long this validator's own submissions take to be ordered, smoothed.
    urgent_latency: Duration,
    background_latency: Duration,
    copied: Copied,
}

/// The bytes of the items that every validator submitted at once, in one second of the clock.
#[derive(Default)]
struct Copied {
    second: u64,
    bytes: usize,
}

impl Copied {
    /// Counts the bytes if this second still has room for them, and says whether it had.
    fn try_add(&mut self, bytes: usize, now: Timestamp) -> bool {
        let second = now.0 / 1000;
        let total = if self.second == second { self.bytes + bytes } else { bytes };
        if total > COPIED_BYTES_PER_SECOND {
            return false;
        }
        *self = Self { second, bytes: total };
        true
    }
}

#[derive(Clone, Copy)]
struct Turn {
    due: Timestamp,
    urgency: Urgency,
    submitted: Option<Timestamp>,
    submissions: u32,
}

impl Turn {
    fn first(due: Timestamp, urgency: Urgency) -> Self {
        Self { due, urgency, submitted: None, submissions: 0 }
    }

    /// Whether a busy consensus may leave it out. Not every time, since the earlier copies may have been turned away.
    fn is_repeat(&self) -> bool {
        !self.submissions.is_multiple_of(INSISTS_EVERY)
    }
}

impl Schedule {
    pub fn new(me: PublicKey) -> Self {
        Self {
            me,
            unreachable: BTreeSet::new(),
            turns: HashMap::new(),
            by_time: BTreeSet::new(),
            urgent_latency: Duration::ZERO,
            background_latency: Duration::ZERO,
            copied: Copied::default(),
        }
    }

    pub fn link(&mut self, peer: PublicKey, up: bool) {
        if up {
            self.unreachable.remove(&peer);
        } else {
            self.unreachable.insert(peer);
        }
    }

    pub fn unreachable(&self, committee: &Committee) -> Signers {
        self.unreachable.iter().filter_map(|peer| committee.index_of(peer)).collect()
    }

    pub fn clear(&mut self) {
        self.turns.clear();
        self.by_time.clear();
    }

    pub fn add(&mut self, id: EntryId, bytes: usize, urgency: Urgency, committee: &Committee, now: Timestamp) {
        let our_turn = now + self.stagger(urgency) * self.validators_ahead(&id, committee);
        let due = match urgency {
            Urgency::Urgent => {
                if self.copied.try_add(bytes * committee.size(), now) {
                    now
                } else {
                    our_turn
                }
            }
            Urgency::Background => Timestamp(our_turn.0.next_multiple_of(BUNDLE_MS)),
        };
        self.set(id, Turn::first(due, urgency));
    }

    /// The item has been ordered, or no longer needs to be.
    pub fn forget(&mut self, id: &EntryId, now: Timestamp) {
        let Some(turn) = self.turns.remove(id) else {
            return;
        };
        self.by_time.remove(&(turn.due, *id));
        if let Some(submitted) = turn.submitted {
            let latency = match turn.urgency {
                Urgency::Urgent => &mut self.urgent_latency,
                Urgency::Background => &mut self.background_latency,
            };
            *latency = (*latency * 7 + now.since(submitted).min(MAX_STAGGER)) / 8;
        }
    }

    /// The epoch cannot end before these settle, so nothing waits for its turn any longer.
    pub fn hurry(&mut self, now: Timestamp) {
        if planted!(EarlyEndOfEpoch) {
            return;
        }
        let waiting: Vec<_> =
            self.turns.iter().filter(|(_, turn)| turn.submitted.is_none()).map(|(id, _)| *id).collect();
        for id in waiting {
            self.set(id, Turn::first(now, Urgency::Urgent));
        }
    }

    pub fn next_due(&self) -> Option<Timestamp> {
        self.by_time.first().map(|(due, _)| *due)
    }

    /// Gives its turn as it was.
    fn pop_due(&mut self, now: Timestamp) -> Option<(EntryId, Turn)> {
        let (_, id) = *self.by_time.first().filter(|(due, _)| *due <= now)?;
        let turn = *self.turns.get(&id)?;
        self.set(
            id,
            Turn {
                due: now + RESUBMIT_AFTER,
                submitted: Some(now),
                submissions: turn.submissions.wrapping_add(1),
                ..turn
            },
        );
        Some((id, turn))
    }

    fn set(&mut self, id: EntryId, turn: Turn) {
        let due = turn.due;
        if let Some(earlier) = self.turns.insert(id, turn) {
            self.by_time.remove(&(earlier.due, id));
        }
        self.by_time.insert((due, id));
    }

    /// Grows with the load, or a slow consensus would be given everything several times over.
    fn stagger(&self, urgency: Urgency) -> Duration {
        let (floor, latency) = match urgency {
            Urgency::Urgent => (URGENT_STAGGER, self.urgent_latency),
            Urgency::Background => (BACKGROUND_STAGGER, self.background_latency),
        };
        (2 * latency).clamp(floor, MAX_STAGGER)
    }

    fn validators_ahead(&self, id: &EntryId, committee: &Committee) -> u32 {
        let (before, from_first) = committee.roster().members().split_at(first_submitter(id, committee));
        let ahead = from_first.iter().chain(before).take_while(|member| member.key != self.me);
        ahead.filter(|member| !self.unreachable.contains(&member.key)).count() as u32
    }
}

pub(super) fn first_submitter(id: &EntryId, committee: &Committee) -> usize {
    let [low, high, ..] = match id {
        EntryId::Transaction(digest) => digest.0,
        EntryId::Unlock(digest) => digest.0,
    };
    usize::from(u16::from_le_bytes([low, high])) % committee.size()
}

/// Certificates on their way into one item.
#[derive(Default)]
struct Bundle {
    certificates: Vec<Arc<Certificate>>,
    bytes: usize,
    is_urgent: bool,
    has_news: bool,
}

impl LockManager {
    pub(super) fn submit_due(&mut self, now: Timestamp) {
        let mut bundle = Bundle::default();
        while let Some((id, turn)) = self.schedule.pop_due(now) {
            self.outbox.count(Counter::Submissions, 1);
            match self.queue.get(&id) {
                Some((Ordered::Unlock(unlock), _)) => {
                    self.submit(&Item::Unlock(unlock.clone()), turn.urgency, turn.is_repeat());
                }
                Some((Ordered::Certificate(certificate), bytes)) => {
                    bundle.certificates.push(certificate.clone());
                    bundle.bytes += bytes;
                    bundle.is_urgent |= turn.urgency == Urgency::Urgent;
                    bundle.has_news |= !turn.is_repeat();
                }
                None => {}
            }
            if bundle.certificates.len() == MAX_BUNDLE || bundle.bytes >= BUNDLE_BYTES {
                self.submit_bundle(std::mem::take(&mut bundle));
            }
        }
        if !bundle.certificates.is_empty() {
            self.submit_bundle(bundle);
        }
    }

    fn submit_bundle(&mut self, Bundle { certificates, is_urgent, has_news, .. }: Bundle) {
        let urgency = if is_urgent { Urgency::Urgent } else { Urgency::Background };
        self.submit(&Item::Certificates(certificates), urgency, !has_news);
    }

    pub(super) fn submit(&mut self, item: &Item, urgency: Urgency, is_repeat: bool) {
        self.outbox.send(Message::Sequencer(sequencer::Input::Submit {
            epoch: self.epoch(),
            item: item.encode_under(self.view.rules),
            urgency,
            is_repeat,
        }));
    }
}
