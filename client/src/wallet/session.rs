//! One call of a [`Spender`]: its deadline, its journal, and the rule that keeps an intent from running twice.
//!
//! A transaction is journalled before it is sent. Another is built for the same intent only after [`Fate::Dead`].

use super::{
    Done, InFlight, Intent, Keyring, Notice, Proposal, Spender, StoreError, Submitted, WalletError,
    fate::{Effort, Fate},
    journal::Journal,
};
use crate::{Client, Error};
use cuttlefish_crypto::{Digest, Timestamp};
use cuttlefish_protocol::{Address, Amount, Command, Invalid, ObjectId, Refusal, TxDigest};
use std::{
    collections::BTreeSet,
    sync::OnceLock,
    time::{Duration, SystemTime},
};
use tokio::time::{Instant, sleep, sleep_until};

/// Lets a transaction ride through epoch changes, and bounds how long a forgotten one can still run.
pub(super) const VALID_EPOCHS: u64 = 2;
const JOURNAL_POLL: Duration = Duration::from_millis(5);
/// Wallets that lose to one rival must not all come back at once.
const FIRST_BACKOFF: Duration = Duration::from_millis(20);
const LONGEST_BACKOFF: Duration = Duration::from_millis(640);

pub(super) struct Session<'a> {
    pub spender: &'a Spender,
    pub client: Client,
    /// The spender's, and the events found to have occurred.
    pub keyring: Keyring,
    pub journal: Journal,
    /// Who pays for unlocks; `None` if there may be none.
    pub unlocker: Option<Address>,
    /// Spent on unlocks and merges so far.
    pub side_fees: Amount,
    /// Ours, and proved dead. Their locks last until validators have settled what killed them.
    pub dead: BTreeSet<TxDigest>,
    first_sent: OnceLock<Instant>,
    deadline: Instant,
}

/// This machine's clock, against which a policy's times are judged before validators judge them.
pub fn now() -> Timestamp {
    Timestamp(0) + SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()
}

impl<'a> Session<'a> {
    pub fn new(spender: &'a Spender) -> Self {
        let deadline = spender.client.next_deadline();
        let (client, keyring) = (spender.client.with_deadline(deadline), spender.keyring.clone());
        let (journal, side_fees, dead, first_sent) = Default::default();
        Self { spender, client, keyring, journal, unlocker: None, side_fees, dead, first_sent, deadline }
    }

    /// Waits for its turn with `payer`'s journal.
    pub async fn of(spender: &'a Spender, payer: Address) -> Result<Self, WalletError> {
        let mut session = Self { unlocker: spender.unlocks.then_some(payer), ..Self::new(spender) };
        while let Some(wallet) = &spender.wallet {
            match wallet.try_journal(session.client.chain(), payer)? {
                Some(journal) => {
                    session.journal = journal;
                    break;
                }
                None if Instant::now() >= session.deadline => return Err(WalletError::Busy(payer)),
                None => sleep(JOURNAL_POLL).await,
            }
        }
        Ok(session)
    }

    pub fn tell(&self, notice: Notice) {
        (self.spender.listener)(notice);
    }

    /// The time since the first call of this, which comes just before the first send.
    pub fn stopwatch(&self) -> Duration {
        self.first_sent.get_or_init(Instant::now).elapsed()
    }

    pub async fn pause(&self, duration: Duration) {
        sleep_until(self.deadline.min(Instant::now() + duration)).await;
    }

    pub async fn run(&mut self, intent: &Intent) -> Result<Done, WalletError> {
        self.recover(Some(intent.digest())).await?;
        let earlier = self.journal.entries().iter().find(|entry| entry.intent == intent.digest()).cloned();
        if let Some(entry) = earlier {
            match self.see_through(entry.clone(), Effort::Conclude).await? {
                Fate::Ran(done) => {
                    self.tell(Notice::Resumed(entry.digest()));
                    return Ok(self.billed(*done));
                }
                Fate::Dead { .. } if entry.given_up => {}
                Fate::Dead { .. } => self.tell(Notice::Released(entry.digest())),
            }
        }
        loop {
            match self.run_afresh(intent).await {
                Err(WalletError::Scattered(coins)) => {
                    self.tell(Notice::Merging(coins.len()));
                    let merged = self.run_afresh(&merging(intent.payer, &coins)).await?;
                    self.side_fees = self.side_fees.saturating_add(merged.fee);
                }
                outcome => return outcome.map(|done| self.billed(done)),
            }
        }
    }

    pub async fn submit(&mut self, proposal: &Proposal) -> Result<Submitted, WalletError> {
        if let Some(theirs) = proposal.chain().filter(|chain| *chain != self.client.chain()) {
            return Err(Invalid::WrongChain { ours: self.client.chain(), theirs }.into());
        }
        self.keyring = proposal.revealed_to(&self.keyring);
        self.learn_events(&proposal.unauthorized(&self.keyring, now())).await?;
        if let Some(unlock) = proposal.signed_unlock(&self.keyring, now())? {
            self.stopwatch();
            let unlocked = self.client.unlock(unlock).await?;
            return Ok(Submitted::Unlock(self.freed(unlocked)));
        }
        let signed = proposal.signed_transaction(&self.keyring, now())?.ok_or(WalletError::NothingToSign)?;
        let (transaction, inputs) = (signed.transaction.digest(), proposal.objects().to_vec());
        let intent = Digest(transaction.0);
        self.recover(Some(intent)).await?;
        match self.see_through(InFlight { signed, given_up: false, inputs, intent }, Effort::Try).await? {
            Fate::Ran(done) => Ok(Submitted::Transaction(self.billed(*done))),
            Fate::Dead { key, by } => Err(WalletError::Dead { transaction, object: key.id, by }),
        }
    }

