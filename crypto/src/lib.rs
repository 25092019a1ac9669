//! What the ledger and the consensus both stand on: one canonical encoding, tagged digests, keys,
//! stake-weighted committees and their signatures. Nothing here does I/O, reads a clock or draws randomness.

mod byte_array;
mod committee;
mod digest;
pub mod encoding;
mod keys;
mod memo;
pub mod merkle;
mod signature;
mod signers;
mod time;
mod verifier;
mod weak_keys;

pub use byte_array::{HexError, fixed_bytes};
pub use committee::{ChainId, Committee, Epoch, MAX_VALIDATORS, Member, Roster, RosterError, Scheme, Stake};
pub use digest::Digest;
pub use keys::{BlsPublicKey, BlsSignature, PublicKey, SecretKey, Signature, ValidatorKeys};
pub use signature::CommitteeSignature;
pub use signers::{Signers, ValidatorIndex};
pub use time::Timestamp;
pub use verifier::{SignatureError, Verifier};
pub use weak_keys::KeyFlaw;

// Public only for Cuttlefish's other crates.
#[doc(hidden)]
pub use {
    ::serde,
    committee::is_host_and_port,
    keys::verify_each,
    memo::remember_checks,
    signature::{Payload, Signer},
};
