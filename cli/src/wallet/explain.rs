//! Puts names into the wallet's errors, and adds the next command to type.

use super::{authority::Stuck, book::Book};
use crate::{
    context::Context,
    error::{code, failure},
};
use cuttlefish_client::{
    Error, ErrorCode,
    wallet::{StoreError, WalletError},
};
use cuttlefish_protocol::{Abort, Amount, Refusal, document::DocumentError};

pub const NOTHING_WAS_SENT: &str = "nothing was sent";

pub fn with_next_step(error: anyhow::Error, context: &Context) -> anyhow::Error {
    let book = Book::open(context).unwrap_or_default();
    let explainer = Explainer { context, book: &book };
    let message = None
        .or_else(|| explainer.wallet(error.downcast_ref()?))
        .or_else(|| explainer.store(error.downcast_ref()?))
        .or_else(|| explainer.network(error.downcast_ref()?));
    message.map(|message| failure(code(&error), message)).unwrap_or(error)
}

/// Only the command knows whose unlock would free a locked object. `party` is what follows `--from`.
pub fn with_unlock_command(error: WalletError, context: &Context, party: &str) -> anyhow::Error {
    let WalletError::Network(Error::Locked(conflict)) = &error else { return error.into() };
    let ids: Vec<_> = conflict.keys.iter().map(|key| key.id.to_string()).collect();
    let unlock = context.command(format_args!("unlock {} --from {party}", ids.join(" ")));
    failure(ErrorCode::Locked, format!("{conflict}; free it with `{unlock}`"))
}

/// Whether the `testnet` commands work on this folder.
pub fn is_testnet(context: &Context) -> bool {
    context.dir.join("testnet.toml").exists()
}

/// The advice for when too few validators answer.
pub fn check_validators(context: &Context) -> String {
    if is_testnet(context) {
        format!("see `{}`", context.command("testnet status"))
    } else {
        "check that the validators run, and that UDP reaches them".into()
    }
}

struct Explainer<'a> {
    context: &'a Context,
    book: &'a Book,
}

impl Explainer<'_> {
    fn wallet(&self, error: &WalletError) -> Option<String> {
        Some(match error {
            WalletError::Store(cause) => self.store(cause)?,
            WalletError::Network(cause) => self.network(cause)?,
            WalletError::Undecided { transaction, .. } | WalletError::RanLongAgo(transaction)
                if error.in_doubt().is_some() =>
            {
                let forget = self.type_in(format!("wallet forget {transaction}"));
                format!(
                    "{error}; the wallet keeps it and pays nothing more; to pay again all the same, first run {forget}"
                )
            }
            WalletError::Undecided { transaction, .. } => {
                let (resume, look) = (self.type_in("wallet resume"), self.type_in(format!("tx {transaction}")));
                format!("{error}; see {look}, or run the same command or {resume} to settle it")
            }
            WalletError::CoinsTooSmall { holder, largest, fee } => format!(
                "insufficient funds: the fee of {fee} has to come from one coin, but the largest of {} holds {largest}, and \
                merging cannot make it enough; {NOTHING_WAS_SENT}; have another account pay the fee with --sponsor",
                self.book.name(*holder)
            ),
            WalletError::KeyReused => {
                format!("{error}; {NOTHING_WAS_SENT}; repeat that order exactly, or choose a new --key")
            }
            WalletError::InsufficientFunds { purse, needed, available, blocked } => {
                let holder = self.book.name(purse.holder);
                let (what, fee) = match purse.currency {
                    Some(currency) => (format!(" of currency {currency}"), ""),
                    None => (String::new(), ", fees included"),
                };
                let blocked = if *blocked > Amount::ZERO {
                    format!(" (its issuer has blocked {blocked} more)")
                } else {
                    String::new()
                };
                let look = self.type_in(format!("objects {holder}"));
                format!(
                    "insufficient funds: {holder} has {available}{what} to spend{blocked}, but needs {needed}{fee}; nothing was sent; see {look}"
                )
            }
            WalletError::Unauthorized(object) => Stuck::acting(self.context, self.book).refusal(object),
            WalletError::NoObject(_) => format!("{error}; list an account's with {}", self.type_in("objects ACCOUNT")),
            WalletError::WouldAbort(Abort::OutOfGas { .. }) => format!("{error}; raise --budget, or leave it out"),
            WalletError::Dead { by, .. } => {
                format!("{error}; see {}, and build a new one", self.type_in(format!("tx {by}")))
            }
            WalletError::NothingToSign => {
                format!(
                    "{error}; if an owner is a policy, add it first with {}",
                    self.type_in("wallet import NAME FILE")
                )
            }
            WalletError::Busy(account) => {
                format!(
                    "another process kept {} busy until the time ran out; nothing was sent; raise --timeout",
                    self.book.name(*account)
                )
            }
            _ => return None,
        })
    }

    fn store(&self, error: &StoreError) -> Option<String> {
        Some(match error {
            StoreError::UnknownAccount(_) | StoreError::NoSecretKey(_) | StoreError::NameTaken(_) => {
                format!("{error}; see {}", self.type_in("wallet list"))
            }
            StoreError::Document {
                path,
                cause: DocumentError::Syntax(_) | DocumentError::NoFormat { .. } | DocumentError::Encoding { .. },
            } if path.starts_with(self.context.wallet_folder().join("journal")) => {
                format!("{error}; restore it from a backup, or move it away and lose its guard against paying twice")
            }
            StoreError::FileExists(_) => format!("{error}; choose another file name"),
            _ => return None,
        })
    }

    fn network(&self, error: &Error) -> Option<String> {
        Some(match error {
            Error::NoQuorum { .. } | Error::TimedOut { .. } => format!("{error}; {}", check_validators(self.context)),
            Error::Refused(Refusal::TooEarly { .. }) => format!("{error}; run it again then, or raise --timeout"),
            // The object may be gone by now.
            Error::Superseded { by, .. } => {
                format!("{error}; see {}", self.type_in(format!("tx {}", by.effects.transaction)))
            }
            _ => return None,
        })
    }

    fn type_in(&self, arguments: impl std::fmt::Display) -> String {
        format!("`{}`", self.context.command(arguments))
    }
}
