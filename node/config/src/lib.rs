//! What another program needs to set a validator up and watch it: its settings, its key file and its health.
//!
//! Internal to Cuttlefish: any release may change it. It is apart from the validator so that its users do not compile
//! RocksDB.

mod config;
mod error;
mod files;
mod health;

pub use config::{Config, Limits, Testing};
pub use cuttlefish_cores::{Peer, byzantine::Behaviour};
pub use error::ConfigError;
pub use files::{generate_keys, read_genesis, read_key_file, read_timeline, write_key_file};
pub use health::{Health, LinkProbe};
