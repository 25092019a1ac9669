//! The coins of one purse, as the planner sees them.

use crate::wallet::{Intent, Purse, WalletError};
use cuttlefish_protocol::{Amount, Contents, Object, ObjectId, execution::Execution};
use std::{cmp::Reverse, collections::BTreeSet};

/// The objects that an intent can draw on.
#[derive(Debug, Clone, Default)]
pub(in crate::wallet) struct Holdings {
    /// Those that the intent names, in its order.
    pub named: Vec<Object>,
    /// Those that must come along, for the others to open.
    pub parents: Vec<Object>,
    /// Those of `named` that coins need in order to open, so that a merge brings them along too.
    pub named_parents: BTreeSet<ObjectId>,
    /// The coins of the payer, and of the accounts that it withdraws from.
    pub owned: Vec<Object>,
}

/// One purse's coins that can be spent, largest first.
pub(super) struct Stock {
    pub purse: Purse,
    pub coins: Vec<Object>,
    /// What the first 0, 1, 2... of them hold together.
    sums: Vec<Amount>,
    blocked: Amount,
}

impl Purse {
    /// The purse that a coin is in, and its balance.
    pub fn of(object: &Object) -> Option<(Self, Amount)> {
        let (currency, amount) = match object.contents {
            Contents::Coin(amount) => (None, amount),
            Contents::RegulatedCoin(coin) => (Some(coin.currency), coin.amount),
            _ => return None,
        };
        Some((Self { holder: object.holder()?, currency }, amount))
    }

    pub(in crate::wallet) fn amount_in(self, object: &Object) -> Option<Amount> {
        Self::of(object).filter(|(purse, _)| *purse == self).map(|(_, amount)| amount)
    }

    /// What each of its coins among `objects` holds, but for those that their issuer has blocked.
    pub(in crate::wallet) fn amounts_in<'a>(
        self,
        objects: impl IntoIterator<Item = &'a Object>,
    ) -> impl Iterator<Item = Amount> {
        objects.into_iter().filter(|object| !is_blocked(object)).filter_map(move |coin| self.amount_in(coin))
    }
}

pub(in crate::wallet) fn is_blocked(object: &Object) -> bool {
    matches!(object.contents, Contents::RegulatedCoin(coin) if coin.blocked)
}

pub(in crate::wallet) fn total(amounts: impl IntoIterator<Item = Amount>) -> Amount {
    amounts.into_iter().fold(Amount::ZERO, Amount::saturating_add)
}

impl Holdings {
    /// The inputs that every transaction for the intent has.
    pub(super) fn fixed(&self) -> impl Iterator<Item = &Object> {
        self.named.iter().chain(&self.parents)
    }

    /// The inputs that a merge has, beside its coins.
    pub(super) fn openers(&self) -> impl Iterator<Item = &Object> {
        self.named.iter().filter(|named| self.named_parents.contains(&named.id)).chain(&self.parents)
    }

    /// The named objects and a coin from each purse, which have all the owners that a plan's inputs can have.
    pub fn sample_for(&self, intent: &Intent) -> Vec<Object> {
        let coin_in = |purse: Purse| self.owned.iter().find(|coin| purse.amount_in(coin).is_some());
        self.named.iter().chain(intent.purses().into_iter().filter_map(coin_in)).cloned().collect()
    }

    /// Moves on to after a transaction, keeping only the objects that it had as inputs.
    pub fn apply(&mut self, run: &Execution) {
        let consumed: BTreeSet<_> = run.consumed.iter().map(|object| object.id).collect();
        for objects in [&mut self.named, &mut self.parents, &mut self.owned] {
            objects.retain_mut(|object| {
                if !consumed.contains(&object.id) {
                    return true;
                }
                let Some(next) = run.written.iter().find(|next| next.id == object.id) else { return false };
                *object = next.clone();
                true
            });
        }
    }

    pub(super) fn stock(&self, purse: Purse) -> Stock {
        let fixed: BTreeSet<_> = self.fixed().map(|object| object.id).collect();
        let free = self.owned.iter().filter(|coin| !fixed.contains(&coin.id));
        let (blocked, mut coins): (Vec<_>, Vec<_>) =
            free.filter_map(|coin| Some((purse.amount_in(coin)?, coin))).partition(|(_, coin)| is_blocked(coin));
        coins.sort_by_key(|(amount, coin)| (Reverse(*amount), coin.id));
        let mut sums = vec![Amount::ZERO];
        for (amount, _) in &coins {
            sums.push(sums[sums.len() - 1].saturating_add(*amount));
        }
        let blocked = total(blocked.into_iter().map(|(amount, _)| amount));
        Stock { purse, coins: coins.into_iter().map(|(_, coin)| coin.clone()).collect(), sums, blocked }
    }
}

impl Stock {
    pub fn total(&self) -> Amount {
        self.sum_of(self.coins.len())
    }

    /// What the largest `count` coins hold together.
    pub fn sum_of(&self, count: usize) -> Amount {
        self.sums[count.min(self.coins.len())]
    }

    pub fn largest(&self, count: usize) -> Vec<Object> {
        self.coins.iter().take(count).cloned().collect()
    }

    /// How many coins hold `least` or more.
    pub fn holding(&self, least: Amount) -> usize {
        self.coins.partition_point(|coin| self.purse.amount_in(coin) >= Some(least))
    }

    pub fn smallest_holding(&self, least: Amount) -> Option<Object> {
        self.coins[..self.holding(least)].last().cloned()
    }

    /// The smallest coin that is enough, or else the fewest that are.
    pub fn select(&self, needed: Amount) -> Result<Vec<Object>, WalletError> {
        let fewest = (2..=self.coins.len()).find(|count| self.sum_of(*count) >= needed);
        let coins = self.smallest_holding(needed).map(|coin| vec![coin]).or_else(|| Some(self.largest(fewest?)));
        coins.ok_or_else(|| self.short_of(needed))
    }

    pub fn short_of(&self, needed: Amount) -> WalletError {
        WalletError::InsufficientFunds { purse: self.purse, needed, available: self.total(), blocked: self.blocked }
    }
}
