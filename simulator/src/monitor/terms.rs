//! A transaction that a time or an event holds back gets no honest vote while it does.

use super::Ledger;
use crate::violation::{Verdict, require};
use cuttlefish_crypto::Timestamp;
use cuttlefish_protocol::{TxDigest, policy::Term};
use std::{collections::BTreeMap, ops::RangeInclusive};

#[derive(Default)]
pub struct Terms(BTreeMap<TxDigest, Term>);

impl Terms {
    pub fn hold_back(&mut self, transaction: TxDigest, term: Term) {
        self.0.insert(transaction, term);
    }

    /// `clock` is the voter's, from when the request came until the vote left.
    pub fn check_vote(&self, transaction: TxDigest, clock: RangeInclusive<Timestamp>, ledger: &Ledger) -> Verdict {
        let Some(term) = self.0.get(&transaction) else { return Ok(()) };
        let holds = match term {
            Term::AfterTime(start) => clock.end() >= start,
            Term::BeforeTime(limit) => clock.start() < limit,
            Term::EventOccurred { event, .. } => ledger.has_event(event),
            _ => true,
        };
        require!(holds, Authorisation, "{transaction:?} got a vote at {clock:?}, though {term:?} did not hold");
        Ok(())
    }
}
