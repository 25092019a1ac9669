//! Which history a testnet is on, and how far its clock has been moved. Validators and clients read it from one file.

use crate::document::{DocumentError, parse_toml};
use cuttlefish_crypto::{ChainId, Timestamp};
use serde::Deserialize;

const FORMAT: u32 = 1;
/// This many bytes of a link's greeting are the chain's own on every timeline.
const CHAIN_PART: usize = 24;

/// The default is that of a network that was never reverted, and whose clock was never moved.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Timeline {
    /// Each revert draws a new one.
    pub id: i64,
    /// What to add to the system's clock.
    pub clock_offset_ms: i64,
}

impl Timeline {
    pub const FILE: &'static str = "timeline.toml";

    pub fn from_file_bytes(bytes: &[u8]) -> Result<Self, DocumentError> {
        #[derive(Deserialize)]
        #[serde(deny_unknown_fields)]
        struct File {
            #[serde(rename = "format")]
            _format: u32,
            id: i64,
            clock_offset_ms: i64,
        }
        let File { id, clock_offset_ms, .. } = parse_toml(bytes, "timeline", FORMAT)?;
        Ok(Self { id, clock_offset_ms })
    }

    pub fn to_toml(self) -> String {
        format!("format = {FORMAT}\nid = {}\nclock_offset_ms = {}\n", self.id, self.clock_offset_ms)
    }

    /// The network's time when the system's is `now`.
    pub fn time_at(self, now: Timestamp) -> Timestamp {
        Timestamp(now.0.saturating_add_signed(self.clock_offset_ms))
    }

    /// What both ends of a link must present. A reverted validator has forgotten its promises, so nobody who knows
    /// another history of the chain may talk to it.
    pub fn greeting(self, chain: ChainId) -> [u8; 32] {
        let mut greeting = chain.0;
        for (byte, mask) in greeting[CHAIN_PART..].iter_mut().zip(self.id.to_be_bytes()) {
            *byte ^= mask;
        }
        greeting
    }

    /// Whether two greetings are of one chain.
    pub fn share_a_chain(left: &[u8; 32], right: &[u8; 32]) -> bool {
        left[..CHAIN_PART] == right[..CHAIN_PART]
    }
}
