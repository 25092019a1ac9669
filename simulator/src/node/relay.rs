//! A relayed vote is held to the same invariants as one that answers a client.

use super::{Node, Open};
use crate::{
    environment::Environment,
    violation::{Verdict, require},
};
use cuttlefish_cores::{Relay, RelayedVote};
use cuttlefish_protocol::{Certificate, EntryId, wire::Request};

impl Node {
    /// Notes a request, since a step may answer it before it relays its vote.
    pub(super) fn note_relayed(&mut self, open: &Open) {
        let id = match &open.request {
            Request::RelayedTransaction(signed) => EntryId::Transaction(signed.transaction.digest()),
            Request::RelayedUnlock(signed) => EntryId::Unlock(signed.request.digest()),
            _ => return,
        };
        let (_, earliest) = self.relayed.entry(id).or_insert_with(|| (open.request.clone(), open.clock));
        *earliest = open.clock.min(*earliest);
    }

    /// One bad submission would silence an honest author for the epoch.
    pub(super) fn check_queued(&self, certificate: &Certificate, env: &Environment) -> Verdict {
        let committee = env.monitor.ledger.committee_of(certificate.epoch);
        let holds =
            committee.is_some_and(|committee| certificate.clone().verify(committee, &env.scenario.verifier).is_ok());
        require!(holds, Authorisation, "{} queued {:?} on votes that do not hold", self.party(), certificate.digest());
        Ok(())
    }

    pub(super) fn report_relay(&self, relay: &Relay, env: &mut Environment) -> Verdict {
        let (clock, now) = (self.clock(env), env.now());
        for vote in &relay.votes {
            let asked = self.relayed.get(&vote.id());
            require!(asked.is_some(), Authorisation, "{} relayed a vote on {:?} unasked", self.party(), vote.id());
            match (asked, vote) {
                (Some((Request::RelayedTransaction(signed), earliest)), RelayedVote::Transaction(digest)) => {
                    env.monitor.terms.check_vote(*digest, *earliest..=clock, &env.monitor.ledger)?;
                    env.monitor.observe_vote(self.key(), relay.epoch, &signed.transaction)?;
                }
                (Some((Request::RelayedUnlock(signed), _)), RelayedVote::Unlock { admitted, .. }) => {
                    env.monitor.observe_unlock_vote(self.key(), &signed.request, admitted, now)?;
                }
                _ => unreachable!("an id says which kind it names"),
            }
        }
        Ok(())
    }
}
