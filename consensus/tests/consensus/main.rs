//! The core through its public API: single validators fed by hand, and whole committees in virtual time.

mod byzantine;
mod commit_rule;
mod costs;
mod encodings;
mod faults;
mod fetching;
mod fixtures;
mod latency;
mod leaders;
mod limits;
mod network;
mod pace;
#[cfg(feature = "planted-faults")]
mod planted;
mod progress;
mod stalls;
mod voting;
