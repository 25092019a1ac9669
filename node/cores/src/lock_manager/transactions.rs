//! Voting on transactions.

use super::{
    LockManager,
    queue::{BUSY, Room},
};
use crate::{
    Counter, View,
    ballots::Ballot,
    store::schema::{Lock, Promises, SIGNED},
    view::Allowance,
};
use cuttlefish_crypto::{Timestamp, encoding::encoded_len};
use cuttlefish_protocol::{
    Amount, Input, Object, ObjectId, ObjectRef, Refusal, SignedTransaction, TxDigest, VerifiedTransaction,
    limits::MAX_UNLOCK_KEYS,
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
        let conflict = self.conflict(digest, &held);
        let (ours, mut has_locked) = (Lock { since: now, transaction: digest }, false);
        for (key, before) in &held {
            let takes_lock = conflict.is_none() && before.lock.is_none_or(|lock| lock.transaction != digest);
            let lock = if takes_lock { Some(ours) } else { before.lock };
            // A conflict starts the auto-unlock timer too, or a split vote could never gather a quorum for one.
            let after = Promises { lock, first_seen: before.first_seen.or(Some(now)), ..*before };
            if takes_lock {
                has_locked = true;
                self.outbox.count(Counter::Locks, 1);
                self.outbox.count(Counter::VoidLocks, before.lock.is_some().into());
            }
            if after != *before {
                self.promise(key, after);
            }
        }
        if let Some(refusal) = conflict {
            self.outbox.count(Counter::Conflicts, 1);
            self.rival_bytes += encoded_len(&refusal);
            return Err(if self.rival_bytes <= MAX_RIVAL_BYTES_PER_STEP { refusal } else { BUSY });
        }
        if has_locked {
            self.staged.put(&SIGNED, &(self.epoch(), ours), transaction.signed());
        }
        Ok(Ballot::Transaction(digest))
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
        let mut locked = held.iter().filter_map(|(key, held)| Some((*key, held.lock.filter(|lock| lock.transaction != digest)?)));
        // Holders may share inputs, and each is read once.
        let (mut dead, mut spent) = (BTreeSet::new(), BTreeMap::new());
        while let Some((key, holder)) = locked.find(|(_, holder)| !dead.contains(&holder.transaction)) {
            let rival = self.lock_holder(holder);
            let is_spent =
                |input: &ObjectRef| *spent.entry(*input).or_insert_with(|| self.view.standing(input).is_spent());
            let is_dead = rival.transaction.owned_inputs().any(is_spent);
            #[cfg(feature = "planted-faults")]
            let is_dead = is_dead || (crate::Planted::VoidOnFlag.is_planted() && self.promises(&key).flagged);
            if !is_dead {
                let others = locked.filter(|(_, holder)| !dead.contains(&holder.transaction)).map(|(key, _)| key);
                let keys = [key].into_iter().chain(others).take(MAX_UNLOCK_KEYS).collect();
                return Some(Refusal::Locked { keys, rival: Box::new(rival) });
            }
            dead.insert(holder.transaction);
        }
        None
    }

    fn lock_holder(&self, lock: Lock) -> SignedTransaction {
        SIGNED.get(&self.staged, &(self.epoch(), lock)).expect("the store is corrupt: a lock has no transaction")
    }
}

pub(super) fn require_gas(coin: &Object, needed: Amount) -> Result<(), Refusal> {
    let balance = coin.coin().ok_or(Refusal::GasNotACoin { id: coin.id })?;
    if balance >= needed { Ok(()) } else { Err(Refusal::InsufficientGas { balance, needed }) }
}
