//! Keys and policies, and the decisions that spend with them safely.
//!
//! A [`Wallet`] is a folder of named accounts. A [`Keyring`] is what one party signs with, and a [`Spender`] uses
//! one to carry out an [`Intent`]; neither needs a folder. A [`Proposal`] gathers several parties' signatures.
//!
//! ```no_run
#![doc = include_str!("../../examples/recover.rs")]
//! ```

mod account;
mod authority;
mod describe;
mod equivocation;
mod error;
mod fate;
mod files;
mod folder;
mod gather;
mod governance;
mod intent;
mod journal;
mod keyring;
mod plan;
mod proof;
mod proposal;
mod session;
mod spender;
#[cfg(test)]
mod tests;
mod unlocking;

pub use account::Account;
pub use describe::{bytes_words, contents_words};
pub use error::WalletError;
pub use folder::{StoreError, Wallet};
pub use intent::{Intent, Purse};
pub use journal::InFlight;
pub use keyring::Keyring;
pub use plan::Plan;
pub use proof::{read_proof, write_proof};
pub use proposal::Proposal;
pub use session::now;
pub use spender::{Done, Freed, Notice, Spender, Standing, Submitted};

use files::WALLET_FORMAT;
use plan::Holdings;
