//! Where a test network's validators and clients are, and what lies between them.
//!
//! Internal to Cuttlefish: any release may change it, except the types that `cuttlefish-testnet` exports.
//!
//! A [`Geography`] is one file, which every process of the network reads. Each gives its endpoint a [`Follower`], and so
//! takes up a change of the file while it runs.

mod follower;
mod geography;
mod matrix;
mod rule;
#[cfg(test)]
mod tests;

pub use cuttlefish_network::Conditions;
pub use follower::{Follower, REREAD_AFTER, Whereabouts};
pub use geography::{Geography, Seat, Site};
pub use matrix::Matrix;
pub use rule::{Bandwidth, LinkRule, Place};
