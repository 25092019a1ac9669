use super::{Intent, Keyring, Plan, Proposal, Wallet, WalletError, session::Session};
use crate::{Client, Conflict, Path, Validator};
use cuttlefish_protocol::{Address, Amount, Effects, ObjectId, ObjectRef, Receipt, TxDigest, UnlockOutcome};
use std::{fmt, sync::Arc, time::Duration};

/// Acts on the network for one party, and never lets one intent run twice.
///
/// Each call takes at most the client's timeout, and ends by its deadline.
#[derive(Clone)]
pub struct Spender {
    pub(super) client: Client,
    pub(super) keyring: Keyring,
    pub(super) wallet: Option<Wallet>,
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
        }
    }
}

impl Spender {
    /// It keeps no journal, so it forgets what was in flight when a call returns.
    pub fn new(client: Client, keyring: Keyring) -> Self {
        Self { client, keyring, wallet: None, unlocks: true, listener: Arc::new(drop) }
    }

    /// Journals in `wallet`, takes up what earlier uses left there, and takes turns with other processes.
    pub fn with_journal(self, wallet: Wallet) -> Self {
        Self { wallet: Some(wallet), ..self }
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
    pub async fn run(&self, intent: &Intent) -> Result<Done, WalletError> {
        Session::of(self, intent.payer).await?.run(intent).await
    }

    /// Finishes or releases what `payer` has in flight.
    pub async fn resume(&self, payer: Address) -> Result<(), WalletError> {
        Session::of(self, payer).await?.recover(None).await
    }

    /// The unsigned transaction for `intent`, valid for this many more epochs.
    pub async fn plan(&self, intent: &Intent, epochs: u64) -> Result<Plan, WalletError> {
        Session::new(self).plan(intent, epochs).await
    }

    /// Sends a proposal that has its signatures. After a conflict `party` unlocks it, and pays for that.
    pub async fn submit(&self, proposal: &Proposal, party: Option<Address>) -> Result<Submitted, WalletError> {
        let mut session = match party {
            Some(party) => Session::of(self, party).await?,
            None => Session::new(self),
        };
        session.submit(proposal).await
    }

    /// Frees the present versions of these objects.
    pub async fn unlock(&self, ids: &[ObjectId], payer: Address, standing: Standing) -> Result<Freed, WalletError> {
        Session::of(self, payer).await?.free(ids, payer, standing).await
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
