//! Voting on transactions.

use super::{
    LockManager,
    queue::{BUSY, Room},
};
use crate::{Counter, View, ballots::Ballot, store::Promises, view::Allowance};
use cuttlefish_crypto::{Timestamp, encoding::encoded_len};
use cuttlefish_protocol::{
    Amount, Input, Object, ObjectId, ObjectRef, Refusal, TxDigest, VerifiedTransaction,
    limits::MAX_UNLOCK_KEYS,
    planted,
    policy::{Circumstances, Evidence},
};
use std::collections::{BTreeMap, BTreeSet};

/// A small transaction can conflict with a large rival, of which each refusal carries a copy.
const MAX_RIVAL_BYTES_PER_STEP: usize = 8 << 20;

impl LockManager {
    /// Locks every owned input to the transaction, or none.
    pub(super) fn vote_transaction(
        &mut self,
        transaction: &VerifiedTransaction,
        now: Timestamp,
    ) -> Result<Ballot, Refusal> {
        self.require_open()?;
        self.queue.require(Room::Transaction, self.context.settings.max_unsettled)?;
        self.check_transaction(transaction, View::usable, now)?;

        let digest = transaction.digest();
        let held: Vec<_> = transaction.owned_inputs().map(|key| (*key, self.promises(key))).collect();
        if let Some(refusal) = self.conflict(digest, &held) {
            // A conflict starts the auto-unlock timer too, or a split vote could never gather a quorum for one.
            held.iter().for_each(|(key, _)| self.start_timer(key, now));
            self.outbox.count(Counter::Conflicts, 1);
            self.rival_bytes += encoded_len(&refusal);
            return Err(if self.rival_bytes <= MAX_RIVAL_BYTES_PER_STEP { refusal } else { BUSY });
        }
        let mut is_new = false;
        for (key, before) in held.iter().filter(|(_, before)| before.lock != Some(digest)) {
            is_new = true;
            self.outbox.count(Counter::Locks, 1);
            self.outbox.count(Counter::VoidLocks, before.lock.is_some().into());
            // The timer outlives the void lock that started it.
            before.lock.and(before.first_seen).inspect(|time| self.locks.set_first_seen(&mut self.staged, key, *time));
        }
        if is_new {
            self.locks.lock(transaction.signed().clone(), now);
        }
        Ok(Ballot::Transaction(digest))
    }

    pub(super) fn start_timer(&mut self, key: &ObjectRef, now: Timestamp) {
        if self.promises(key).first_seen.is_none() {
            self.locks.set_first_seen(&mut self.staged, key, now);
        }
    }

    /// Expiry, inputs, authorisation and gas: all but locks.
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
        let inputs = transaction.inputs.iter().map(|input| find(&self.view, input, &mut allowance));
        let inputs = inputs.collect::<Result<Vec<_>, _>>()?;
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

    /// The inputs are usable, so no holder has settled: one with a spent input is dead, and its locks are void.
    fn conflict(&self, digest: TxDigest, held: &[(ObjectRef, Promises)]) -> Option<Refusal> {
        let mut locked = held.iter().filter_map(|(key, held)| Some((*key, held.lock.filter(|lock| *lock != digest)?)));
        // Holders may share inputs, and each is read once.
        let (mut dead, mut spent) = (BTreeSet::new(), BTreeMap::new());
        while let Some((key, holder)) = locked.find(|(_, holder)| !dead.contains(holder)) {
            let rival = self.locks.holder(&self.staged, &key);
            let is_spent =
                |input: &ObjectRef| *spent.entry(*input).or_insert_with(|| self.view.standing(input).is_spent());
            let is_dead = rival.transaction.owned_inputs().any(is_spent);
            let is_void = is_dead || planted!(VoidOnFlag) && self.promises(&key).flagged;
            if !is_void {
                let others = locked.filter(|(_, holder)| !dead.contains(holder)).map(|(key, _)| key);
                let keys = [key].into_iter().chain(others).take(MAX_UNLOCK_KEYS).collect();
                return Some(Refusal::Locked { keys, rival: Box::new(rival) });
            }
            dead.insert(holder);
        }
        None
    }
}

pub(super) fn require_gas(coin: &Object, needed: Amount) -> Result<(), Refusal> {
    let balance = coin.coin().ok_or(Refusal::GasNotACoin { id: coin.id })?;
    if balance >= needed { Ok(()) } else { Err(Refusal::InsufficientGas { balance, needed }) }
}
