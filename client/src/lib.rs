//! The Cuttlefish SDK: quorum driver, wallet, light client, audit and load generator.
//!
//! A [`Client`] talks to every validator of a network, and trusts only its genesis.
//!
//! ```no_run
//! use cuttlefish_client::{Client, NetworkConfig, TransactionBuilder};
//! use cuttlefish_crypto::SecretKey;
//! use cuttlefish_protocol::{Address, Amount, SignedTransaction};
//!
//! # async fn pay(key: SecretKey, bob: Address) -> Result<(), Box<dyn std::error::Error>> {
//! let client = Client::connect(NetworkConfig::load(".cuttlefish")?)?;
//! let objects = client.owned(Address::of_key(key.public())).await?;
//! let coin = objects.iter().find(|object| object.coin().is_some()).ok_or("no coin")?;
//!
//! let mut builder = TransactionBuilder::new(client.chain(), coin);
//! builder.pay(builder.gas(), Amount(100), bob);
//! let finalized = client.execute(SignedTransaction::new(builder.build()?, [&key])).await?;
//!
//! println!("{:?} on the {} path", finalized.effects.status, finalized.path);
//! client.close().await;
//! # Ok(())
//! # }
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
mod finality;
pub mod wallet;

pub use builder::{TransactionBuilder, dry_run};
pub use client::{Client, Survey, ValidatorLink};
pub use code::ErrorCode;
pub use committees::{Committees, Validator};
pub use config::{ConfigError, NetworkConfig};
pub use driver::Page;
pub use error::{Conflict, Error, Rival};
pub use finality::{Finality, Finalized, Path, Unlocked};
