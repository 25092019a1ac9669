//! The Cuttlefish SDK: quorum driver, wallet, light client, audit and load generator.
//!
//! A [`Client`] talks to every validator of a network, and trusts only its genesis.
//!
//! ```no_run
#![doc = include_str!("../examples/pay.rs")]
//! ```

pub mod audit;
pub mod bench;
mod builder;
mod client;
mod code;
mod committees;
mod config;
pub mod driver;
mod error;
mod files;
mod finality;
pub mod wallet;

pub use builder::{TransactionBuilder, dry_run};
pub use client::{Balance, Client, Survey, ValidatorLink};
pub use code::ErrorCode;
pub use committees::{Committees, Validator};
pub use config::{ConfigError, NetworkConfig};
pub use driver::Page;
pub use error::{Conflict, Error, Rival};
pub use finality::{Finality, Finalized, Path, Unlocked};
