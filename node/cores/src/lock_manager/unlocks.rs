//! Voting on unlock requests.

use super::{LockManager, transactions::require_gas};
use crate::{Counter, RelayedVote, View, view::Allowance};
use cuttlefish_crypto::{Timestamp, encoding::encoded_len};
use cuttlefish_protocol::{
    Input, Object, ObjectId, ObjectRef, Refusal, VerifiedTransaction, VerifiedUnlock, execution::UNLOCK_FEE, planted,
};
use std::{collections::BTreeSet, slice};

impl LockManager {
    /// Promises to keep the request's keys off the fast path, and reports what is already on it.
    pub(super) fn vote_unlock(&mut self, unlock: &VerifiedUnlock, now: Timestamp) -> Result<RelayedVote, Refusal> {
        let request = &unlock.request;
        self.require_signing_in(request.epoch)?;
        let keys = self.existing_keys(&request.keys)?;
        self.require_open()?;
        self.check_unlock_gas(unlock, now)?;
        if let Some(replacement) = &unlock.replacement {
            self.check_transaction(replacement, View::existing, now)?;
        }
        self.authorize_keys(unlock, &keys, now)?;

        let admitted = self.queue.admitted_on(&request.keys);
        if !admitted.is_empty() {
            self.make_room_to_attach(encoded_len(&admitted))?;
        }
        // Flag even when a certificate is listed: another key could still be finalised behind this vote.
        for key in &request.keys {
            if planted!(FlagOnlyIfNoCertificate) && !admitted.is_empty() {
                break;
            }
            if !self.locks.is_flagged(&self.staged, key) {
                self.outbox.count(Counter::Flags, 1);
            }
            self.locks.flag(&mut self.staged, key);
        }
        Ok(RelayedVote::Unlock { request: request.digest(), admitted })
    }

    /// A spent key is reported before a missing one: the client has to refresh it either way.
    fn existing_keys(&self, keys: &[ObjectRef]) -> Result<Vec<Object>, Refusal> {
        let mut allowance = Allowance::default();
        let mut objects = Vec::new();
        let mut first_missing = None;
        for key in keys {
            match self.view.existing(&Input::Owned(*key), &mut allowance) {
                Ok(object) => objects.push(object),
                Err(missing @ Refusal::Missing { .. }) => first_missing = first_missing.or(Some(missing)),
                Err(refusal) => return Err(refusal),
            }
        }
        match first_missing {
            Some(missing) => Err(missing),
            None => Ok(objects),
        }
    }

    /// The gas coin is authorised on its own, so no `ObjectId` term of its policy can hold.
    fn check_unlock_gas(&self, unlock: &VerifiedUnlock, now: Timestamp) -> Result<(), Refusal> {
        let gas = self.view.existing(&Input::Owned(unlock.request.gas), &mut Allowance::default())?;
        if self.authorized(&unlock.evidence, slice::from_ref(&gas), now).is_empty() {
            return Err(Refusal::Unauthorized { id: gas.id });
        }
        require_gas(&gas, UNLOCK_FEE)
    }

    /// Each key needs its owner's signature, a co-signer's claim, or a timer that has run out.
    fn authorize_keys(&mut self, unlock: &VerifiedUnlock, keys: &[Object], now: Timestamp) -> Result<(), Refusal> {
        let owned = self.authorized(&unlock.evidence, keys, now);
        let (as_owner, mut others): (Vec<ObjectRef>, Vec<_>) =
            unlock.request.keys.iter().partition(|key| owned.contains(&key.id));

        let mut allowance = Allowance::default();
        for attached in &unlock.attached {
            if !others.iter().any(|key| attached.consumes(key)) || attached.last_epoch < self.epoch() {
                continue;
            }
            let satisfied = self.satisfied_by(attached, &mut allowance, now)?;
            let vouches_for = |key: &ObjectRef| attached.consumes(key) && satisfied.contains(&key.id);
            let is_co_signer = as_owner.iter().any(|key| attached.consumes(key));
            if is_co_signer {
                others.retain(|key| !vouches_for(key));
            }
            for key in &others {
                if vouches_for(key) {
                    self.start_timer(key, now);
                }
            }
        }
        for key in &others {
            // The clock was fast, and has been put right. The whole delay begins again, so it is never cut short.
            if self.promises(key).first_seen.is_some_and(|first_seen| first_seen > now) {
                self.locks.set_first_seen(&mut self.staged, key, now);
            }
        }
        self.require_timed_out(&others, now)
    }

    /// The owned inputs of an attached transaction that exist, and whose policies it satisfies.
    fn satisfied_by(
        &self,
        attached: &VerifiedTransaction,
        allowance: &mut Allowance,
        now: Timestamp,
    ) -> Result<BTreeSet<ObjectId>, Refusal> {
        let mut inputs = Vec::new();
        for key in attached.owned_inputs() {
            match self.view.existing(&Input::Owned(*key), allowance) {
                Ok(object) => inputs.push(object),
                Err(too_large @ Refusal::InputsTooLarge { .. }) => return Err(too_large),
                Err(_) => {}
            }
        }
        Ok(self.authorized(attached.evidence(), &inputs, now))
    }

    fn require_timed_out(&self, keys: &[ObjectRef], now: Timestamp) -> Result<(), Refusal> {
        let mut latest = None;
        for key in keys {
            let first_seen = self.promises(key).first_seen.ok_or(Refusal::Unauthorized { id: key.id })?;
            latest = latest.max(Some((first_seen + self.context.genesis.auto_unlock_after(), key.id)));
        }
        match latest {
            Some((free_at, id)) if free_at > now => Err(Refusal::TooEarly { id, retry_after_ms: free_at.0 - now.0 }),
            _ => Ok(()),
        }
    }
}
