//! What one gateway takes on. `/v1/network` and `docs/api.md` state these.

use std::time::Duration;

/// Holds the largest unlock, in hex.
pub const BODY_BYTES: usize = 3 << 20;
pub const PAGE_ITEMS: usize = 200;
pub const DEFAULT_PAGE_ITEMS: usize = 50;
/// A page ends early once its items take this much BCS.
pub const PAGE_BYTES: usize = 1 << 20;
pub const REQUESTS_IN_FLIGHT: usize = 256;
pub const CONNECTIONS: usize = 768;
pub const STREAMS: usize = 64;
/// A body needs one of the places for large uploads once it is over this size.
pub const SMALL_BODY_BYTES: usize = 64 << 10;
pub const LARGE_UPLOADS: usize = 64;

/// How long a client may take over a request's head, or pause in sending a body or in reading an answer.
pub const PATIENCE: Duration = Duration::from_secs(10);
/// A body that comes more slowly than this uses that patience up.
pub const UPLOAD_BYTES_PER_SECOND: u32 = 4 << 10;
/// A stream that has run this long gives up its place when there is none for a newcomer.
pub const STREAM_TURN: Duration = Duration::from_secs(15);

pub const REQUESTS: Rate = Rate { per_second: 500, burst: 1000 };
pub const FAUCET: Rate = Rate { per_second: 20, burst: 200 };

/// For each client address.
#[derive(Clone, Copy, serde::Serialize, utoipa::ToSchema)]
pub struct Rate {
    pub per_second: u32,
    pub burst: u32,
}
