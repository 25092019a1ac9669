//! What an ordered certificate or unlock does to the settled state. Nothing local may influence it:
//! the overlay only saves running a transaction twice.

use super::Executor;
use crate::{
    Counter,
    store::{
        Slot,
        schema::{self, Ordered},
    },
};
use cuttlefish_protocol::{
    Amount, Entry, Input, NoOp, ObjectId, ObjectRef, Receipt, Spend, Status, Transaction, UnlockCertificate,
    UnlockOutcome, UnlockRequest, Version,
    execution::{Action, Execution},
    planted,
};

impl Executor {
    /// Takes a valid item from the order, and runs all that can run.
    pub(super) fn order(&mut self, item: Ordered) {
        let id = item.id();
        self.parking.push(item);
        while let Some((position, item)) = self.parking.next_candidate() {
            if let Some((object, version)) = self.first_future_input(&item) {
                self.parking.wait(position, object, version);
                continue;
            }
            self.parking.remove(position);
            match item {
                Ordered::Certificate(certificate) => _ = self.run_if_live(&certificate.transaction),
                Ordered::Unlock(unlock) => self.run_unlock(&unlock),
            }
        }
        if self.parking.contains(&id) {
            self.outbox.count(Counter::ParkedItems, 1);
            self.news.parked.push(id);
        }
    }

    fn first_future_input(&mut self, item: &Ordered) -> Option<(ObjectId, Version)> {
        let keys = if let Ordered::Unlock(unlock) = item { &unlock.request.keys[..] } else { &[] };
        let inputs = item.transactions().flat_map(|transaction| &transaction.inputs).map(|input| match input {
            Input::Owned(reference) | Input::Frozen(reference) => (reference.id, reference.version),
            Input::Shared { id, initial } => (*id, *initial),
        });
        keys.iter().map(|key| (key.id, key.version)).chain(inputs).find(|(id, version)| {
            match self.ledger.stored(id).map(|stored| stored.slot) {
                Some(Slot::Live(object)) => object.version < *version,
                Some(Slot::Deleted) => false,
                None => true,
            }
        })
    }

    /// Whether it ran. It is dropped if any input is spent, also by itself.
    fn run_if_live(&mut self, transaction: &Transaction) -> bool {
        if !transaction.inputs.iter().filter_map(Input::reference).all(|input| self.ledger.is_live(input)) {
            return false;
        }
        let execution = self.unsettled.execution(&transaction.digest()).cloned().or_else(|| {
            self.outbox.count(Counter::OrderedExecutions, 1);
            self.ledger.execute(&Action::User(transaction.clone())).ok().map(Into::into)
        });
        execution.map(|execution| self.settle(&execution)).is_some()
    }

    fn run_unlock(&mut self, unlock: &UnlockCertificate) {
        let request = &unlock.request;
        for certificate in &unlock.carried {
            if planted!(CheckOneKey) {
                self.run_on_one_key(&certificate.transaction, request);
            }
            let ran = self.run_if_live(&certificate.transaction);
            self.outbox.count(Counter::CarriedCertificates, ran.into());
        }
        if let Some(replacement) = &request.replacement
            && request.keys.iter().all(|key| self.ledger.is_live(key))
        {
            self.run_if_live(replacement);
        }
        let keys: Vec<_> = request.keys.iter().copied().filter(|key| self.ledger.is_live(key)).collect();
        let no_op = NoOp { request: request.digest(), keys, gas: request.gas.id };
        let no_op = (!no_op.keys.is_empty()).then(|| self.ledger.execute(&Action::NoOp(no_op)).ok()).flatten();
        if let Some(execution) = &no_op {
            self.settle(execution);
        }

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

    /// A quorum saw each key unspent in this epoch, so what spent it is of this epoch too, and not pruned anywhere.
    fn receipt(&self, request: &UnlockRequest, no_op: Option<&Execution>) -> Receipt {
        let (mut spends, mut by_a_user) = (Vec::<Spend>::new(), false);
        for key in &request.keys {
            let Some(transaction) = schema::spender(&self.ledger.staged, key) else { continue };
            if let Some(earlier) = spends.iter().find(|spend| spend.transaction == transaction) {
                spends.push(Spend { key: *key, ..*earlier });
            } else if let Some((action, effects)) = self.ledger.effects(transaction) {
                by_a_user |= matches!(action, Action::User(_));
                spends.push(Spend { key: *key, transaction, effects: effects.digest() });
            }
        }
        let replacement = request.replacement.as_ref().map(Transaction::digest);
        let outcome = match spends.iter().any(|spend| Some(spend.transaction) == replacement) {
            true => UnlockOutcome::Replaced,
            false if by_a_user => UnlockOutcome::Executed,
            false => UnlockOutcome::Released,
        };
        let effects = no_op.map(|execution| &execution.effects);
        let fee = effects.map_or(Amount::ZERO, |effects| effects.fee);
        Receipt { request: request.digest(), outcome, spends, no_op: effects.map(|effects| effects.transaction), fee }
    }

    pub(super) fn settle(&mut self, execution: &Execution) {
        self.record(execution);
        self.cut_if_full();

        let effects = &execution.effects;
        self.resolve_settled(effects);
        let written = effects.written.iter().map(|(reference, _)| (reference.id, Some(*reference)));
        for (id, current) in written.chain(effects.deleted.iter().map(|(id, _)| (*id, None))) {
            self.parking.wake(id, current.map_or(Version(u64::MAX), |current| current.version));
            self.review_unsettled_on(id, current);
        }
        effects.written.iter().for_each(|(reference, _)| self.run_waiting_on(*reference));
    }

    pub(super) fn record(&mut self, execution: &Execution) {
        self.ledger.apply(execution);
        self.news.spent.extend(execution.effects.consumed.iter().map(|key| key.digest));
        self.ledger.append(execution.entry());
        self.outbox.count(Counter::SettledTransactions, 1);
        self.outbox.count(Counter::AbortedTransactions, (execution.effects.status != Status::Success).into());
    }

    pub(super) fn spent_input(&mut self, transaction: &Transaction) -> Option<ObjectRef> {
        transaction.owned_inputs().copied().find(|input| self.ledger.standing(input).is_spent())
    }
}
