use crate::{Address, Amount, ObjectId, ObjectRef, SignedTransaction, TxDigest, UnlockDigest, document::printable};
use cuttlefish_crypto::{ChainId, Committee, Epoch, PublicKey, SignatureError, encoding::DecodeError};
use serde::{Deserialize, Serialize};

/// A fault in a message itself, which no retry mends.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
#[non_exhaustive]
pub enum Invalid {
    #[error("malformed: {}", printable(.0))]
    Malformed(String),
    #[error("{found} {}, but the limit is {limit}", printable(.what))]
    OverLimit { what: String, found: u64, limit: u64 },
    #[error("it is for chain {theirs}, but this is chain {ours}")]
    WrongChain { ours: ChainId, theirs: ChainId },
    #[error("it is of epoch {theirs}, not of epoch {ours}")]
    WrongEpoch { ours: Epoch, theirs: Epoch },
    #[error("object {0} is named twice")]
    RepeatedObject(ObjectId),
    #[error("the gas coin is not one of the owned inputs")]
    GasNotAnInput,
    #[error("the gas coin is not one of the keys")]
    GasNotAKey,
    #[error("the gas budget is {budget}, but the fee is at least {minimum}")]
    BudgetTooLow { budget: Amount, minimum: Amount },
    #[error("the replacement spends object {0}, which is not one of the keys")]
    ReplacementOutsideKeys(ObjectId),
    #[error("the signature of key {0} does not hold")]
    ForgedSignature(PublicKey),
    #[error("a policy has a threshold or weight of 0, or a weight outside a threshold")]
    PolicyWeights,
    #[error("the witness reveals policy {0} twice")]
    RepeatedPolicy(Address),
    #[error("chain {0} is not registered in this network's genesis")]
    UnregisteredChain(ChainId),
    #[error("its committee changes are out of order, or one does not end an epoch")]
    CommitteeChanges,
    #[error("the path does not lead to the checkpoint's root")]
    NotInCheckpoint,
    #[error("{}", printable(.0))]
    Votes(String),
    #[error("an unlock vote lists certificates out of order, two on one key, or one on no key")]
    UnlockList,
    #[error("the unlock does not carry exactly the certificates that its votes list")]
    CarriedCertificates,
}

impl Invalid {
    pub fn unless_within(what: &str, found: usize, limit: usize) -> Result<(), Self> {
        if found <= limit {
            return Ok(());
        }
        Err(Self::OverLimit { what: what.into(), found: found as u64, limit: limit as u64 })
    }

    pub(crate) fn unless_for(committee: &Committee, chain: ChainId, epoch: Epoch) -> Result<(), Self> {
        if chain != committee.chain() {
            return Err(Self::WrongChain { ours: committee.chain(), theirs: chain });
        }
        if epoch != committee.epoch() {
            return Err(Self::WrongEpoch { ours: committee.epoch(), theirs: epoch });
        }
        Ok(())
    }
}

impl From<DecodeError> for Invalid {
    fn from(error: DecodeError) -> Self {
        Self::Malformed(error.0)
    }
}

impl From<SignatureError> for Invalid {
    fn from(error: SignatureError) -> Self {
        Self::Votes(error.to_string())
    }
}

/// Why a validator did not do as asked. It is one validator's word, and proves nothing.
#[derive(
    Debug, Clone, PartialEq, Eq, Serialize, Deserialize, thiserror::Error, strum::IntoStaticStr, strum::VariantNames,
)]
#[strum(serialize_all = "snake_case")]
#[non_exhaustive]
pub enum Refusal {
    #[error(transparent)]
    Invalid(Invalid),
    #[error("the validator is busy; retry after {retry_after_ms} ms")]
    Busy { retry_after_ms: u32 },
    /// The request names another epoch, or its own ended while it waited.
    #[error("the validator is in epoch {current}")]
    WrongEpoch { current: Epoch },
    #[error("epoch {current} is ending or has not begun yet; retry shortly")]
    EpochChanging { current: Epoch },
    #[error("the validator does not sign in epoch {current}: it is catching up, or is not in the committee")]
    NotSigning { current: Epoch },
    #[error("the transaction expired with epoch {last}; this is epoch {current}")]
    Expired { last: Epoch, current: Epoch },
    /// It may be behind: send it the certificate that made the object.
    #[error("object {id} is unknown at the version named")]
    Missing { id: ObjectId },
    /// `by` is `None` once pruned. If not `settled`, `by` has only run on the fast path here.
    #[error("object {key} is stale: it was already spent{}", .by.map(|by| format!(" by transaction {by}")).unwrap_or_default())]
    Spent { key: ObjectRef, by: Option<TxDigest>, settled: bool },
    #[error("object {id} is not owned, frozen or shared as the request says")]
    WrongKind { id: ObjectId },
    #[error("the inputs are over {limit} bytes together")]
    InputsTooLarge { limit: u64 },
    #[error("the witness does not satisfy the policy of object {id}")]
    Unauthorized { id: ObjectId },
    #[error("object {id} is not a coin of the native currency, so it cannot pay fees")]
    GasNotACoin { id: ObjectId },
    #[error("the gas coin holds {balance}, but {needed} is needed")]
    InsufficientGas { balance: Amount, needed: Amount },
    /// `rival` holds the first of `keys`. The rest are locked to other transactions too, though perhaps to dead ones.
    #[error("object {} is locked by transaction {}", .keys.first().map(ToString::to_string).unwrap_or_default(), .rival.transaction.digest())]
    Locked { keys: Vec<ObjectRef>, rival: Box<SignedTransaction> },
    #[error("object {id} can be unlocked by a third party in {retry_after_ms} ms")]
    TooEarly { id: ObjectId, retry_after_ms: u64 },
    #[error("unlock {other} is already waiting with this gas coin")]
    UnlockPending { other: UnlockDigest },
    #[error("it has not settled or is not in a certified checkpoint yet; retry shortly")]
    Pending,
    #[error("the validator knows nothing of it: it never arrived, or has been pruned")]
    Unknown,
    #[error("only the validator's operator may ask that")]
    NotOperator,
    /// Never sent: the asker's own transport answers so, instead of sending a request that the link cannot carry.
    #[error("the validator runs an older release, which speaks wire format {wire} and does not know this request")]
    Unsupported { wire: u32 },
    #[error("the validator is not one of a testnet, so its clock cannot be moved")]
    FixedClock,
}

impl From<Invalid> for Refusal {
    fn from(invalid: Invalid) -> Self {
        match invalid {
            Invalid::WrongEpoch { ours, .. } => Self::WrongEpoch { current: ours },
            other => Self::Invalid(other),
        }
    }
}
