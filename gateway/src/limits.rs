//! What one gateway takes on. `/v1/network` and `docs/api.md` state these.

/// Holds the largest unlock, in hex.
pub const BODY_BYTES: usize = 3 << 20;
pub const PAGE_ITEMS: usize = 200;
pub const DEFAULT_PAGE_ITEMS: usize = 50;
/// A page ends early once its items take this much BCS.
pub const PAGE_BYTES: usize = 1 << 20;
pub const REQUESTS_IN_FLIGHT: usize = 256;
pub const CONNECTIONS: usize = 768;
pub const STREAMS: usize = 64;

pub const REQUESTS: Rate = Rate { per_second: 500, burst: 1000 };
pub const FAUCET: Rate = Rate { per_second: 20, burst: 200 };

/// For each client address.
#[derive(Clone, Copy, serde::Serialize, utoipa::ToSchema)]
pub struct Rate {
    pub per_second: u32,
    pub burst: u32,
}
