//! Limits the work that each peer causes beyond reading its messages. Work is counted in bytes.

use cuttlefish_crypto::{Timestamp, ValidatorIndex};
use std::collections::BTreeMap;

/// The cost of looking up one key in storage, besides the bytes found.
pub(crate) const LOOKUP: usize = 1 << 10;
const BURST: u128 = 8 << 20;
const PER_MILLISECOND: u128 = BURST / 100;

/// For each peer, when its work so far will have been paid for, in units of the time that earns one byte.
#[derive(Default)]
pub(crate) struct Allowances(BTreeMap<ValidatorIndex, u128>);

impl Allowances {
    /// When the peer may next cause work.
    pub fn ready_at(&self, peer: ValidatorIndex) -> Timestamp {
        let paid_until = self.0.get(&peer).copied().unwrap_or(0);
        Timestamp(u64::try_from(paid_until.saturating_sub(BURST).div_ceil(PER_MILLISECOND)).unwrap_or(u64::MAX))
    }

    /// It may overdraw, so that work of any size can be done. The peer then waits that much longer.
    pub fn charge(&mut self, peer: ValidatorIndex, cost: usize, now: Timestamp) {
        let paid_until = self.0.entry(peer).or_default();
        *paid_until = (*paid_until).max(u128::from(now.0) * PER_MILLISECOND) + cost as u128;
    }

    /// Charges the peer unless it is overdrawn, and says whether to do the work.
    pub fn grant(&mut self, peer: ValidatorIndex, cost: usize, now: Timestamp) -> bool {
        if cost == 0 {
            return true;
        }
        if self.ready_at(peer) > now {
            return false;
        }
        self.charge(peer, cost, now);
        true
    }
}
