//! Runs whole networks in one thread and in virtual time: the validator's own cores and the SDK's own driver and wallet, against
//! a faulty network, faulty disks, Byzantine validators and Byzantine clients. One seed fixes everything.
//!
//! Internal to Cuttlefish: any release may change it.
//!
//! A run has two parts. First things go wrong. Then the network heals, the Byzantine validators stay, and the run must
//! make progress. A monitor watches all that honest validators write and sign, and checks each [`Invariant`].
//!
//! ```
//! use cuttlefish_simulator::{Options, simulate};
//!
//! let run = simulate(7, Options::default(), None);
//! assert_eq!(run.violation, None);
//! ```

mod agenda;
mod campaign;
mod cast;
mod clients;
mod coverage;
mod dice;
mod environment;
mod monitor;
mod network;
mod node;
mod ordeal;
pub mod scale;
mod scenario;
mod siege;
mod traitor;
mod violation;
mod wallets;
mod world;

pub use campaign::{Campaign, Failure, Options, Run, search, simulate};
pub use coverage::Coverage;
pub use violation::{Invariant, Violation};
