//! Clients declare what they have really authorised. Nothing else may be locked, flagged, voted for or settled.

use super::records::Hold;
use crate::{
    agenda::{MS, Micros},
    violation::{Verdict, require},
};
use cuttlefish_crypto::{Epoch, PublicKey};
use cuttlefish_protocol::{
    Entry, Genesis, ObjectDigest, ObjectRef, Transaction, TxDigest, UnlockDigest, UnlockRequest, execution::Action,
};
use std::collections::{BTreeMap, BTreeSet};

pub struct Authority {
    auto_unlock_after: Micros,
    transactions: BTreeSet<TxDigest>,
    /// When an authorised transaction first named each ref. No validator's timer can have started earlier.
    first_named: BTreeMap<ObjectRef, Micros>,
    /// Each with its epoch, and the keys that only a timeout authorises.
    unlocks: BTreeMap<UnlockDigest, (Epoch, Vec<ObjectRef>)>,
    flags: BTreeSet<(Epoch, ObjectDigest)>,
    /// How far each validator's clock has jumped ahead in all. Its timers may run out that much sooner.
    jumps: BTreeMap<PublicKey, Micros>,
}

impl Authority {
    pub fn new(genesis: &Genesis) -> Self {
        let (transactions, first_named, unlocks, flags, jumps) = Default::default();
        Self { auto_unlock_after: genesis.auto_unlock_after_ms * MS, transactions, first_named, unlocks, flags, jumps }
    }

    pub fn allow_transaction(&mut self, transaction: &Transaction, now: Micros) {
        self.transactions.insert(transaction.digest());
        transaction.owned_inputs().for_each(|key| _ = self.first_named.entry(*key).or_insert(now));
    }

    /// The same request can be authorised in several ways, and then the easiest counts.
    pub fn allow_unlock(&mut self, request: &UnlockRequest, by_timeout: Vec<ObjectRef>) {
        let (_, timed) = self.unlocks.entry(request.digest()).or_insert((request.epoch, by_timeout.clone()));
        timed.retain(|key| by_timeout.contains(key));
        self.flags.extend(request.keys.iter().map(|key| (request.epoch, key.digest)));
    }

    pub fn note_clock_jump(&mut self, validator: PublicKey, ahead: Micros) {
        *self.jumps.entry(validator).or_default() += ahead;
    }

    /// Whether a client has authorised anything that would use up the ref.
    pub fn may_have_spent(&self, key: &ObjectRef) -> bool {
        self.first_named.contains_key(key) || self.flags.iter().any(|(_, flagged)| *flagged == key.digest)
    }

    pub fn check_hold(&self, node: usize, Hold { epoch, key, lock, flagged }: &Hold) -> Verdict {
        let may_lock = lock.is_none_or(|lock| self.transactions.contains(&lock));
        require!(may_lock, Authorisation, "v{node} locked {key:?} to {lock:?}, which nobody authorised");
        let may_flag = !flagged || self.flags.contains(&(*epoch, *key));
        require!(may_flag, Authorisation, "v{node} flagged {key:?} in epoch {epoch}, which nobody authorised");
        Ok(())
    }

    pub fn check_transaction(&self, transaction: &Transaction) -> Verdict {
        let is_allowed = self.transactions.contains(&transaction.digest());
        require!(is_allowed, Authorisation, "{transaction:?} was accepted, but nobody authorised it");
        Ok(())
    }

    pub fn check_unlock_vote(&self, voter: PublicKey, request: &UnlockRequest, now: Micros) -> Verdict {
        let now = now + self.jumps.get(&voter).copied().unwrap_or(0);
        let (digest, allowed) = (request.digest(), self.unlocks.get(&request.digest()));
        require!(allowed.is_some(), Authorisation, "unlock {digest:?} got a vote, but nobody authorised it");
        // Validators' clocks count whole milliseconds.
        let has_waited =
            |key| self.first_named.get(key).is_some_and(|since| now + MS >= since + self.auto_unlock_after);
        let is_time = allowed.into_iter().flat_map(|(_, timed)| timed).all(has_waited);
        require!(is_time, Authorisation, "unlock {digest:?} got a vote before its delay had passed");
        Ok(())
    }

    pub fn check_entry(&self, entry: &Entry, epoch: Epoch) -> Verdict {
        let request = match entry {
            Entry::Transaction { action: Action::User(transaction), .. } => return self.check_transaction(transaction),
            Entry::Transaction { action: Action::NoOp(no_op), .. } => no_op.request,
            Entry::Unlock(receipt) => receipt.request,
        };
        let is_allowed = self.unlocks.get(&request).is_some_and(|(allowed_in, _)| *allowed_in == epoch);
        require!(
            is_allowed,
            Authorisation,
            "unlock {request:?} settled in epoch {epoch}, for which nobody authorised it"
        );
        Ok(())
    }
}
