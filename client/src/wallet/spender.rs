use super::{
    Intent, Keyring, Plan, Proposal, Reservations, Wallet, WalletError,
    disk::Disk,
    journal::{Journal, Journals},
    session::Session,
};
use crate::{Client, Conflict, Path, Validator};
use cuttlefish_crypto::Epoch;
use cuttlefish_protocol::{Address, Amount, Effects, ObjectId, ObjectRef, Receipt, TxDigest, UnlockOutcome};
use std::{fmt, path::PathBuf, sync::Arc, time::Duration};

/// Acts on the network for one party, and never lets one intent run twice.
///
/// Each call takes at most the client's timeout, and ends by its deadline.
#[derive(Clone)]
pub struct Spender {
    pub(super) client: Client,
    pub(super) keyring: Keyring,
    pub(super) journals: Journals,
    pub(super) reservations: Option<Reservations>,
    pub(super) unlocks: bool,
    pub(super) listener: Arc<dyn Fn(Notice) + Send + Sync>,
}

/// A transaction that is final. It may have aborted: see `effects.status`.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Done {
    pub effects: Effects,
    pub path: Path,
    /// The unlock in which it ran.
    pub unlock: Option<Receipt>,
    /// Its own fee, and those of the unlocks and merges that it needed.
    pub fee: Amount,
    /// From the first transaction sent to finality, unlocks and rebuilds included.
    pub latency: Duration,
    /// What [`Intent::pay_all`] came to.
    pub swept: Option<Amount>,
}

/// Keeps the account's turn, and the transactions that ran in the journal, until their owner has been told of them.
/// If it is dropped instead, the same intent gets the same result again.
#[doc(hidden)]
#[must_use]
pub struct Unreported(pub(super) Journal);

impl Unreported {
    pub fn reported(mut self) {
        self.0.forget_reported();
    }

    pub fn transactions(&self) -> &[TxDigest] {
        self.0.unreported()
    }
}

/// For a caller to whom returning is reporting.
pub(super) fn reported<T>((result, unreported): (T, Unreported)) -> T {
    unreported.reported();
    result
}

/// How an unlock ended.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Freed {
    pub outcome: UnlockOutcome,
    /// The unlock's own. It is zero when a transaction spent the gas coin, or when nothing was left to unlock.
    pub fee: Amount,
    /// The final effects of whatever spent each key.
    pub effects: Vec<Effects>,
    /// `None` if every key had been spent already.
    pub receipt: Option<Receipt>,
    /// From the first request sent to settlement.
    pub latency: Duration,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Submitted {
    Transaction(Done),
    Unlock(Freed),
}

/// On what grounds other people's objects are unlocked.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Standing {
    /// Only those that a transaction spends together with one of ours.
    Party,
    /// Any that is locked, once the network's delay has passed.
    ThirdParty,
}

/// Something done along the way that the owner should hear of.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Notice {
    /// A transaction from an earlier use has run.
    Finished(TxDigest),
    /// A transaction from an earlier use has not run, and never will.
    Released(TxDigest),
    /// An earlier use had sent this very intent, so its transaction is the result.
    Resumed(TxDigest),
    Unresolved {
        transaction: TxDigest,
        cause: String,
    },
    Unlocking(Conflict),
    Rebuilding {
        key: ObjectRef,
        by: TxDigest,
    },
    Merging(usize),
    /// The order's key already has a result, which is this transaction.
    Repeated(TxDigest),
    /// The call fails, but its transaction has left and could still run. The same order takes it up again.
    Kept {
        transaction: TxDigest,
        last_epoch: Epoch,
    },
}

impl fmt::Display for Notice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Finished(digest) => write!(f, "finished the earlier transaction {digest}: it has run"),
            Self::Released(digest) => {
                write!(f, "released the earlier transaction {digest}: it has not run, and never will")
            }
            Self::Resumed(digest) => {
                write!(f, "finished the earlier transaction {digest}, which does exactly this; no second one was made")
            }
            Self::Unresolved { transaction, cause } => {
                write!(f, "cannot settle the earlier transaction {transaction}: {cause}")
            }
            Self::Unlocking(conflict) => write!(f, "{conflict}; unlocking, with this transaction as the replacement"),
            Self::Rebuilding { key, by } => write!(f, "transaction {by} spent object {key} first; building ours again"),
            Self::Merging(coins) => write!(f, "merging {coins} small coins first"),
            Self::Repeated(digest) => write!(f, "transaction {digest} has already done this; no second one was made"),
            Self::Kept { transaction, last_epoch } => write!(
                f,
                "transaction {transaction} was sent, and could still run until epoch {last_epoch} ends; the wallet keeps it"
            ),
        }
    }
}

impl Spender {
    /// Its journal and idempotency keys are in memory: its clones share them, and they end with the last of those.
    pub fn new(client: Client, keyring: Keyring) -> Self {
        let journals = Journals::in_memory();
        Self { client, keyring, journals, reservations: None, unlocks: true, listener: Arc::new(drop) }
    }

