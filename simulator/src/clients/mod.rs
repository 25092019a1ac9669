//! The workload. Honest and hostile clients fight over the same three coins, as the wallets of one careless user would.

mod collusion;
mod conditions;
mod contracts;
mod forgery;
mod honest;
mod hostile;
mod plots;
mod props;
mod sizes;

pub use honest::{Client, Goal};
pub use hostile::{Hostile, Move};
pub use props::Props;
