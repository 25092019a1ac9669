//! When a transaction may leave the journal, and what is done with those that earlier uses left there.
//!
//! An entry leaves when its transaction is proved dead, or when it has run and that is on record: under its keys, or
//! in a report to its owner. No refusal removes one, since whoever holds a signed transaction can still make it run,
//! and validators that have pruned a transaction refuse it just as if it had never run.

use super::{
    Done, InFlight, Notice, WalletError,
    fate::{Effort, Fate},
    journal::Purpose,
    session::Session,
};
use crate::Error;
use cuttlefish_protocol::{Effects, Refusal, TxDigest};

impl Session<'_> {
    /// Takes up what earlier uses left, but for the transaction that the caller is about to.
    pub async fn recover(&mut self, except: Option<TxDigest>) -> Result<(), WalletError> {
        self.recover_where(|entry| !entry.in_doubt && Some(entry.digest()) != except).await
    }

    pub async fn recover_where(&mut self, wanted: impl Fn(&InFlight) -> bool) -> Result<(), WalletError> {
        let left: Vec<_> = self.journal.entries().filter(|entry| wanted(entry)).cloned().collect();
        for entry in left {
            let transaction = entry.digest();
            if self.journal.entry(transaction).is_none() {
                continue;
            }
            let fate =
                if entry.given_up { self.look_in_on(&entry).await } else { self.take_up(&entry).await.map(Some) };
            match fate {
                Ok(Some(Fate::Ran(_) | Fate::RanUnseen(_))) => self.tell(Notice::Finished(transaction)),
                Ok(Some(Fate::Dead(_))) if entry.in_doubt || !entry.given_up => {
                    self.tell(Notice::Released(transaction))
                }
                Ok(Some(Fate::Dead(_)) | None) => {}
                Err(error) if is_refusal(&error) => {
                    self.tell(Notice::Unresolved { transaction, cause: error.to_string() })
                }
                Err(error) => return Err(error),
            }
            self.start_afresh();
        }
        self.journal.tidy();
        Ok(())
    }

    /// Pushes a transaction of an earlier use to its end.
    pub async fn take_up(&mut self, entry: &InFlight) -> Result<Fate, WalletError> {
        self.record(entry).await?;
        let fate = self.fate_of(entry, Effort::Conclude).await;
        self.conclude(entry, long_after(entry, fate)).await
    }

    /// Finds out, without pushing it, whether a transaction that was given up has come to an end.
    async fn look_in_on(&mut self, entry: &InFlight) -> Result<Option<Fate>, WalletError> {
        let (last, current) = (entry.signed.transaction.last_epoch, self.epoch());
        let fate = match self.client.outcome(entry.digest()).await? {
            Some(finalized) => Ok(self.ran(entry, finalized.effects, finalized.path, None)),
            None if last < current => {
                let unproved = Error::Refused(Refusal::Expired { last, current });
                self.examine(entry).await?.fate.ok_or(unproved.into())
            }
            None if entry.in_doubt => self.examine(entry).await?.fate.ok_or(Error::Unknown.into()),
            None => return Ok(None),
        };
        self.conclude(entry, long_after(entry, fate)).await.map(Some)
    }

    /// Writes down what an attempt has shown.
    pub async fn conclude(&mut self, entry: &InFlight, fate: Result<Fate, WalletError>) -> Result<Fate, WalletError> {
        match &fate {
            Ok(Fate::Ran(done) | Fate::RanUnseen(done)) => self.note_runs(&[(entry, done)]).await,
            Ok(Fate::Dead(_)) => self.note_death(entry),
            Err(_) => {}
        }
        fate.map_err(|error| self.note_failure(entry, error))
    }

    pub async fn note_runs(&mut self, runs: &[(&InFlight, &Done)]) {
        let keyed = runs.iter().map(|(entry, done)| (entry.purpose.claims(), *done));
        let keyed: Vec<_> = keyed.filter(|(claims, _)| !claims.is_empty()).collect();
        if !keyed.is_empty()
            && let Err(error) = self.with_orders(|orders| Ok(orders.record(keyed)?)).await
        {
            // The entries stay, and lead a repeated key to the same result.
            return tracing::warn!(%error, "cannot store the results of keyed orders");
        }
        for (entry, done) in runs {
            match entry.purpose {
                Purpose::Intent(_) => self.journal.remove_once_reported(entry.digest()),
                Purpose::Chore | Purpose::Orders(_) => self.journal.remove(entry.digest()),
            }
            self.remove_rivals_of(&done.effects);
        }
    }

    pub fn note_death(&mut self, entry: &InFlight) {
        self.dead.insert(entry.digest());
        self.journal.remove(entry.digest());
    }

    /// Gives the error that the entry's owner is to get.
    pub fn note_failure(&mut self, entry: &InFlight, error: WalletError) -> WalletError {
        let (transaction, last_epoch) = (entry.digest(), entry.signed.transaction.last_epoch);
        let in_doubt = may_have_run(&error);
        if in_doubt && entry.purpose == Purpose::Chore && last_epoch < self.epoch() {
            self.journal.remove(transaction);
        } else if in_doubt {
            self.journal.give_up(transaction, true);
        } else if is_refusal(&error) {
            self.journal.give_up(transaction, false);
            self.tell(Notice::Kept { transaction, last_epoch });
        }
        self.journal.tidy();
        match error {
            WalletError::Network(cause) if in_doubt || !matches!(cause, Error::Locked(_) | Error::Refused(_)) => {
                WalletError::Undecided { transaction, cause: Box::new(cause) }
            }
            other => other,
        }
    }

    /// Removes the entries that these final effects, of another transaction, prove dead.
    pub fn remove_rivals_of(&mut self, effects: &Effects) -> Vec<InFlight> {
        let is_dead = |entry: &&InFlight| entry.digest() != effects.transaction && entry.is_ended_by(effects);
        let dead: Vec<_> = self.journal.entries().filter(is_dead).cloned().collect();
        dead.iter().for_each(|entry| self.note_death(entry));
        dead
    }
}

/// Once validators have pruned a transaction, an equal intent with no key is as likely to be next month's order as a
/// retry. Neither a second payment nor a report of success is safe, so its owner has to say which.
fn long_after(entry: &InFlight, fate: Result<Fate, WalletError>) -> Result<Fate, WalletError> {
    match (fate, &entry.purpose) {
        (Ok(Fate::RanUnseen(_)), Purpose::Intent(_)) => Err(WalletError::RanLongAgo(entry.digest())),
        (fate, _) => fate,
    }
}

/// Whether validators would give this answer to a transaction that has run and been pruned.
fn may_have_run(error: &WalletError) -> bool {
    match error {
        WalletError::RanLongAgo(_) => true,
        WalletError::Network(cause) => is_doubt(cause),
        _ => false,
    }
}

pub(super) fn is_doubt(error: &Error) -> bool {
    matches!(
        error,
        Error::Stale { .. } | Error::Unknown | Error::Refused(Refusal::Expired { .. } | Refusal::Missing { .. })
    )
}

/// Whether trying again would meet the same answer.
fn is_refusal(error: &WalletError) -> bool {
    match error {
        WalletError::Store(_) | WalletError::KeysBusy => false,
        WalletError::Network(cause) => matches!(cause, Error::Locked(_) | Error::Refused(_)) || is_doubt(cause),
        WalletError::Undecided { cause, .. } => is_doubt(cause),
        _ => true,
    }
}
