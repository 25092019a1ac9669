//! One call of a [`Spender`]: its deadline, its journal, and the rule that keeps an intent from running twice.
//!
//! A transaction is journalled before it is sent. Another is built for the same intent only after [`Fate::Dead`].

use super::{
    Done, InFlight, Intent, Keyring, Notice, Plan, Proposal, Spender, Submitted, Unreported, WalletError,
    fate::{Effort, Fate},
    journal::{Journal, Orders, Purpose},
    planner::Schedule,
};
use crate::{Client, Error};
use cuttlefish_crypto::{Epoch, Timestamp};
use cuttlefish_protocol::{Address, Amount, Invalid, Refusal, Status, TxDigest};
use std::{
    collections::BTreeSet,
    sync::OnceLock,
    time::{Duration, SystemTime},
};
use tokio::time::Instant;

/// Lets a transaction ride through epoch changes, and bounds how long a forgotten one can still run.
pub(super) const VALID_EPOCHS: u64 = 2;
const LOCK_POLL: Duration = Duration::from_millis(5);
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
        let (journal, (side_fees, dead, first_sent)) = (Journal::scratch(), Default::default());
        Self { spender, client, keyring, journal, unlocker: None, side_fees, dead, first_sent, deadline }
    }

    /// Waits for its turn with `payer`'s journal.
    pub async fn of(spender: &'a Spender, payer: Address) -> Result<Self, WalletError> {
        let mut session = Self { unlocker: spender.unlocks.then_some(payer), ..Self::new(spender) };
        loop {
            if let Some(journal) = spender.journals.try_open(payer)? {
                session.journal = journal;
                return Ok(session);
            }
            if session.is_out_of_time() {
                return Err(WalletError::Busy(payer));
            }
            session.pause(LOCK_POLL).await;
        }
    }

    /// One with the same keys and a deadline of its own, for pushing a transaction that this one has journalled.
    pub fn helper(&self) -> Self {
        Self {
            keyring: self.keyring.clone(),
            unlocker: self.unlocker,
            dead: self.dead.clone(),
            ..Self::new(self.spender)
        }
    }

    /// Gives the next step of a long job a timeout of its own.
    pub fn renew(&mut self) {
        self.deadline = self.spender.client.next_deadline();
        self.client = self.spender.client.with_deadline(self.deadline);
    }

    pub fn tell(&self, notice: Notice) {
        (self.spender.listener)(notice);
    }

    pub fn date(&self) -> Timestamp {
        self.client.host.date()
    }

    pub fn epoch(&self) -> Epoch {
        self.client.committees().current().epoch()
    }

    /// The time since the first call of this, which comes just before the first send.
    pub fn stopwatch(&self) -> Duration {
        let now = self.client.host.now();
        now - *self.first_sent.get_or_init(|| now)
    }

    /// What follows is for another order, and is timed and billed apart.
    pub fn start_afresh(&mut self) {
        (self.side_fees, self.first_sent) = (Amount::ZERO, OnceLock::new());
    }

    pub async fn pause(&self, duration: Duration) {
        let host = &self.client.host;
        host.sleep_until(self.deadline.min(host.now() + duration)).await;
    }

    /// Works on the wallet's idempotency keys, which no other process touches meanwhile.
    pub async fn with_orders<T>(
        &self,
        work: impl FnOnce(&mut Orders) -> Result<T, WalletError>,
    ) -> Result<T, WalletError> {
        let (journals, host) = (&self.spender.journals, &self.client.host);
        // The lock is held for one write. A result is worth that wait even when the call's time is up.
        let patience = self.deadline.max(host.now() + Duration::from_secs(1));
        loop {
            if let Some(_lock) = journals.try_lock("orders")? {
                let mut orders = journals.orders.lock();
                orders.catch_up()?;
                return work(&mut orders);
            }
            if host.now() >= patience {
                return Err(WalletError::KeysBusy);
            }
            host.sleep_until(host.now() + LOCK_POLL).await;
        }
    }

    pub async fn run(&mut self, intent: &Intent) -> Result<Done, WalletError> {
        let purpose = Purpose::of(intent)?;
        if let [(claim, _)] = purpose.claims()
            && let Some((done, _)) = self.with_orders(|orders| orders.outcome(claim)).await?
        {
            self.tell(Notice::Repeated(done.effects.transaction));
            return Ok(Done::clone(&done));
        }
        self.recover(self.earlier(&purpose)?.as_ref().map(InFlight::digest)).await?;
        if let Some(entry) = self.earlier(&purpose)? {
            match self.take_up(&entry).await? {
                Fate::Ran(done) | Fate::RanUnseen(done) => {
                    self.tell(Notice::Resumed(entry.digest()));
                    return Ok(*done);
                }
                Fate::Dead(_) if entry.given_up => {}
                Fate::Dead(_) => self.tell(Notice::Released(entry.digest())),
            }
        }
        let mut backoff = FIRST_BACKOFF;
        loop {
            if let Some(done) = self.attempt(intent, &purpose).await? {
                return Ok(done);
            }
            self.pause(backoff * (self.client.host.random() % 1024) as u32 / 1024).await;
            backoff = LONGEST_BACKOFF.min(2 * backoff);
        }
    }

    pub async fn submit(&mut self, proposal: &Proposal) -> Result<Submitted, WalletError> {
        if let Some(theirs) = proposal.chain().filter(|chain| *chain != self.client.chain()) {
            return Err(Invalid::WrongChain { ours: self.client.chain(), theirs }.into());
        }
        self.keyring = proposal.revealed_to(&self.keyring);
        self.learn_events(&proposal.unauthorized(&self.keyring, self.date())).await?;
        if let Some(unlock) = proposal.signed_unlock(&self.keyring, self.date())? {
            self.stopwatch();
            let unlocked = self.client.unlock(unlock).await?;
            return Ok(Submitted::Unlock(self.freed(unlocked)));
        }
        let signed = proposal.signed_transaction(&self.keyring, self.date())?.ok_or(WalletError::NothingToSign)?;
        let (transaction, last) = (signed.transaction.digest(), signed.transaction.last_epoch);
        self.recover(Some(transaction)).await?;
        match self.see_through(&InFlight::new(signed, proposal.objects().to_vec(), Purpose::Chore)).await? {
            Fate::Ran(done) | Fate::RanUnseen(done) => Ok(Submitted::Transaction(*done)),
            Fate::Dead(Some((key, by))) => Err(WalletError::Dead { transaction, object: key.id, by }),
            Fate::Dead(None) => Err(Error::Refused(Refusal::Expired { last, current: self.epoch() }).into()),
        }
    }

    /// A call that fails reports nothing of earlier transactions, so the next one is to tell of them again.
    pub fn end_with<T>(mut self, outcome: Result<T, WalletError>) -> Result<(T, Unreported), WalletError> {
        self.journal.tidy();
        Ok((outcome?, Unreported(self.journal)))
    }

    pub fn sign(&self, plan: Plan, purpose: Purpose) -> Result<InFlight, WalletError> {
        let signed = self.keyring.sign(plan.transaction, &plan.inputs, self.date())?;
        Ok(InFlight::new(signed, plan.inputs, purpose))
    }

    /// Puts the entry, and its keys before it, on disk. Only then may it be sent.
    pub async fn record(&mut self, entry: &InFlight) -> Result<(), WalletError> {
        let claims = entry.purpose.claims();
        if !claims.is_empty() {
            self.with_orders(|orders| orders.claim(claims.iter().map(|(claim, _)| *claim))).await?;
        }
        let is_new = self.journal.entry(entry.digest()).is_none();
        self.journal.add(InFlight { given_up: false, in_doubt: false, ..entry.clone() });
        let saved = self.journal.save();
        if saved.is_err() && is_new {
            // It is not sent, so no later use should finish it.
            self.journal.remove(entry.digest());
        }
        Ok(saved?)
    }

    /// The transaction that an earlier use sent for the same order.
    fn earlier(&self, purpose: &Purpose) -> Result<Option<InFlight>, WalletError> {
        let [(claim, _)] = purpose.claims() else {
            return Ok(self.journal.entries().find(|entry| entry.purpose == *purpose).cloned());
        };
        match self.journal.holding(&claim.key) {
            Some((_, held, _)) if held != *claim => Err(WalletError::KeyReused),
            found => Ok(found.map(|(entry, ..)| entry.clone())),
        }
    }

    /// Plans and signs every step before it sends the first. `None` if one of them is proved dead.
    async fn attempt(&mut self, intent: &Intent, purpose: &Purpose) -> Result<Option<Done>, WalletError> {
        let Schedule { merges, last, trial } = self.schedule(intent, VALID_EPOCHS).await?;
        let merges: Vec<_> =
            merges.into_iter().map(|plan| self.sign(plan, Purpose::Chore)).collect::<Result<_, _>>()?;
        let last = InFlight { swept: intent.swept_by(&last, &trial), ..self.sign(last, purpose.clone())? };
        for merge in merges {
            self.tell(Notice::Merging(merge.signed.transaction.commands.len() + 1));
            match self.send(&merge).await? {
                Some(Done { effects, fee, .. }) if effects.status == Status::Success => self.side_fees = fee,
                _ => return Ok(None),
            }
        }
        self.send(&last).await
    }

    async fn send(&mut self, entry: &InFlight) -> Result<Option<Done>, WalletError> {
        match self.see_through(entry).await? {
            Fate::Ran(done) | Fate::RanUnseen(done) => return Ok(Some(*done)),
            Fate::Dead(Some((key, by))) => self.tell(Notice::Rebuilding { key, by }),
            Fate::Dead(None) => self.tell(Notice::Released(entry.digest())),
        }
        Ok(None)
    }

    async fn see_through(&mut self, entry: &InFlight) -> Result<Fate, WalletError> {
        self.record(entry).await?;
        let fate = self.fate_of(entry, Effort::Try).await;
        self.conclude(entry, fate).await
    }

    fn is_out_of_time(&self) -> bool {
        self.client.host.now() >= self.deadline
    }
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
