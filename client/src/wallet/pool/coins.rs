//! A pool's coins: which are free, which are in flight, and when to split one so that more can be.

use super::Source;
use crate::wallet::{
    Intent, Purse,
    planner::{Holdings, total},
};
use cuttlefish_protocol::{Amount, Object, TxDigest, execution::Execution};
use std::collections::{BTreeMap, BTreeSet};

/// How many transactions are in flight at most.
pub(super) const LANES: usize = 16;
/// Above the fee of a payment that travels alone.
const FEE_PER_ORDER: u64 = 20;
/// Above what it costs to merge a coin, in steps if need be.
const FEE_PER_COIN: u64 = 16;
/// A coin that pays fees is not worth making with less. It also covers making such coins, and merging them again.
const LEAST_GAS_COIN: Amount = Amount(10_000);
/// A new coin holds enough for this many transactions like the one that makes it.
const LEAST_USES: u64 = 4;

pub(super) struct Coins {
    source: Source,
    pub free: Holdings,
    /// What each transaction in flight gives back.
    change: BTreeMap<TxDigest, Vec<Object>>,
}

impl Coins {
    pub fn new(source: Source, free: Holdings) -> Self {
        Self { source, free, change: BTreeMap::new() }
    }

    /// Parallel transactions cost a little more, so they are for an account that can spare it. A parent, which every
    /// transaction names, rules them out.
    pub fn can_run_in_parallel(&self, orders: usize, sum: Amount) -> bool {
        let fees = Purse::native(self.source.payer);
        let all = || self.free.owned.iter().chain(self.change.values().flatten());
        let owed = if self.source.from == fees { sum } else { Amount::ZERO };
        let costs = Amount(FEE_PER_ORDER * orders as u64 + FEE_PER_COIN * all().count() as u64);
        self.free.parents.is_empty() && total(fees.amounts_in(all())) >= total([owed, costs, LEAST_GAS_COIN])
    }

    /// Has `intent` also split the largest coin of each purse that has too few for all the lanes.
    pub fn splitting(&self, mut intent: Intent) -> Intent {
        let fees = Purse::native(self.source.payer);
        for purse in intent.purses() {
            let floor = if purse == fees { LEAST_GAS_COIN } else { Amount(1) };
            let needed = intent.withdrawn_from(purse).saturating_add(floor);
            let all = self.free.owned.iter().chain(self.change.values().flatten());
            let lacking = LANES.saturating_sub(purse.amounts_in(all).filter(|amount| *amount >= needed).count());
            let spare = purse.amounts_in(&self.free.owned).max().unwrap_or_default().saturating_sub(needed).0;
            let parts = (spare / needed.0.saturating_mul(LEAST_USES)).min(lacking as u64 + 1);
            for _ in 1..parts {
                intent.coin(purse, Amount(spare / parts));
            }
        }
        intent
    }

    /// Sets aside the inputs of a transaction that is about to be sent.
    pub fn lend(&mut self, trial: Execution) {
        self.free.apply(&trial);
        let inputs: BTreeSet<_> = trial.consumed.iter().map(|object| object.id).collect();
        self.free.owned.retain(|coin| !inputs.contains(&coin.id));
        let purses = [self.source.from, Purse::native(self.source.payer)];
        let is_ours = |coin: &Object| purses.iter().any(|purse| purse.amount_in(coin).is_some());
        self.change.insert(trial.effects.transaction, trial.written.into_iter().filter(is_ours).collect());
    }

    /// Takes back the change of a transaction that has run. Says whether it was one that these coins were lent to.
    pub fn take_back(&mut self, transaction: TxDigest) -> bool {
        let Some(change) = self.change.remove(&transaction) else { return false };
        self.free.owned.extend(change);
        true
    }
}
