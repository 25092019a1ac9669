//! What we have asked each peer for, and what the answers have shown about peers.

use crate::messages::Slot;
use cuttlefish_crypto::{Digest, Signers, Timestamp, ValidatorIndex};
use std::{collections::BTreeMap, time::Duration};

/// A peer is asked for no more while it owes this much, so that answers do not queue up past their deadlines.
const MAX_UNANSWERED: usize = 512;
const MAX_UNANSWERED_BYTES: usize = 8 << 20;
/// A peer that we have never asked comes after those that have proved quicker than this.
const UNKNOWN_SLOWNESS: Duration = Duration::from_millis(100);
const FADING_PERIOD: Duration = Duration::from_secs(1);
/// For this long after an author's vertex or batch came only by way of another peer, we ask for its next ones at once.
const WITHHOLDER_SPELL: Duration = Duration::from_secs(5);

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Want {
    Vertex(Slot),
    Batch(Slot, Digest),
}

impl Want {
    fn author(self) -> ValidatorIndex {
        let (Self::Vertex(slot) | Self::Batch(slot, _)) = self;
        slot.author
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Question {
    pub bytes: usize,
    pub sent: Timestamp,
    pub deadline: Timestamp,
}

#[derive(Default)]
pub(crate) struct Asked {
    unanswered: BTreeMap<ValidatorIndex, BTreeMap<Want, Question>>,
    /// The longest that each peer has lately taken. It fades slowly, so that quick answers do not hide slow ones.
    slowness: BTreeMap<ValidatorIndex, Duration>,
    /// The peers whose slowness has faded in this period, and when it ends. It fades once in each, however many
    /// answers a peer contrives to give.
    faded: Signers,
    period_ends: Timestamp,
    withholder_until: BTreeMap<ValidatorIndex, Timestamp>,
}

impl Asked {
    pub fn slowness(&self, peer: ValidatorIndex) -> Duration {
        self.slowness.get(&peer).copied().unwrap_or(UNKNOWN_SLOWNESS)
    }

    pub fn withholds(&self, author: ValidatorIndex, now: Timestamp) -> bool {
        self.withholder_until.get(&author).is_some_and(|until| now < *until)
    }

    pub fn is_busy(&self, peer: ValidatorIndex) -> bool {
        let Some(questions) = self.unanswered.get(&peer) else { return false };
        let bytes: usize = questions.values().map(|question| question.bytes).sum();
        questions.len() >= MAX_UNANSWERED || bytes >= MAX_UNANSWERED_BYTES
    }

    /// Whether to ask. Not if a peer that is as quick has been asked, or one hidden vertex would be sent by everyone.
    /// The author does not count, having kept it back once already.
    pub fn ask(&mut self, peer: ValidatorIndex, want: Want, question: Question) -> bool {
        for (other, questions) in &self.unanswered {
            let is_as_good =
                *other == peer || (*other != want.author() && self.slowness(*other) <= self.slowness(peer));
            if is_as_good && questions.contains_key(&want) {
                return false;
            }
        }
        self.unanswered.entry(peer).or_default().insert(want, question);
        true
    }

    pub fn note_arrival(&mut self, want: Want, from: ValidatorIndex, now: Timestamp) {
        for (peer, questions) in &mut self.unanswered {
            let Some(question) = questions.remove(&want) else { continue };
            let slowness = self.slowness.entry(*peer).or_default();
            if *peer == from && self.faded.insert(from) {
                *slowness -= *slowness / 8;
            }
            *slowness = now.since(question.sent).max(*slowness);
            if *peer == from && from != want.author() {
                self.withholder_until.insert(want.author(), now + WITHHOLDER_SPELL);
            }
        }
    }

    /// A peer that has let a deadline pass becomes the slowest of all, so sources take turns while none answers.
    /// Gives those peers.
    pub fn expire(&mut self, now: Timestamp) -> Signers {
        let mut late = Signers::default();
        if now >= self.period_ends {
            self.faded = Signers::default();
            self.period_ends = now + FADING_PERIOD;
        }
        for (peer, questions) in &mut self.unanswered {
            let expired = questions.extract_if(.., |_, question| question.deadline <= now);
            if let Some(waited) = expired.map(|(_, question)| question.deadline.since(question.sent)).max() {
                let slowest = self.slowness.values().copied().max().unwrap_or_default();
                self.slowness.insert(*peer, waited.max(slowest + Duration::from_millis(1)));
                late.insert(*peer);
            }
        }
        self.unanswered.retain(|_, questions| !questions.is_empty());
        late
    }
}
