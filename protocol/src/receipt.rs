use crate::{Amount, EffectsDigest, ObjectId, ObjectRef, ReceiptDigest, TxDigest, UnlockDigest};
use cuttlefish_crypto::Digest;
use serde::{Deserialize, Serialize};

/// The system transaction that ends an unlock: each key that is still live moves up one version, unchanged.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct NoOp {
    pub request: UnlockDigest,
    pub keys: Vec<ObjectRef>,
    /// Pays the fee, if it is among `keys`.
    pub gas: ObjectId,
}

impl NoOp {
    pub fn digest(&self) -> TxDigest {
        TxDigest(Digest::of("no-op", self).0)
    }
}

#[derive(
    Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, strum::Display, strum::IntoStaticStr, strum::EnumIter,
)]
#[strum(serialize_all = "snake_case")]
#[non_exhaustive]
pub enum UnlockOutcome {
    /// No user's transaction spent a key.
    Released,
    /// The replacement spent its inputs.
    Replaced,
    /// Another transaction spent a key: one that the unlock carried, or one that settled first.
    Executed,
}

/// What spent one key of an unlock.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Spend {
    pub key: ObjectRef,
    pub transaction: TxDigest,
    pub effects: EffectsDigest,
}

/// How an unlock settled. No key is live afterwards.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Receipt {
    pub request: UnlockDigest,
    pub outcome: UnlockOutcome,
    /// In the order of the request's keys.
    pub spends: Vec<Spend>,
    /// This unlock's no-op, if any key was left for it.
    pub no_op: Option<TxDigest>,
    /// The unlock's own fee: zero when something else spent its gas coin.
    pub fee: Amount,
}

impl Receipt {
    pub fn digest(&self) -> ReceiptDigest {
        ReceiptDigest(Digest::of("receipt", self).0)
    }
}
