//! The core through its public API: single validators fed by hand, and whole committees in virtual time.

mod byzantine;
mod commit_rule;
mod encodings;
mod faults;
mod fixtures;
mod latency;
mod limits;
mod network;
#[cfg(feature = "planted-faults")]
mod planted;
mod progress;
mod voting;
