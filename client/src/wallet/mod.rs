//! Keys and policies, and the decisions that spend with them safely.
//!
//! A [`Wallet`] is a folder of named accounts. A [`Keyring`] is what one party signs with, and a [`Spender`] uses
//! one to carry out an [`Intent`]; neither needs a folder. A [`Pool`] makes many payments at once from one account.
//! A [`Proposal`] gathers several parties' signatures.
//!
//! ```no_run
#![doc = include_str!("../../examples/recover.rs")]
//! ```

mod account;
mod authority;
mod describe;
pub(crate) mod disk;
mod equivocation;
mod error;
mod evidence;
mod fate;
mod files;
mod folder;
mod gather;
mod governance;
mod intent;
mod journal;
mod keyring;
mod planner;
mod pool;
mod proof;
mod proposal;
mod recipients;
mod recovery;
mod reservations;
mod session;
mod spender;
#[cfg(test)]
mod tests;
mod unlocking;

pub use account::Account;
pub use describe::{bytes_words, contents_words};
pub use error::WalletError;
pub use folder::{Inventory, StoreError, Wallet, spelled_out};
pub use intent::{Intent, Purse};
pub use journal::{InFlight, MAX_KEY_BYTES};
pub use keyring::Keyring;
pub use planner::Plan;
pub use pool::{Paid, Payment, PaymentList, PaymentResult, Pool};
pub use proof::{read_proof, write_proof};
pub use proposal::Proposal;
pub use recipients::{NotAnAddress, Recipients};
pub use reservations::Reservations;
pub use session::now;
pub use spender::{Done, Freed, Notice, Spender, Standing, Submitted, Unreported};

use files::WALLET_FORMAT;
