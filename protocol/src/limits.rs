//! Sizes that every validator enforces, before it allocates or checks a signature.

pub const MAX_TRANSACTION_BYTES: usize = 128 << 10;
pub const MAX_INPUTS: usize = 2048;
pub const MAX_COMMANDS: usize = 1024;
pub const MAX_OBJECT_BYTES: usize = 256 << 10;
/// All owned and frozen inputs of one transaction together; they are in memory at once.
pub const MAX_INPUT_BYTES: usize = 4 << 20;
/// Shared objects can grow after the vote, so they are bounded by count.
pub const MAX_SHARED_INPUTS: usize = 16;
/// An event's topic, or a currency's name.
pub const MAX_NAME_BYTES: usize = 64;

pub const MAX_POLICY_DEPTH: usize = 16;
pub const MAX_REVEALED_NODES: usize = 256;
pub const MAX_WITNESS_BYTES: usize = 256 << 10;
/// In one transaction, or in one unlock with all that is attached to it.
pub const MAX_SIGNATURES: usize = 2048;
pub const MAX_EVENT_PROOFS: usize = 4;
pub const MAX_COMMITTEE_CHANGES: usize = 64;

pub const MAX_UNLOCK_KEYS: usize = 64;
/// An unlock request with its witnesses and attached transactions.
pub const MAX_UNLOCK_BYTES: usize = 1 << 20;
/// Validators that lag may each list another, since dead, certificate for one key.
pub const MAX_CARRIED_CERTIFICATES: usize = 4 * MAX_UNLOCK_KEYS;
/// Holds an unlock that carries a largest certificate for each of its keys, at the largest committee.
pub const MAX_ITEM_BYTES: usize = 16 << 20;

/// A checkpoint is cut as soon as it reaches either of these.
pub const MAX_CHECKPOINT_ENTRIES: usize = 4096;
pub const CHECKPOINT_BYTES: usize = 4 << 20;
