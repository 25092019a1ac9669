use crate::messages::ITEM_OVERHEAD;
use cuttlefish_crypto::{Committee, Scheme};
use std::time::Duration;

const MIB: usize = 1 << 20;
/// More than the largest certificate.
const CERTIFICATE_ROOM: usize = 32 << 10;

/// A committee of this size runs Ed25519 rounds at `background_round`, however light the load.
const SMALL_COMMITTEE: u32 = 4;
/// How many times further apart rounds are at a light load, if they are signed with BLS.
const BLS_SLOWDOWN: u32 = 5;

/// The first five must be the same at every validator for the whole epoch. The rest is local.
#[derive(Debug, Clone)]
pub struct Parameters {
    /// A vertex this many rounds (at least 2) behind the last committed anchor is never ordered.
    pub gc_depth: u64,
    /// No encoded message exceeds this by more than 64 KiB.
    pub max_item_bytes: usize,
    /// How many rounds back a weak link may point. With a limit, we also link every vertex that we hold, with or
    /// without batches, so that peers see it while it is little to fetch.
    pub max_link_age: Option<u64>,
    /// Leaders take turns by stake, under a third of the stake sits out, and a leader that keeps rounds waiting uses up
    /// its `leader_timeout`. Otherwise turns go by index, anyone may sit out, and every turn has the whole timeout.
    pub fair_leaders: bool,
    /// The first anchor after an idle spell has its time from before the spell. Either it orders its own items in a
    /// commit marked stale, or it leaves them to the next anchor.
    pub stale_commits: bool,
    /// How long a round waits for a connected leader. Grows while anchors keep failing.
    pub leader_timeout: Duration,
    /// The least time between rounds while only background items or demand are pending.
    pub background_round: Duration,
    /// The most. Committees whose rounds are dear space them further apart while the load is light.
    pub max_background_round: Duration,
    /// The load is light until a validator has its share of this many bytes for its next header.
    pub light_load_bytes: usize,
    /// Once demand has lasted this long, rounds run as if the load were not light.
    pub demand_patience: Duration,
    /// The least time between rounds under sustained urgent load. A short burst is not held back.
    pub min_round: Duration,
    /// The first pause before a request or header is sent again.
    pub retry_interval: Duration,
    /// How often peers are told where we stand.
    pub status_interval: Duration,
    /// The size at which a batch is spread without waiting for the next header.
    pub batch_bytes: usize,
    /// The size at which a page of history is full; at most 2 MiB.
    pub page_bytes: usize,
    /// Own unordered bytes at which background items are refused. Urgent ones get half as much again.
    pub max_pending_bytes: usize,
    /// Committees up to this size send urgent votes to everyone: a round takes two delays, not three.
    pub vote_broadcast_limit: usize,
}

impl Default for Parameters {
    fn default() -> Self {
        Self {
            gc_depth: 200,
            max_item_bytes: 16 * MIB,
            max_link_age: Some(200),
            fair_leaders: true,
            stale_commits: true,
            leader_timeout: Duration::from_millis(500),
            background_round: Duration::from_millis(50),
            max_background_round: Duration::from_millis(750),
            light_load_bytes: MIB / 2,
            demand_patience: Duration::from_millis(500),
            min_round: Duration::from_millis(10),
            retry_interval: Duration::from_millis(250),
            status_interval: Duration::from_secs(1),
            batch_bytes: MIB / 4,
            page_bytes: 2 * MIB,
            max_pending_bytes: 16 * MIB,
            vote_broadcast_limit: 10,
        }
    }
}

impl Parameters {
    pub(crate) fn max_batch_bytes(&self) -> usize {
        self.max_item_bytes.saturating_add(ITEM_OVERHEAD)
    }

    /// For all batches of one header.
    pub(crate) fn max_payload_bytes(&self) -> usize {
        self.max_batch_bytes().max(4 * MIB)
    }

    /// For one author's batches that no vote covers yet.
    pub(crate) fn max_inbox_bytes(&self) -> usize {
        self.max_payload_bytes().saturating_add(4 * MIB)
    }

    /// No peer's pages may be larger, whatever its `page_bytes`.
    pub(crate) fn max_page_bytes(&self) -> usize {
        self.max_item_bytes.min(2 * MIB) + CERTIFICATE_ROOM
    }

    pub(crate) fn own_page_bytes(&self) -> usize {
        self.max_page_bytes().min(self.page_bytes.saturating_add(CERTIFICATE_ROOM))
    }

    /// The time between background rounds at a light load. In a round, each validator checks a quorum's signatures for
    /// each member, so its cost grows with the square of the committee.
    pub(crate) fn light_round(&self, committee: &Committee) -> Duration {
        let slowdown = if committee.scheme() == Scheme::Bls { BLS_SLOWDOWN } else { 1 };
        let cost = slowdown * (committee.size() as u32).pow(2);
        (self.background_round.saturating_mul(cost) / SMALL_COMMITTEE.pow(2)).min(self.max_background_round)
    }

    /// How long something that we lack may be merely late.
    pub(crate) fn fetch_delay(&self) -> Duration {
        (self.retry_interval / 5).max(Duration::from_millis(1))
    }

    /// For a page of history to arrive, and for one peer's turn to supply them.
    pub(crate) fn page_timeout(&self) -> Duration {
        self.backoff(4)
    }

    pub(crate) fn backoff(&self, attempts: u32) -> Duration {
        self.retry_interval.max(Duration::from_millis(1)).saturating_mul(attempts.clamp(1, 4))
    }
}
