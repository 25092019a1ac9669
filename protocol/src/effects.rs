use crate::{
    Amount, EffectsDigest, Event, ObjectId, ObjectRef, Owner, TxDigest, Version,
    document::printable,
    execution::{ModuleFault, Output, Trap},
};
use cuttlefish_crypto::Digest;
use serde::{Deserialize, Serialize};

/// What a transaction did.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Effects {
    pub transaction: TxDigest,
    pub status: Status,
    pub fee: Amount,
    /// The owned and shared inputs that it replaced or deleted.
    pub consumed: Vec<ObjectRef>,
    /// Inputs first, in their order, then new objects in the order of their creation.
    pub written: Vec<(ObjectRef, Owner)>,
    /// Each with the version that it would have had.
    pub deleted: Vec<(ObjectId, Version)>,
    pub events: Vec<Event>,
}

impl Effects {
    pub fn digest(&self) -> EffectsDigest {
        EffectsDigest(Digest::of("effects", self).0)
    }

    pub fn output(&self, id: &ObjectId) -> Option<&ObjectRef> {
        self.written.iter().map(|(reference, _)| reference).find(|reference| reference.id == *id)
    }

    pub fn created(&self) -> impl Iterator<Item = &(ObjectRef, Owner)> {
        self.written.iter().skip(self.consumed.len().saturating_sub(self.deleted.len()))
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub enum Status {
    Success,
    /// Only the fee was taken. `command` is the position of the one that failed, if one did.
    Aborted {
        command: Option<u16>,
        cause: Abort,
    },
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
#[non_exhaustive]
pub enum Abort {
    #[error("the fee is at least {fee}, which is over the gas budget")]
    OutOfGas { fee: Amount },
    #[error("the gas coin cannot cover the budget")]
    GasUnfunded,
    #[error("the gas coin cannot be merged away or deleted")]
    GasCoinConsumed,
    #[error("an argument names no input and no created object, or a deleted one")]
    NoSuchArgument,
    #[error("object {0} is not of a kind that this command takes")]
    WrongKind(ObjectId),
    #[error("object {0} is not owned, so it cannot be given away, deleted, frozen or shared")]
    NotOwned(ObjectId),
    #[error("object {0} is frozen")]
    Frozen(ObjectId),
    #[error("the coin has {available} to spend, but {needed} is needed")]
    InsufficientBalance { available: Amount, needed: Amount },
    #[error("a number grew too large")]
    Overflow,
    #[error("only two different coins of one currency can be merged")]
    CannotMerge,
    #[error("coin {0} is blocked by its issuer")]
    Blocked(ObjectId),
    #[error("a transaction with a currency's capability can only mint, block and unblock it")]
    IssuerCannotSpend,
    #[error("an event's emitter must be an owned input")]
    EmitterNotAnInput,
    #[error("a name or topic is too long")]
    NameTooLong,
    #[error("object {0} would be too large")]
    ObjectTooLarge(ObjectId),
    #[error("a validator has no valid proof that it holds its BLS key")]
    NoProofOfPossession,
    #[error("the module is refused: {0}")]
    BadModule(ModuleFault),
    #[error("the module exports no function of that name")]
    NoSuchFunction,
    #[error("object {0} is passed to the contract twice")]
    PassedTwice(ObjectId),
    #[error("the contract aborted with code {code}: {}", printable(.reason))]
    Contract { code: u32, reason: String },
    #[error("the contract was stopped: {0}")]
    Trap(Trap),
    #[error("only the module that defines object {0} can do that with it")]
    ForeignType(ObjectId),
    #[error("object {0} holds money, which deleting or freezing it would lose")]
    HoldsMoney(ObjectId),
    #[error("the transaction makes over {} {}", .0.limit(), .0)]
    TooMuch(Output),
    #[error("a contract gave object {0} away, so the rest of the transaction cannot use it")]
    GivenAway(ObjectId),
    #[error("a contract created object {0}, and nothing gave it away, shared, froze or deleted it")]
    Ownerless(ObjectId),
}
