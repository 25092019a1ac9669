use crate::{ErrorCode, Finalized, Validator};
use cuttlefish_crypto::{Epoch, PublicKey};
use cuttlefish_protocol::{Invalid, ObjectRef, Refusal, SignedTransaction, TxDigest, rules::UnknownRules};
use std::fmt;

/// Why an operation did not finish.
///
/// Only [`Superseded`](Self::Superseded) from [`execute`](crate::Client::execute) proves that a transaction has not run
/// and never will. After any other error, send the same transaction again or unlock its inputs; a rebuilt one could pay
/// twice.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// Validators have signed other transactions on an input. An unlock frees it.
    #[error("{0}")]
    Locked(Box<Conflict>),
    /// Proved by final effects: another transaction spent an owned input, or a key of the unlock.
    /// After an unlock, `by` may be its replacement, and `key` may be none of the replacement's inputs.
    #[error("object {key} was already spent by transaction {}", .by.effects.transaction)]
    #[non_exhaustive]
    Superseded { key: ObjectRef, by: Box<Finalized> },
    /// Validators say that an input is spent, but cannot prove by what. This very transaction may have run.
    #[error("validators say that object {key} is stale, but none can prove what spent it")]
    #[non_exhaustive]
    Stale { key: ObjectRef, by: Option<TxDigest> },
    /// Validators that hold enough stake to block a quorum gave this same reason.
    #[error("the validators refused: {0}")]
    Refused(Refusal),
    /// The unlock or certificate names an epoch that is over, and a quorum knows no outcome. Make it again.
    #[error("its epoch is over; this is epoch {current}")]
    EpochEnded { current: Epoch },
    #[error("the validators know nothing of it: it never arrived, or has been pruned")]
    Unknown,
    /// Those in `not_signing` have said that they take no part in this epoch, as one that lost its store does.
    #[error("no quorum is reachable: {}", missing(.unreachable, .not_signing))]
    #[non_exhaustive]
    NoQuorum { unreachable: Vec<Validator>, not_signing: Vec<Validator> },
    /// A quorum was connected, but the time ran out. `refusals` are the last that each validator gave.
    #[error("timed out{}", holdups(.silent, .refusals))]
    #[non_exhaustive]
    TimedOut { silent: Vec<Validator>, refusals: Vec<(Validator, Refusal)> },
    /// A validator that was asked alone did not answer.
    #[error("the validator at {address} {cause}")]
    Unreachable { address: String, cause: String },
    /// A validator that was asked alone refused.
    #[error("the validator refused: {0}")]
    Declined(Refusal),
    #[error("the validator's answer does not fit the question")]
    BadAnswer,
    #[error("validator {0} is not in the committee")]
    NotAMember(PublicKey),
    #[error(transparent)]
    Invalid(#[from] Invalid),
    #[error("cannot open a socket: {0}")]
    Socket(String),
    #[error("the client has been closed")]
    Closed,
    /// The chain has moved on to rules with this number, which only a later release can check.
    #[error("{}", UnknownRules(*.0))]
    UnknownRules(u32),
    /// The validators are on another history of the chain. What this client has learnt may no longer hold, and all its calls
    /// fail. Load the testnet's folder again, with its `timeline.toml`, and make a new client.
    #[error("the testnet has been reverted to a snapshot; start again from its folder, whose timeline.toml is new")]
    Reverted,
}

impl Error {
    pub fn code(&self) -> ErrorCode {
        match self {
            Self::Locked(_) => ErrorCode::Locked,
            Self::NoQuorum { .. } => ErrorCode::NoQuorum,
            Self::TimedOut { .. } => ErrorCode::Timeout,
            Self::Refused(Refusal::InsufficientGas { .. }) => ErrorCode::InsufficientFunds,
            Self::Superseded { .. }
            | Self::Stale { .. }
            | Self::Refused(_)
            | Self::Declined(_)
            | Self::EpochEnded { .. }
            | Self::Invalid(_) => ErrorCode::Refused,
            Self::Unknown | Self::NotAMember(_) => ErrorCode::NotFound,
            Self::Unreachable { .. }
            | Self::BadAnswer
            | Self::Socket(_)
            | Self::Closed
            | Self::UnknownRules(_)
            | Self::Reverted => ErrorCode::Failed,
        }
    }
}

/// Who has signed what on a transaction's inputs. It is the validators' word.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Conflict {
    /// The inputs that some validator has locked to another transaction. Never empty.
    pub keys: Vec<ObjectRef>,
    pub rivals: Vec<Rival>,
    /// Those who signed our transaction.
    pub voters: Vec<Validator>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Rival {
    pub transaction: SignedTransaction,
    /// An input that both transactions spend.
    pub key: ObjectRef,
    pub validators: Vec<Validator>,
}

impl fmt::Display for Conflict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut previous = None;
        for Rival { transaction, key, validators } in &self.rivals {
            match previous.replace(key) {
                Some(previous) if previous == key => write!(f, ", and")?,
                Some(_) => write!(f, "; object {key} is locked")?,
                None => write!(f, "object {key} is locked")?,
            }
            let indices: Vec<_> = validators.iter().map(|validator| validator.index).collect();
            let plural = if indices.len() == 1 { "" } else { "s" };
            write!(f, " by transaction {} at validator{plural} {}", transaction.transaction.digest(), list(&indices))?;
        }
        Ok(())
    }
}

fn list(items: &[impl ToString]) -> String {
    items.iter().map(ToString::to_string).collect::<Vec<_>>().join(", ")
}

fn missing(unreachable: &[Validator], not_signing: &[Validator]) -> String {
    let kinds = [("no connection to", unreachable), ("not signing in this epoch:", not_signing)];
    let present = kinds.iter().filter(|(_, validators)| !validators.is_empty());
    present.map(|(kind, validators)| format!("{kind} {}", list(validators))).collect::<Vec<_>>().join("; ")
}

fn holdups(silent: &[Validator], refusals: &[(Validator, Refusal)]) -> String {
    let silence = (!silent.is_empty()).then(|| format!("; no answer from {}", list(silent)));
    let refusals = refusals.iter().map(|(validator, refusal)| format!("; {validator} said: {refusal}"));
    silence.into_iter().chain(refusals).collect()
}
