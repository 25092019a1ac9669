use super::{Decimal, Effects, Hex, Id, Proof, Reference};
use cuttlefish_protocol::{self as ledger, UnlockOutcome};
use serde::Serialize;
use utoipa::ToSchema;

/// `released`: no user's transaction spent a key. `replaced`: the replacement ran. `executed`: another one did.
#[derive(Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Outcome {
    Released,
    Replaced,
    Executed,
}

/// What spent one key of an unlock.
#[derive(Serialize, ToSchema)]
pub struct Spend {
    key: Reference,
    transaction: Id,
    effects: Id,
}

/// How an unlock settled. No key is live afterwards.
#[derive(Serialize, ToSchema)]
pub struct Receipt {
    unlock: Id,
    outcome: Outcome,
    spends: Vec<Spend>,
    /// The system transaction that moved the remaining keys up one version.
    no_op: Option<Id>,
    /// Zero when a transaction spent the gas coin.
    fee: Decimal,
    /// What proofs are about: the hash of `bcs`.
    digest: Id,
    bcs: Hex,
}

/// A settled unlock.
#[derive(Serialize, ToSchema)]
pub struct Unlocked {
    digest: Id,
    outcome: Outcome,
    receipt: Receipt,
    /// Of each transaction that spent a key, unless pruned. The receipt has their digests.
    effects: Vec<Effects>,
    proof: Proof,
}

super::nameable!(Unlocked: effects);

impl From<UnlockOutcome> for Outcome {
    #[deny(clippy::wildcard_enum_match_arm)]
    fn from(outcome: UnlockOutcome) -> Self {
        match outcome {
            UnlockOutcome::Released => Self::Released,
            UnlockOutcome::Replaced => Self::Replaced,
            UnlockOutcome::Executed => Self::Executed,
            _ => unreachable!("the lint above demands an arm for each outcome"),
        }
    }
}

impl From<&ledger::Receipt> for Receipt {
    fn from(receipt: &ledger::Receipt) -> Self {
        let spend = |spend: &ledger::Spend| Spend {
            key: (&spend.key).into(),
            transaction: Id(spend.transaction.0),
            effects: Id(spend.effects.0),
        };
        Self {
            unlock: Id(receipt.request.0),
            outcome: receipt.outcome.into(),
            spends: receipt.spends.iter().map(spend).collect(),
            no_op: receipt.no_op.map(|digest| Id(digest.0)),
            fee: receipt.fee.into(),
            digest: Id(receipt.digest().0),
            bcs: Hex::bcs(receipt),
        }
    }
}

impl From<&cuttlefish_client::Unlocked> for Unlocked {
    fn from(unlocked: &cuttlefish_client::Unlocked) -> Self {
        Self {
            digest: Id(unlocked.receipt.request.0),
            outcome: unlocked.receipt.outcome.into(),
            receipt: (&unlocked.receipt).into(),
            effects: unlocked.effects.iter().map(Into::into).collect(),
            proof: (&unlocked.proof).into(),
        }
    }
}