    /// Takes up what earlier uses left, but for the intent that is about to run.
    pub async fn recover(&mut self, except: Option<Digest>) -> Result<(), WalletError> {
        let left: Vec<_> =
            self.journal.entries().iter().filter(|entry| Some(entry.intent) != except).cloned().collect();
        for entry in left {
            let transaction = entry.digest();
            if entry.given_up {
                self.look_in_on(&entry).await?;
                continue;
            }
            let notice = match self.see_through(entry, Effort::Conclude).await {
                Ok(Fate::Ran(_)) => Notice::Finished(transaction),
                Ok(Fate::Dead { .. }) => Notice::Released(transaction),
                Err(error) if is_refusal(&error) => Notice::Unresolved { transaction, cause: error.to_string() },
                Err(error) => return Err(error),
            };
            self.tell(notice);
        }
        (self.side_fees, self.first_sent) = (Amount::ZERO, OnceLock::new());
        Ok(())
    }

    /// Anyone who gathers its votes can still make a refused transaction run, until it expires.
    async fn look_in_on(&mut self, entry: &InFlight) -> Result<(), WalletError> {
        let expired = self.has_expired(entry);
        let ran = self.client.outcome(entry.digest()).await?.is_some();
        if ran {
            self.tell(Notice::Finished(entry.digest()));
        }
        Ok(self.journal.remove(|other| other == entry && (ran || expired))?)
    }

    async fn run_afresh(&mut self, intent: &Intent) -> Result<Done, WalletError> {
        let mut backoff = FIRST_BACKOFF;
        loop {
            let plan = self.plan(intent, VALID_EPOCHS).await?;
            let signed = self.keyring.sign(plan.transaction, &plan.inputs, now())?;
            let entry = InFlight { signed, given_up: false, inputs: plan.inputs, intent: intent.digest() };
            match self.see_through(entry, Effort::Try).await? {
                Fate::Ran(done) => return Ok(*done),
                Fate::Dead { key, by } => self.tell(Notice::Rebuilding { key, by }),
            }
            self.pause(backoff.mul_f64(rand::random())).await;
            backoff = LONGEST_BACKOFF.min(2 * backoff);
        }
    }

    async fn see_through(&mut self, entry: InFlight, effort: Effort) -> Result<Fate, WalletError> {
        let transaction = entry.digest();
        self.journal.record(InFlight { given_up: false, ..entry.clone() })?;
        self.stopwatch();
        let fate = self.fate_of(&entry, effort).await;
        match &fate {
            Ok(Fate::Ran(done)) => self.journal.remove(|other| other.is_ended_by(&done.effects))?,
            Ok(Fate::Dead { .. }) => {
                self.dead.insert(transaction);
                self.journal.remove(|other| other.digest() == transaction)?;
            }
            Err(error) => {
                let has_expired = self.has_expired(&entry);
                note_failure(&mut self.journal, entry, error, has_expired)?;
            }
        }
        fate.map_err(|error| match error {
            WalletError::Network(cause) if !matches!(cause, Error::Locked(_) | Error::Refused(_)) => {
                WalletError::Undecided { transaction, cause: Box::new(cause) }
            }
            other => other,
        })
    }

    fn has_expired(&self, entry: &InFlight) -> bool {
        entry.signed.transaction.last_epoch < self.client.committee().epoch()
    }

    fn billed(&self, done: Done) -> Done {
        Done { fee: done.fee.saturating_add(self.side_fees), latency: self.stopwatch(), ..done }
    }
}

/// A transaction is forgotten only if it has not run, and no longer can.
pub(super) fn note_failure(
    journal: &mut Journal,
    entry: InFlight,
    error: &WalletError,
    has_expired: bool,
) -> Result<(), StoreError> {
    if !is_refusal(error) {
        Ok(())
    } else if has_expired && !may_have_run(error) {
        journal.remove(|other| other.digest() == entry.digest())
    } else {
        journal.record(InFlight { given_up: true, ..entry })
    }
}

/// Validators that have pruned a transaction refuse it just as if it had never run.
fn may_have_run(error: &WalletError) -> bool {
    matches!(error, WalletError::Network(Error::Stale { .. } | Error::Refused(Refusal::Expired { .. })))
}

/// Whether trying again would meet the same answer.
fn is_refusal(error: &WalletError) -> bool {
    match error {
        WalletError::Store(_) => false,
        WalletError::Network(cause) => matches!(cause, Error::Locked(_) | Error::Refused(_) | Error::Stale { .. }),
        WalletError::Undecided { cause, .. } => matches!(**cause, Error::Stale { .. }),
        _ => true,
    }
}

pub(super) fn merging(payer: Address, coins: &[ObjectId]) -> Intent {
    let mut intent = Intent::new(payer);
    let coins: Vec<_> = coins.iter().map(|coin| intent.object(*coin)).collect();
    coins.iter().skip(1).fold(intent, |intent, from| intent.then(Command::Merge { into: coins[0], from: *from }))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::client::tests::unanswered;

    #[tokio::test]
    async fn a_call_keeps_the_clients_deadline() {
        let ((client, _socket), deadline) = (unanswered(), Instant::now());
        let spender = Spender::new(client.with_deadline(deadline), Keyring::default());

        let session = Session::new(&spender);

        assert_eq!([session.deadline, session.client.next_deadline()], [deadline; 2]);
    }
}
