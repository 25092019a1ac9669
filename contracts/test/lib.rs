//! Tests a contract's built module against the executor that validators run.
//!
//! This library holds none of the ledger's rules. Each [`Ledger`] starts the installed `cuttlefish` program, which
//! keeps the objects in memory and runs the transactions.
//!
//! ```no_run
//! use cuttlefish_test::Ledger;
//!
//! let mut ledger = Ledger::new();
//! let alice = ledger.account("alice");
//! let [jar] = ledger.call(alice, "open").argument(alice).succeeds().created();
//! ledger.call(alice, "deposit").object(jar).coin(25).succeeds();
//! assert_eq!(ledger.held_by(jar), 25);
//! ```
#![forbid(unsafe_code)]

mod call;
mod ledger;
mod outcome;
mod sandbox;
mod wire;

pub use call::Call;
pub use ledger::{Ledger, Owner};
pub use outcome::Outcome;
