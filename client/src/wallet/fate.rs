//! Pushes one signed transaction until final effects or a final receipt say that it ran, or never will.

use super::{Done, InFlight, Notice, WalletError, session::Session};
use crate::{Conflict, Error, Finalized, Path, Rival, Unlocked};
use cuttlefish_protocol::{
    Address, Effects, Object, ObjectRef, Receipt, Refusal, Transaction, TxDigest, limits::MAX_UNLOCK_KEYS,
};
use std::time::Duration;

const LOCK_POLL: Duration = Duration::from_millis(50);
/// For the locks of our own dead transaction, which lapse when what killed it has settled.
const VOID_LOCK_POLLS: u32 = 10;
/// For a rival that has a quorum of votes, and is a round trip from final unless its sender has gone.
const WINNING_RIVAL_POLLS: u32 = 2;

/// Both are proved. No validator's word, nor any number of refusals, makes a `Fate`.
pub(super) enum Fate {
    Ran(Box<Done>),
    Dead { key: ObjectRef, by: TxDigest },
}

impl Fate {
    fn ran(effects: Effects, path: Path, unlock: Option<Receipt>) -> Self {
        Self::Ran(Box::new(Done { fee: effects.fee, effects, path, unlock, latency: Duration::ZERO }))
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Effort {
    /// Take a refusal for an answer.
    Try,
    /// After a refusal, pay for an unlock that proves the transaction dead.
    Conclude,
}

impl Session<'_> {
    pub async fn fate_of(&mut self, entry: &InFlight, effort: Effort) -> Result<Fate, WalletError> {
        let transaction = &entry.signed.transaction;
        let pushed = match (self.execute(entry).await, self.unlocker) {
            (Ok(finalized), _) => return Ok(Fate::ran(finalized.effects, finalized.path, None)),
            (Err(Error::Locked(conflict)), Some(payer)) => self.replace(entry, *conflict, payer).await,
            (Err(error), _) => Err(error.into()),
        };
        let concluded = match (pushed, self.unlocker) {
            (Err(WalletError::Network(error)), Some(payer)) if is_impasse(&error, effort) => {
                self.release(entry, error, payer).await
            }
            (pushed, _) => pushed,
        };
        match concluded {
            Err(WalletError::Network(Error::Superseded { key, by })) => {
                fate_after(transaction, key, *by).ok_or(Error::Stale { key, by: None }.into())
            }
            concluded => concluded,
        }
    }

    /// Some conflicts are about to end by themselves, and a short wait costs less than an unlock.
    async fn execute(&self, entry: &InFlight) -> Result<Finalized, Error> {
        let mut polls = 0;
        loop {
            match self.client.execute(entry.signed.clone()).await {
                Err(Error::Locked(conflict)) if polls < self.polls_worth(&conflict) => self.pause(LOCK_POLL).await,
                outcome => return outcome,
            }
            polls += 1;
        }
    }

    fn polls_worth(&self, conflict: &Conflict) -> u32 {
        let is_void = |rival: &Rival| self.dead.contains(&rival.transaction.transaction.digest());
        let is_certified = |rival: &Rival| {
            self.client.committee().is_quorum(rival.validators.iter().map(|voter| voter.index).collect())
        };
        if conflict.rivals.iter().all(is_void) {
            VOID_LOCK_POLLS
        } else if conflict.rivals.iter().any(is_certified) {
            WINNING_RIVAL_POLLS
        } else {
            0
        }
    }

    /// Unlocks with the transaction as the replacement. Attached, it gives us a say over its other parties' inputs.
    async fn replace(&mut self, entry: &InFlight, conflict: Conflict, payer: Address) -> Result<Fate, WalletError> {
        let owned: Vec<_> = entry.inputs.iter().filter(|input| input.holder().is_some()).cloned().collect();
        let authority = self.keyring.means.authority(&owned, None, super::now());
        let (mut keys, replacement) = if owned.len() < MAX_UNLOCK_KEYS {
            (owned, Some(&entry.signed))
        } else {
            // Too many to replace. Freeing the locked ones ends this transaction, and clears the way for the next.
            let locked = owned.into_iter().filter(|input| conflict.keys.contains(&input.reference()));
            (locked.take(MAX_UNLOCK_KEYS - 1).collect(), None)
        };
        if !keys.iter().any(|key| authority.opens(&key.id)) {
            return Err(Error::Locked(Box::new(conflict)).into());
        }
        self.tell(Notice::Unlocking(conflict));
        let attached = Vec::from_iter((!authority.closed.is_empty()).then(|| entry.signed.clone()));
        let inputs = keys.len();
        loop {
            let gas = self.add_gas(&mut keys, payer).await?;
            match self.send_unlock(&keys, gas, replacement, &attached).await {
                Err(WalletError::Network(Error::Superseded { key, .. }))
                    if !entry.signed.transaction.consumes(&key) =>
                {
                    keys.truncate(inputs);
                }
                unlocked => return self.fate_in(unlocked?, &entry.signed.transaction).await,
            }
        }
    }

    /// Spends one of our inputs with a no-op. If the transaction has run after all, the attempt shows that instead.
    async fn release(&mut self, entry: &InFlight, impasse: Error, payer: Address) -> Result<Fate, WalletError> {
        let is_doubted = |input: &Object| match &impasse {
            Error::Stale { key, .. } => key.id == input.id,
            Error::Refused(Refusal::Missing { id }) => *id == input.id,
            _ => false,
        };
        let ours = entry.inputs.iter().rfind(|input| input.owner.address() == Some(payer) && !is_doubted(input));
        let mut keys = vec![ours.ok_or_else(|| impasse.clone())?.clone()];
        let gas = self.add_gas(&mut keys, payer).await?;
        let unlocked = self.send_unlock(&keys, gas, None, &[]).await?;
        self.fate_in(unlocked, &entry.signed.transaction).await
    }

    async fn fate_in(&mut self, unlocked: Unlocked, transaction: &Transaction) -> Result<Fate, WalletError> {
        self.side_fees = self.side_fees.saturating_add(unlocked.receipt.fee);
        let spends = || unlocked.receipt.spends.iter().filter(|spend| transaction.consumes(&spend.key));
        if spends().all(|spend| spend.transaction != transaction.digest()) {
            // The no-op only follows from whatever spent another input.
            let spend = spends().min_by_key(|spend| Some(spend.transaction) == unlocked.receipt.no_op);
            return spend
                .map(|spend| Fate::Dead { key: spend.key, by: spend.transaction })
                .ok_or(Error::BadAnswer.into());
        }
        let effects = match unlocked.effects_of(&transaction.digest()) {
            Some(effects) => effects.clone(),
            None => self.client.outcome(transaction.digest()).await?.ok_or(Error::Unknown)?.effects,
        };
        Ok(Fate::ran(effects, Path::Consensus, Some(unlocked.receipt)))
    }
}

/// An unlock's key may have been spent by the transaction itself, or may be none of its inputs.
fn fate_after(transaction: &Transaction, key: ObjectRef, by: Finalized) -> Option<Fate> {
    if by.effects.transaction == transaction.digest() {
        return Some(Fate::ran(by.effects, by.path, None));
    }
    transaction.consumes(&key).then_some(Fate::Dead { key, by: by.effects.transaction })
}

/// Whether the transaction is going nowhere, with nothing to prove that it never will.
fn is_impasse(error: &Error, effort: Effort) -> bool {
    match error {
        Error::Stale { .. } | Error::Refused(Refusal::Expired { .. }) => true,
        Error::Refused(_) => effort == Effort::Conclude,
        _ => false,
    }
}
