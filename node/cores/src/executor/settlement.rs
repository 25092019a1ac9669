//! What an ordered certificate or unlock does to the settled state. Nothing local may influence it:
//! the overlay only saves running a transaction twice.

use super::Executor;
use crate::{
    Counter,
    store::schema::{self, Ordered},
};
use cuttlefish_crypto::encoding::encoded_len;
use cuttlefish_protocol::{
    Amount, Effects, Entry, Input, NoOp, ObjectRef, Receipt, Spend, Status, Transaction, UnlockCertificate,
    UnlockOutcome, UnlockRequest, Version,
    execution::{Action, Execution},
    planted,
};

impl Executor {
    /// Takes a valid item from the order, and runs all that can run.
    pub(super) fn order(&mut self, item: Ordered) {
        let id = item.id();
        self.parking.push(item.clone());
        self.run_parked();
        if self.parking.contains(&id) {
            self.outbox.count(Counter::ParkedItems, 1);
            self.news.parked.push(id);
            self.ledger.add_to_step(encoded_len(&item));
        }
    }

    /// Runs parked items, earliest first, until each that is left lacks an input or the step is full.
    pub(super) fn run_parked(&mut self) {
        while !self.ledger.is_step_full()
            && let Some(item) = self.parking.next_ready(&mut self.ledger)
        {
            match item {
                Ordered::Certificate(certificate) => {
                    self.run_if_live(&certificate.transaction);
                }
                Ordered::Unlock(unlock) => self.run_unlock(&unlock),
            }
        }
    }

    /// Runs the transaction if all its refs are live, and says whether it ran. It cannot run twice, since its first
    /// run spends its owned inputs.
    fn run_if_live(&mut self, transaction: &Transaction) -> bool {
        if !self.ledger.are_live(transaction.inputs.iter().filter_map(Input::reference)) {
            return false;
        }
        if let Some(fast) = self.unsettled.execution(&transaction.digest()).cloned() {
            self.settle(&fast);
            return true;
        }
        self.outbox.count(Counter::OrderedExecutions, 1);
        let Ok(execution) = self.ledger.execute(&Action::User(transaction.clone())) else { return false };
        self.settle(&execution);
        true
    }

    /// Runs the carried certificates, then the replacement, then the no-op. No key is live afterwards.
    fn run_unlock(&mut self, unlock: &UnlockCertificate) {
        let request = &unlock.request;
        for certificate in &unlock.carried {
            if planted!(CheckOneKey) {
                self.run_on_one_key(&certificate.transaction, request);
            }
            if self.run_if_live(&certificate.transaction) {
                self.outbox.count(Counter::CarriedCertificates, 1);
            }
        }
        if let Some(replacement) = &request.replacement
            && self.ledger.are_live(&request.keys)
        {
            self.run_if_live(replacement);
        }
        let no_op = self.run_no_op(request);

        let receipt = self.receipt(request, no_op.as_ref());
        let counter = match receipt.outcome {
            UnlockOutcome::Released => Counter::UnlocksReleased,
            UnlockOutcome::Replaced => Counter::UnlocksReplaced,
            _ => Counter::UnlocksExecuted,
        };
        self.outbox.count(counter, 1);
        self.resolve_unlock(&receipt);
        self.ledger.append(Entry::Unlock(receipt));
        self.cut_if_full();
    }

    /// Moves each key that is still live to its next version. With no such key, there is no no-op.
    fn run_no_op(&mut self, request: &UnlockRequest) -> Option<Effects> {
        let keys: Vec<_> = request.keys.iter().copied().filter(|key| self.ledger.is_live(key)).collect();
        if keys.is_empty() {
            return None;
        }
        let no_op = NoOp { request: request.digest(), keys, gas: request.gas.id };
        let execution = self.ledger.execute(&Action::NoOp(no_op)).ok()?;
        self.settle(&execution);
        Some(execution.effects)
    }

    /// Says what spent each key. A quorum saw each key unspent in this epoch, so its spender settled in this epoch too,
    /// and no validator has pruned it.
    fn receipt(&self, request: &UnlockRequest, no_op: Option<&Effects>) -> Receipt {
        let mut spends: Vec<Spend> = Vec::new();
        let mut is_spent_by_a_user = false;
        for key in &request.keys {
            let Some(transaction) = schema::spender(&self.ledger.staged, key) else { continue };
            if let Some(earlier) = spends.iter().find(|spend| spend.transaction == transaction) {
                spends.push(Spend { key: *key, ..*earlier });
            } else if let Some((action, effects)) = self.ledger.effects(transaction) {
                if matches!(action, Action::User(_)) {
                    is_spent_by_a_user = true;
                }
                spends.push(Spend { key: *key, transaction, effects: effects.digest() });
            }
        }
        let replacement = request.replacement.as_ref().map(Transaction::digest);
        let outcome = if spends.iter().any(|spend| Some(spend.transaction) == replacement) {
            UnlockOutcome::Replaced
        } else if is_spent_by_a_user {
            UnlockOutcome::Executed
        } else {
            UnlockOutcome::Released
        };
        let fee = no_op.map_or(Amount::ZERO, |effects| effects.fee);
        Receipt { request: request.digest(), outcome, spends, no_op: no_op.map(|effects| effects.transaction), fee }
    }

    /// Records the execution, and then deals with every item that waited for it or that it has killed.
    pub(super) fn settle(&mut self, execution: &Execution) {
        self.record(execution);
        self.cut_if_full();

        let effects = &execution.effects;
        self.resolve_settled(effects);
        for (reference, _) in &effects.written {
            self.parking.wake(reference.id, reference.version);
            self.review_unsettled_on(reference.id, Some(*reference));
        }
        for (id, _) in &effects.deleted {
            self.parking.wake(*id, Version(u64::MAX));
            self.review_unsettled_on(*id, None);
        }
        // Only now, when every dead execution has left the overlay.
        for (reference, _) in &effects.written {
            self.run_waiting_on(*reference);
        }
    }

    /// Applies the execution to the settled state, and lists it in the checkpoint that is being filled.
    pub(super) fn record(&mut self, execution: &Execution) {
        self.ledger.apply(execution);
        self.ledger.append(execution.entry());
        self.news.spent.extend(execution.effects.consumed.iter().map(|key| key.digest));
        self.outbox.count(Counter::SettledTransactions, 1);
        if execution.effects.status != Status::Success {
            self.outbox.count(Counter::AbortedTransactions, 1);
        }
    }

    pub(super) fn spent_input(&mut self, transaction: &Transaction) -> Option<ObjectRef> {
        transaction.owned_inputs().copied().find(|input| self.ledger.standing(input).is_spent())
    }
}
