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
mod backlog;
mod clock;
mod error;
mod halt;
mod http;
mod hub;
mod metrics;
mod run;
mod store;
mod transport;

pub use cuttlefish_config::*;
pub use cuttlefish_cores as cores;
pub use error::NodeError;
pub use run::run;
pub use store::{RocksStore, copy_store, create_signing_store, restore_store};