    /// Journals in `wallet`, takes up what earlier uses left there, and takes turns with other processes.
    pub fn with_journal(self, wallet: Wallet) -> Self {
        Self { journals: Journals::of(&wallet, self.client.chain()), ..self }
    }

    #[doc(hidden)]
    pub fn with_disk(self, disk: Arc<dyn Disk>) -> Self {
        Self { journals: Journals::on(disk, PathBuf::new()), ..self }
    }

    /// The same journal, with other links to the same network.
    #[doc(hidden)]
    pub fn with_client(self, client: Client) -> Self {
        Self { client, ..self }
    }

    /// Has [`plan`](Self::plan) avoid the coins that earlier plans took, as far as the account has others.
    pub fn with_reservations(self, reservations: Reservations) -> Self {
        Self { reservations: Some(reservations), ..self }
    }

    /// Reports a conflict as [`Error::Locked`](crate::Error::Locked) instead of unlocking.
    pub fn without_unlocking(self) -> Self {
        Self { unlocks: false, ..self }
    }

    pub fn with_listener(self, listener: impl Fn(Notice) + Send + Sync + 'static) -> Self {
        Self { listener: Arc::new(listener), ..self }
    }

    pub fn client(&self) -> &Client {
        &self.client
    }

    /// Builds, signs and sends until one transaction for `intent` is final.
    ///
    /// After an error, the same intent takes up the same transaction. After success it is a new order, unless it has
    /// a [key](Intent::key). A program that can die between this call and its own record of it needs the key.
    pub async fn run(&self, intent: &Intent) -> Result<Done, WalletError> {
        self.run_unreported(intent).await.map(reported)
    }

    #[doc(hidden)]
    pub async fn run_unreported(&self, intent: &Intent) -> Result<(Done, Unreported), WalletError> {
        let mut session = Session::of(self, intent.payer).await?;
        let done = session.run(intent).await;
        session.end_with(done)
    }

    /// Finishes or releases what `payer` has in flight. What it cannot settle stays, and is told of.
    pub async fn resume(&self, payer: Address) -> Result<(), WalletError> {
        self.resume_unreported(payer).await.map(Unreported::reported)
    }

    #[doc(hidden)]
    pub async fn resume_unreported(&self, payer: Address) -> Result<Unreported, WalletError> {
        let mut session = Session::of(self, payer).await?;
        session.recover_where(|_| true).await?;
        Ok(Unreported(session.journal))
    }

    /// Takes a transaction out of `payer`'s journal, and says whether it was there.
    ///
    /// Its orders are then paid anew when they are repeated. If it has run, or still does, they are paid twice.
    pub async fn forget(&self, payer: Address, transaction: TxDigest) -> Result<bool, WalletError> {
        let mut journal = Session::of(self, payer).await?.journal;
        if journal.entry(transaction).is_none() {
            return Ok(false);
        }
        journal.remove(transaction);
        journal.save()?;
        Ok(true)
    }

    /// The unsigned transaction for `intent`, valid for this many more epochs.
    pub async fn plan(&self, intent: &Intent, epochs: u64) -> Result<Plan, WalletError> {
        Session::new(self).plan(intent, epochs).await
    }

    /// Sends a proposal that has its signatures. After a conflict `party` unlocks it, and pays for that.
    pub async fn submit(&self, proposal: &Proposal, party: Option<Address>) -> Result<Submitted, WalletError> {
        self.submit_unreported(proposal, party).await.map(reported)
    }

    #[doc(hidden)]
    pub async fn submit_unreported(
        &self,
        proposal: &Proposal,
        party: Option<Address>,
    ) -> Result<(Submitted, Unreported), WalletError> {
        let mut session = match party {
            Some(party) => Session::of(self, party).await?,
            None => Session::new(self),
        };
        let submitted = session.submit(proposal).await;
        session.end_with(submitted)
    }

    /// Frees the present versions of these objects.
    pub async fn unlock(&self, ids: &[ObjectId], payer: Address, standing: Standing) -> Result<Freed, WalletError> {
        self.unlock_unreported(ids, payer, standing).await.map(reported)
    }

    #[doc(hidden)]
    pub async fn unlock_unreported(
        &self,
        ids: &[ObjectId],
        payer: Address,
        standing: Standing,
    ) -> Result<(Freed, Unreported), WalletError> {
        let mut session = Session::of(self, payer).await?;
        let freed = session.free(ids, payer, standing).await;
        session.end_with(freed)
    }

    /// An unsigned unlock of several owners' objects. It holds for the current epoch only.
    pub async fn propose_unlock(
        &self,
        ids: &[ObjectId],
        payer: Address,
        replacement: Option<Proposal>,
    ) -> Result<Proposal, WalletError> {
        Session::new(self).propose_unlock(ids, payer, replacement).await
    }

    /// Acts as a buggy wallet: has half the validators sign one transaction on `id`, and the rest another.
    /// Both would leave the object where it is.
    #[doc(hidden)]
    pub async fn equivocate(
        &self,
        id: ObjectId,
        payer: Address,
    ) -> Result<[(TxDigest, Vec<Validator>); 2], WalletError> {
        Session::new(self).equivocate(id, payer).await
    }
}
