//! Pushes one signed transaction until there is proof that it ran, or never will.

use super::{Done, InFlight, Notice, WalletError, recovery::is_doubt, session::Session};
use crate::{Conflict, Error, Finalized, Path, Rival, Unlocked};
use cuttlefish_protocol::{Address, Effects, ObjectRef, Receipt, Refusal, TxDigest, limits::MAX_UNLOCK_KEYS, planted};
use std::time::Duration;

const LOCK_POLL: Duration = Duration::from_millis(50);
/// For the locks of our own dead transaction, which lapse when what killed it has settled.
const VOID_LOCK_POLLS: u32 = 10;
/// For a rival that has a quorum of votes, and is a round trip from final unless its sender has gone.
const WINNING_RIVAL_POLLS: u32 = 2;

/// Each is proved. No validator's word, nor any number of refusals, makes a `Fate`.
pub(super) enum Fate {
    Ran(Box<Done>),
    /// Validators no longer have its effects, but a live object shows that it ran.
    RanUnseen(Box<Done>),
    /// With an input and the transaction that has moved it on, unless it expired.
    Dead(Option<(ObjectRef, TxDigest)>),
}

impl Fate {
    pub fn done(&self) -> Option<&Done> {
        match self {
            Self::Ran(done) | Self::RanUnseen(done) => Some(done),
            Self::Dead(_) => None,
        }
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
        self.stopwatch();
        let pushed = match (self.execute(entry).await, self.unlocker) {
            (Ok(finalized), _) => return Ok(self.ran(entry, finalized.effects, finalized.path, None)),
            (Err(Error::Locked(conflict)), Some(payer)) => self.replace(entry, *conflict, payer).await,
            (Err(error), _) => Err(error.into()),
        };
        let concluded = match pushed {
            Err(WalletError::Network(error)) if is_impasse(&error, effort) => {
                self.break_impasse(entry, error, effort).await
            }
            pushed => pushed,
        };
        match concluded {
            Err(WalletError::Network(Error::Superseded { key, by })) => {
                self.fate_after(entry, key, *by).ok_or(Error::Stale { key, by: None }.into())
            }
            concluded => concluded,
        }
    }

    pub fn ran(&self, entry: &InFlight, effects: Effects, path: Path, unlock: Option<Receipt>) -> Fate {
        Fate::Ran(self.done(entry, effects, path, unlock))
    }

    pub fn done(&self, entry: &InFlight, effects: Effects, path: Path, unlock: Option<Receipt>) -> Box<Done> {
        let (fee, latency) = (effects.fee.saturating_add(self.side_fees), self.stopwatch());
        Box::new(Done { effects, path, unlock, fee, latency, swept: entry.swept })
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
        let authority = self.keyring.means.authority(&owned, None, self.date());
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
                unlocked => return self.fate_in(unlocked?, entry).await,
            }
        }
    }

    /// Looks for proof in the live objects. Failing that, it spends one of our inputs with a no-op; if the transaction
    /// has run after all, the attempt shows that instead.
    async fn break_impasse(&mut self, entry: &InFlight, impasse: Error, effort: Effort) -> Result<Fate, WalletError> {
        if planted!(ForgetRefused) && matches!(impasse, Error::Refused(_)) {
            return Ok(Fate::Dead(None));
        }
        let evidence = self.examine(entry).await?;
        if let Some(fate) = evidence.fate {
            return Ok(fate);
        }
        let is_worth_a_fee = effort == Effort::Conclude || !matches!(impasse, Error::Refused(Refusal::Missing { .. }));
        let Some(payer) = self.unlocker.filter(|_| is_worth_a_fee) else { return Err(impasse.into()) };
        let ours = evidence.unspent.into_iter().rfind(|input| input.owner.address() == Some(payer));
        let mut keys = vec![ours.ok_or(impasse)?];
        let gas = self.add_gas(&mut keys, payer).await?;
        let unlocked = self.send_unlock(&keys, gas, None, &[]).await?;
        self.fate_in(unlocked, entry).await
    }

    async fn fate_in(&mut self, unlocked: Unlocked, entry: &InFlight) -> Result<Fate, WalletError> {
        let transaction = &entry.signed.transaction;
        self.side_fees = self.side_fees.saturating_add(unlocked.receipt.fee);
        let spends = || unlocked.receipt.spends.iter().filter(|spend| transaction.consumes(&spend.key));
        if spends().all(|spend| spend.transaction != transaction.digest()) {
            // The no-op only follows from whatever spent another input.
            let spend = spends().min_by_key(|spend| Some(spend.transaction) == unlocked.receipt.no_op);
            return spend.map(|spend| Fate::Dead(Some((spend.key, spend.transaction)))).ok_or(Error::BadAnswer.into());
        }
        let effects = match unlocked.effects_of(&transaction.digest()) {
            Some(effects) => effects.clone(),
            None => self.client.outcome(transaction.digest()).await?.ok_or(Error::Unknown)?.effects,
        };
        Ok(self.ran(entry, effects, Path::Consensus, Some(unlocked.receipt)))
    }

    /// An unlock's key may have been spent by the transaction itself, or may be none of its inputs.
    fn fate_after(&self, entry: &InFlight, key: ObjectRef, by: Finalized) -> Option<Fate> {
        if by.effects.transaction == entry.digest() {
            return Some(self.ran(entry, by.effects, by.path, None));
        }
        entry.signed.transaction.consumes(&key).then_some(Fate::Dead(Some((key, by.effects.transaction))))
    }
}

/// Whether the transaction is going nowhere, with nothing to prove that it never will.
fn is_impasse(error: &Error, effort: Effort) -> bool {
    is_doubt(error) || matches!(error, Error::Refused(_)) && effort == Effort::Conclude
}
