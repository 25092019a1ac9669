//! The API's JSON. These types are apart from the ledger's, so that neither changes by accident with the other.

mod checkpoint;
mod command;
mod effects;
mod fields;
mod object;
mod proof;
mod scalars;
mod transaction;
mod unlock;

pub use checkpoint::{Checkpoint, Entry, Member};
pub use command::Command;
pub use effects::{Effects, Event, Finalized, Path};
pub(crate) use fields::nameable;
pub use fields::{Description, Field, Nameable, Namer};
pub use object::{Object, Reference};
pub use proof::{Proof, indices};
pub use scalars::{Decimal, Hex, Id};
pub use transaction::{NoOp, SignedTransaction, Transaction, Witness};
pub use unlock::{Receipt, Unlocked};
