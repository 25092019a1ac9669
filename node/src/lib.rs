//! The Cuttlefish validator as a process: its [`cores`] on RocksDB and QUIC, each in an actor.
//!
//! Internal to Cuttlefish: any release may change it.
//!
//! ```text
//! client ─► transport ─► admission ─► ingress ─► other cores ─► store
//!            ▲   │                                 ▲    │
//! peer ◄─────┤   └──────────── mailboxes ──────────┘    │ after the write
//!            └──────────────────────────────────────────┘
//! ```
//!
//! No rule of the protocol lives here. This crate decides only what is taken on, and when a core takes a step.

mod actors;
mod admission;
mod clock;
mod config;
mod error;
mod files;
mod halt;
mod http;
mod hub;
mod metrics;
mod run;
mod store;
mod transport;

pub use config::{Config, Limits, Testing};
pub use cuttlefish_cores::{self as cores, Peer, byzantine::Behaviour};
pub use error::NodeError;
pub use files::{generate_keys, read_genesis, read_key_file, write_key_file};
pub use http::Health;
pub use run::run;
pub use store::{RocksStore, create_signing_store};
