//! Voting on transactions.

use super::{
    LockManager,
    queue::{BUSY, Room},
};
use crate::{Counter, RelayedVote, View, store::Promises, view::Allowance};
use cuttlefish_crypto::{Timestamp, encoding::encoded_len};
use cuttlefish_protocol::{
    Amount, Input, Object, ObjectId, ObjectRef, Refusal, Transaction, TxDigest, VerifiedTransaction,
    limits::MAX_UNLOCK_KEYS,
    planted,
    policy::{Circumstances, Evidence},
};
use std::collections::{BTreeMap, BTreeSet};

impl LockManager {
    /// Locks every owned input to the transaction, or none.
    pub(super) fn vote_transaction(
        &mut self,
        transaction: &VerifiedTransaction,
        now: Timestamp,
    ) -> Result<RelayedVote, Refusal> {
        self.require_open()?;
        self.queue.require(Room::Transaction, &self.context.settings)?;
        if self.view.overlay.bytes() >= self.context.settings.busy_overlay_bytes() {
            return Err(BUSY);
        }
        self.check_transaction(transaction, View::usable, now)?;

        let digest = transaction.digest();
        let held: Vec<_> = transaction.owned_inputs().map(|key| (*key, self.promises(key))).collect();
        if let Some(refusal) = self.conflict(digest, &held) {
            // A conflict starts the auto-unlock timer too, or a split vote could never gather a quorum for one.
            for (key, _) in &held {
                self.start_timer(key, now);
            }
            self.outbox.count(Counter::Conflicts, 1);
            self.make_room_to_attach(encoded_len(&refusal))?;
            return Err(refusal);
        }
        let newly_locked: Vec<_> = held.iter().filter(|(_, before)| before.lock != Some(digest)).collect();
        for (key, before) in &newly_locked {
            self.outbox.count(Counter::Locks, 1);
            if before.lock.is_some() {
                self.outbox.count(Counter::VoidLocks, 1);
                // The void lock started the key's auto-unlock timer, and replacing the lock must not restart it.
                if let Some(since) = before.first_seen {
                    self.locks.set_first_seen(&mut self.staged, key, since);
                }
            }
        }
        if !newly_locked.is_empty() {
            self.locks.lock(transaction.signed().clone(), now);
        }
        Ok(RelayedVote::Transaction(digest))
    }

    pub(super) fn start_timer(&mut self, key: &ObjectRef, now: Timestamp) {
        if self.promises(key).first_seen.is_none() {
            self.locks.set_first_seen(&mut self.staged, key, now);
        }
    }

    /// Checks expiry, inputs, authorisation and gas. It does not look at locks.
    pub(super) fn check_transaction(
        &self,
        transaction: &VerifiedTransaction,
        find: fn(&View, &Input, &mut Allowance) -> Result<Object, Refusal>,
        now: Timestamp,
    ) -> Result<(), Refusal> {
        if transaction.last_epoch < self.epoch() {
            return Err(Refusal::Expired { last: transaction.last_epoch, current: self.epoch() });
        }
        let mut allowance = Allowance::default();
        let mut inputs = Vec::new();
        for input in &transaction.inputs {
            inputs.push(find(&self.view, input, &mut allowance)?);
        }
        let authorized = self.authorized(transaction.evidence(), &inputs, now);
        if let Some(input) = transaction.owned_inputs().find(|input| !authorized.contains(&input.id)) {
            return Err(Refusal::Unauthorized { id: input.id });
        }
        require_gas(&inputs[usize::from(transaction.gas)], transaction.budget)
    }

    /// Which of the owned objects among `objects` the evidence authorises together.
    pub(super) fn authorized(&self, evidence: &Evidence, objects: &[Object], now: Timestamp) -> BTreeSet<ObjectId> {
        let event_settled = &|event: &_| self.view.has_event(event);
        evidence.authorized_among(objects, &Circumstances { chain: self.view.committee.chain(), now, event_settled })
    }

    /// The refusal, if another transaction that is not dead holds a lock on one of these keys.
    ///
    /// The keys are usable, so no holder has settled. A holder with a spent input is therefore dead, and its locks void.
    fn conflict(&self, digest: TxDigest, held: &[(ObjectRef, Promises)]) -> Option<Refusal> {
        let rival_locks: Vec<(ObjectRef, TxDigest)> = held
            .iter()
            .filter_map(|(key, held)| Some((*key, held.lock?)))
            .filter(|(_, holder)| *holder != digest)
            .collect();
        let mut dead = BTreeSet::new();
        let mut known_spent = BTreeMap::new();
        for (key, holder) in &rival_locks {
            if dead.contains(holder) {
                continue;
            }
            let rival = self.locks.holder(&self.staged, key);
            if self.is_dead(&rival.transaction, &mut known_spent) || planted!(VoidOnFlag) && self.promises(key).flagged
            {
                dead.insert(*holder);
                continue;
            }
            let locked = rival_locks.iter().filter(|(_, holder)| !dead.contains(holder));
            let keys = locked.map(|(key, _)| *key).take(MAX_UNLOCK_KEYS).collect();
            return Some(Refusal::Locked { keys, rival: Box::new(rival) });
        }
        None
    }

    /// Holders may share inputs, so `known_spent` remembers each ref that has been read.
    fn is_dead(&self, holder: &Transaction, known_spent: &mut BTreeMap<ObjectRef, bool>) -> bool {
        for input in holder.owned_inputs() {
            let is_spent = *known_spent.entry(*input).or_insert_with(|| self.view.standing(input).is_spent());
            if is_spent {
                return true;
            }
        }
        false
    }
}

pub(super) fn require_gas(coin: &Object, needed: Amount) -> Result<(), Refusal> {
    let balance = coin.coin().ok_or(Refusal::GasNotACoin { id: coin.id })?;
    if balance >= needed { Ok(()) } else { Err(Refusal::InsufficientGas { balance, needed }) }
}
