//! Cuttlefish networks on this machine, for tests. Each validator is a process of the `cuttlefish` program.
//!
//! A [`Throwaway`] is a network with funded accounts that lasts until it is dropped. A [`Testnet`] is the network in a
//! folder, which outlives the program that started it. Both can be broken on purpose, saved and reverted, and their
//! clocks moved.
//!
//! ```no_run
#![doc = include_str!("../examples/throwaway.rs")]
//! ```

mod attendance;
mod clock;
mod committee;
mod context;
mod daemon;
mod epochs;
mod error;
mod files;
mod folder;
mod gateway;
mod genesis;
mod geography;
mod http;
mod manifest;
mod partition;
mod ports;
mod process;
mod program;
mod prometheus;
mod rehearsal;
mod settings;
mod snapshots;
mod status;
mod testnet;
mod throwaway;
mod up;
mod upgrade;
mod validator;

pub use cuttlefish_client as client;

pub use context::Options;
pub use cuttlefish_config::Behaviour;
pub use cuttlefish_geography::{Bandwidth, LinkRule, Place};
pub use error::{Error, Result};
pub use geography::{Latency, MeasuredLink};
pub use settings::{Funding, Misbehaviour, Settings};
pub use snapshots::Snapshot;
pub use status::{Status, ValidatorStatus};
pub use testnet::Testnet;
pub use throwaway::Throwaway;

/// What only the `cuttlefish` program needs. Any release may change it.
#[doc(hidden)]
pub mod internal {
    pub use crate::{
        attendance::{Attendance, watch},
        daemon::settle_in,
        files::{quoted, shown},
        folder::{join_geography, join_timeline, require_startable, require_usable},
        genesis::{
            Hosts,
            layout::{CONFIG_FILE, validator_folder},
        },
        http::{agent, chain_at},
        process::Process,
        settings::{DEFAULT_STAKE, DEFAULT_VALIDATORS},
    };
    pub use cuttlefish_geography::Geography;
}
