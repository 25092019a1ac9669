use crate::wallet::Intent;
use cuttlefish_crypto::Digest;
use cuttlefish_protocol::{
    Address, Amount, Effects, Invalid, Object, SignedTransaction, TxDigest, execution::Execution,
};
use serde::{Deserialize, Serialize};

pub const MAX_KEY_BYTES: usize = 256;

/// A signed transaction that may yet run, or may have run.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct InFlight {
    pub signed: SignedTransaction,
    /// Its owner was told that it was refused or in doubt, so it is no longer pushed unasked.
    pub given_up: bool,
    /// Validators cannot prove what became of it. Its order is paid again only after
    /// [`Spender::forget`](crate::wallet::Spender::forget).
    pub in_doubt: bool,
    pub(in crate::wallet) inputs: Vec<Object>,
    pub(in crate::wallet) purpose: Purpose,
    /// What it pays, if it pays all of a purse.
    pub(in crate::wallet) swept: Option<Amount>,
}

/// Which later orders are the same as the one that a transaction serves.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(in crate::wallet) enum Purpose {
    /// None. It is a merge, or came from a file that its owner can send again.
    Chore,
    /// The intent with this digest, until the outcome has been reported.
    Intent(Digest),
    /// Those with these keys, for ever. Each has the position of its coin among the new objects.
    Orders(Vec<(Claim, u16)>),
}

/// An idempotency key, and the one order that it stands for. Both are digests.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(in crate::wallet) struct Claim {
    pub key: Digest,
    pub order: Digest,
}

impl Claim {
    pub fn new(key: &str, order: Digest) -> Result<Self, Invalid> {
        if key.is_empty() {
            return Err(Invalid::Malformed("an idempotency key cannot be empty".into()));
        }
        Invalid::unless_within("bytes in an idempotency key", key.len(), MAX_KEY_BYTES)?;
        Ok(Self { key: Digest::of("order-key", key), order })
    }
}

impl Purpose {
    pub fn of(intent: &Intent) -> Result<Self, Invalid> {
        Ok(match &intent.key {
            Some(key) => Self::Orders(vec![(Claim::new(key, intent.digest())?, 0)]),
            None => Self::Intent(intent.digest()),
        })
    }

    pub fn claims(&self) -> &[(Claim, u16)] {
        match self {
            Self::Orders(claims) => claims,
            Self::Chore | Self::Intent(_) => &[],
        }
    }
}

impl InFlight {
    pub(in crate::wallet) fn new(signed: SignedTransaction, inputs: Vec<Object>, purpose: Purpose) -> Self {
        Self { signed, given_up: false, in_doubt: false, inputs, purpose, swept: None }
    }

    pub fn digest(&self) -> TxDigest {
        self.signed.transaction.digest()
    }

    /// Whom it pays and how much, as far as a run on its recorded inputs shows.
    pub fn payments(&self) -> Vec<(Address, Amount)> {
        let payers: Vec<_> = self.inputs.iter().filter_map(|input| input.holder()).collect();
        let written = self.rehearsal().map(|run| run.written).unwrap_or_default();
        let coins = written.iter().filter_map(crate::wallet::Purse::of);
        coins.map(|(purse, amount)| (purse.holder, amount)).filter(|(to, _)| !payers.contains(to)).collect()
    }

    pub(in crate::wallet) fn rehearsal(&self) -> Option<Execution> {
        crate::dry_run(&self.signed.transaction, &self.inputs).ok()
    }

    /// Whether these final effects are its own, or used up one of its inputs.
    pub(in crate::wallet) fn is_ended_by(&self, effects: &Effects) -> bool {
        effects.consumed.iter().any(|key| self.signed.transaction.consumes(key))
    }
}
