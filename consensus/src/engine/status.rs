//! Tells peers where we stand, so that nobody is left behind when the network goes idle.

use super::{Consensus, Recipient};
use crate::{Message, Storage, messages::Status};
use cuttlefish_crypto::{Timestamp, ValidatorIndex};

#[derive(Default)]
pub(super) struct Gossip {
    pub due: Timestamp,
    /// Rounds keep running until we have this many commits.
    pub owed_commits: u64,
    /// The most commits that any peer claimed in this interval, and in the one before.
    claimed_commits: u64,
    earlier_claim: u64,
}

impl<S: Storage> Consensus<S> {
    pub(super) fn handle_status(&mut self, from: ValidatorIndex, status: Status) {
        self.note_claim(from, status.round, status.authors);
        self.gossip.claimed_commits = self.gossip.claimed_commits.max(status.commits);
    }

    pub(super) fn send_status(&mut self, recipient: Recipient) {
        let round = self.dag.highest_round();
        let status = Status { round, authors: self.dag.authors(round), commits: self.committer.commits };
        self.send(recipient, Message::Status(status));
    }

    pub(super) fn gossip_if_due(&mut self) {
        let now = self.clock.steady;
        if now < self.gossip.due {
            return;
        }
        self.gossip.due = now + self.parameters.status_interval;
        self.send_status(Recipient::Others);
        self.inbox.expire(now);
        // A peer may have committed on evidence that only it saw; further rounds bring us the same commit.
        // A lie costs one commit per interval.
        let claimed = std::mem::take(&mut self.gossip.claimed_commits);
        if std::mem::replace(&mut self.gossip.earlier_claim, claimed) > self.committer.commits {
            self.gossip.owed_commits = self.committer.commits + 1;
        }
    }
}
