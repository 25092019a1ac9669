//! Following the committee from epoch to epoch, as a light client does.

use super::{Setback, Sync, Task};
use crate::{
    Gauge, Message,
    message::executor,
    store::schema::{EPOCH_ENDS, SIGNS_FROM, committee_of},
};
use cuttlefish_crypto::{PublicKey, Signers, Timestamp};
use cuttlefish_protocol::{CertifiedCheckpoint, wire::Query};
use std::collections::BTreeSet;

impl Sync {
    pub(super) fn ask_epoch_ends(&mut self, now: Timestamp) {
        self.refresh_tip();
        self.ask(Task::EpochEnds, Query::EpochEnds { from: self.tip.epoch() }, now);
    }

    /// The checkpointer stores the ends that it certifies itself.
    pub(super) fn refresh_tip(&mut self) {
        while let Some(next) = committee_of(&self.staged, &self.context.first, self.tip.epoch().next()) {
            self.tip = next;
        }
        self.outbox.gauge(Gauge::ProvenEpoch, self.tip.epoch().0);
    }

    pub(super) fn take_epoch_ends(&mut self, ends: Vec<CertifiedCheckpoint>, now: Timestamp) -> Result<(), Setback> {
        let known = self.tip.epoch();
        if ends.is_empty() {
            self.agree_on_tip.extend(self.peers.current());
            self.decide_when_to_sign();
            return self.fetch_missing(now);
        }
        let verified = ends.into_iter().filter(|end| end.checkpoint.epoch >= known).try_for_each(|end| {
            self.tip =
                end.verify_epoch_end(&self.tip, self.context.signer.verifier()).map_err(|_| Setback::BadAnswer)?;
            self.staged.put(&EPOCH_ENDS, &end.checkpoint.epoch, &end);
            Ok(())
        });
        if self.tip.epoch() == known {
            return verified.and(Err(Setback::Exhausted));
        }
        self.outbox.send(Message::Executor(executor::Input::EpochEnded));
        self.refresh_peers();
        verified?;
        self.require_time_left(now)?;
        self.ask_epoch_ends(now);
        Ok(())
    }

    /// A validator that lost its store may have voted in the epoch after the newest that a quorum can prove.
    fn decide_when_to_sign(&mut self) {
        if !SIGNS_FROM.contains(&self.staged, &()) && self.tip.is_quorum(self.among_tip(&self.agree_on_tip)) {
            let first = self.tip.epoch().next().next();
            self.staged.put(&SIGNS_FROM, &(), &first);
            self.must_sync = true;
            self.outbox.notice(format!("this store replaces a lost one, so it signs only from epoch {first}"));
        }
    }

    pub(super) fn among_tip(&self, peers: &BTreeSet<PublicKey>) -> Signers {
        peers.iter().filter_map(|peer| self.tip.index_of(peer)).collect()
    }
}
