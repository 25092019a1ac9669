//! Sizes that every validator enforces, before it allocates or checks a signature.

pub const MAX_TRANSACTION_BYTES: usize = 128 << 10;
pub const MAX_INPUTS: usize = 2048;
pub const MAX_COMMANDS: usize = 1024;
pub const MAX_OBJECT_BYTES: usize = 256 << 10;
/// All owned and frozen inputs of one transaction together; they are in memory at once.
pub const MAX_INPUT_BYTES: usize = 4 << 20;
/// Shared objects can grow after the vote, so they are bounded by count.
pub const MAX_SHARED_INPUTS: usize = 16;
/// An event's topic, or the name of a currency, a type or a contract's function.
pub const MAX_NAME_BYTES: usize = 64;

/// These three keep a transaction with its effects under 1 MiB.
pub const MAX_CREATED_OBJECTS: usize = 1024;
pub const MAX_EVENTS: usize = 1024;
pub const MAX_EVENT_BYTES: usize = 256 << 10;
/// All objects and events that one transaction leaves behind.
pub const MAX_WRITTEN_BYTES: usize = 8 << 20;

pub const MAX_MODULE_BYTES: usize = 96 << 10;
/// Of 64 KiB each.
pub const MAX_MEMORY_PAGES: usize = 32;
pub const MAX_TABLE_ELEMENTS: usize = 4096;
pub const MAX_CALL_ARGUMENTS: usize = 16;
pub const MAX_CALL_DEPTH: usize = 256;
/// For all the contracts of one transaction, whatever its budget: no other transaction executes meanwhile.
pub const MAX_FUEL: u64 = 5_000_000;
pub const FUEL_PER_GAS: u64 = 10_000;
/// All that the contracts of one transaction write into objects, counting what they overwrite again.
pub const MAX_STORED_BYTES: usize = 1 << 20;
/// The words that come with a contract's abort code.
pub const MAX_REASON_BYTES: usize = 256;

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
