//! The Cuttlefish SDK: client, wallet, light client and audit.
//!
//! A [`Client`] talks to every validator of a network, and trusts only its genesis. The ledger's types are in
//! [`protocol`], and its keys in [`crypto`]. What this reference does not show is internal, and any release may change it.
//!
//! ```no_run
#![doc = include_str!("../examples/pay.rs")]
//! ```

pub mod audit;
mod builder;
mod client;
mod code;
mod committees;
mod config;
#[doc(hidden)]
pub mod description;
mod destination;
#[doc(hidden)]
pub mod driver;
mod error;
#[doc(hidden)]
pub mod files;
mod finality;
#[doc(hidden)]
pub mod host;
#[doc(hidden)]
pub mod sheet;
pub mod wallet;

pub use cuttlefish_crypto as crypto;
pub use cuttlefish_protocol as protocol;

pub use builder::{TransactionBuilder, dry_run};
#[doc(hidden)]
pub use client::Readiness;
pub use client::{Balance, Client, HistoryCursor, HistoryItem, HistoryPage, Survey, ValidatorLink};
pub use code::ErrorCode;
pub use committees::{Committees, Validator};
pub use config::{ConfigError, NetworkConfig};
#[doc(inline)]
pub use driver::{Lie, Page};
pub use error::{Conflict, Error, Rival};
pub use finality::{Finality, Finalized, Path, Unlocked};
