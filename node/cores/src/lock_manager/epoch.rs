//! The lock manager's part in an epoch change: stop voting, drain, and say so.

use super::LockManager;
use crate::{
    Item,
    stage::Stage,
    store::{
        Key, Table,
        schema::{EPOCH_CLOCK, EpochClock},
    },
};
use cuttlefish_consensus::Urgency;
use cuttlefish_crypto::{Epoch, Timestamp};
use cuttlefish_protocol::{Refusal, planted};
use std::time::Duration;

const RESEND_END_OF_EPOCH: Duration = Duration::from_secs(2);

impl LockManager {
    pub(super) fn require_signing_in(&self, epoch: Epoch) -> Result<(), Refusal> {
        let current = self.epoch();
        if epoch != current {
            return Err(Refusal::WrongEpoch { current });
        }
        match self.view.stage {
            Stage::Signing => Ok(()),
            Stage::Starting => Err(Refusal::EpochChanging { current }),
            Stage::Following | Stage::Installing => Err(Refusal::NotSigning { current }),
        }
    }

    pub(super) fn require_open(&self) -> Result<(), Refusal> {
        self.require_signing_in(self.epoch())?;
        if self.is_closing() { Err(Refusal::EpochChanging { current: self.epoch() }) } else { Ok(()) }
    }

    pub(super) fn is_closing(&self) -> bool {
        self.running_clock().is_some_and(|clock| clock.closing)
    }

    /// Starts the clock of a new epoch, and closes one whose time is up.
    pub(super) fn follow_epoch(&mut self, now: Timestamp) {
        if self.view.stage != Stage::Signing {
            return;
        }
        let mut clock = match self.running_clock() {
            Some(clock) => clock,
            None => self.start_epoch(now),
        };
        if clock.started > now {
            // The clock was fast, and has been put right. The epoch would otherwise last that much longer.
            clock.started = now;
            self.set_clock(clock);
        }
        if now >= self.deadline(clock) {
            self.close(now, "its time is up");
        } else if self.view.committee.exceeds_a_third(self.view.ended) {
            self.close(now, "other validators have ended it");
        }
    }

    /// From here on this validator votes on nothing and admits nothing in this epoch, also after a restart.
    pub(super) fn close(&mut self, now: Timestamp, reason: &str) {
        if let Some(clock) = self.running_clock()
            && !clock.closing
        {
            self.set_clock(EpochClock { closing: true, ..clock });
            self.must_sync = true;
            self.schedule.hurry(now);
            self.outbox.notice(format!("closing epoch {}: {reason}", clock.epoch));
        }
    }

    pub(super) fn end_epoch_when_drained(&mut self, now: Timestamp) {
        if self.owes_end_of_epoch() && now >= self.end_of_epoch_due {
            self.end_of_epoch_due = now + RESEND_END_OF_EPOCH;
            self.must_sync = true;
            self.submit(&Item::EndOfEpoch, Urgency::Urgent, false);
        }
    }

    pub(super) fn next_epoch_event(&self) -> Option<Timestamp> {
        let clock = self.running_clock()?;
        if clock.closing {
            self.owes_end_of_epoch().then_some(self.end_of_epoch_due)
        } else {
            Some(self.deadline(clock))
        }
    }

    /// An admitted certificate may be final, so the epoch must not end without it.
    fn owes_end_of_epoch(&self) -> bool {
        let me = self.view.committee.index_of(&self.context.signer.key());
        let is_drained = !self.queue.has_admitted() || planted!(EarlyEndOfEpoch);
        self.is_closing() && is_drained && me.is_some_and(|me| !self.view.ended.contains(me))
    }

    fn start_epoch(&mut self, now: Timestamp) -> EpochClock {
        for table in [Table::Votes, Table::Holds, Table::Signed, Table::Queue] {
            self.staged.clear_below(table, self.epoch().to_key());
        }
        self.end_of_epoch_due = now;
        let clock = EpochClock { epoch: self.epoch(), started: now, closing: false };
        self.set_clock(clock);
        clock
    }

    fn running_clock(&self) -> Option<EpochClock> {
        self.clock.filter(|clock| clock.epoch == self.epoch() && self.view.stage == Stage::Signing)
    }

    fn deadline(&self, clock: EpochClock) -> Timestamp {
        clock.started + self.context.genesis.epoch_duration()
    }

    fn set_clock(&mut self, clock: EpochClock) {
        self.clock = Some(clock);
        self.staged.put(&EPOCH_CLOCK, &(), &clock);
    }
}
