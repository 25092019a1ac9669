//! A validator's rules. Each core is synchronous, and has no socket, clock or randomness of its own,
//! so the validator process and the simulator run the same code. [`Step`] says how to drive one.
//!
//! Internal to Cuttlefish: any release may change it.
//!
//! ```text
//! client ─► ingress ─► lock manager ─► executor ─► checkpointer ◄─► peers
//!              │            └─► sequencer ─┘ ▲            ▲
//!              └─► queries        (consensus)└─── sync ───┘
//! ```
//!
//! No core imports another. They share the modules below them, `message` above all, and only `validator` knows them all.

mod ancestry;
mod ballots;
pub mod byzantine;
pub mod checkpointer;
mod context;
pub mod executor;
mod holds;
pub mod ingress;
mod item;
pub mod lock_manager;
mod message;
mod outbox;
mod overlay;
mod pages;
mod peer;
pub mod queries;
mod relay;
pub mod sequencer;
mod stage;
mod step;
pub mod store;
pub mod sync;
mod telemetry;
mod validator;
mod view;

pub use context::Settings;
pub use item::Item;
pub use message::{Message, Output, Role, Ticket};
pub use peer::{Peer, PeerMessage};
pub use relay::{MAX_RELAYED_LIST_BYTES, Relay, RelayedVote};
pub use step::{Core, Fault, Step};
pub use telemetry::{Counter, Gauge};
pub use validator::Cores;
pub use view::View;
