//! Chooses the coins of the account that pays the fee.
//!
//! The budget is taken from one coin before any command runs. So the largest coin limits how many others one
//! transaction can merge into it, and an account of small coins grows it in steps.

use super::coins::Stock;
use cuttlefish_protocol::{Amount, Object};

/// For each coin that is merged: an input and a command.
pub(super) const MERGE_FEE: u64 = 2;
/// Leaves room, in bytes and commands, for the coins that pay for the merge.
pub(super) const MAX_MERGED: usize = 1000;

/// What a transaction asks of the payer's coins.
pub(super) struct Demand {
    /// Leaves the account, beside the fee.
    pub amount: Amount,
    /// The fee with one coin of the payer.
    pub fee: Amount,
    /// A budget that the caller has set, whatever the coins.
    pub budget: Option<Amount>,
    /// What to add to the budget, as far as the coins allow.
    pub margin: Amount,
    /// How many more coins fit in the transaction.
    pub room: usize,
    /// The fee of a transaction that only merges, less that for the coins merged.
    pub step_fee: Amount,
}

/// Which coins a sweep takes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Reach {
    Every,
    /// Those that bring in more than it costs to take them.
    Worthwhile,
}

pub(super) enum Choice {
    Take {
        coins: Vec<Object>,
        budget: Amount,
    },
    /// So many of the largest.
    MergeFirst(usize),
    Impossible,
}

impl Demand {
    /// The smallest coin that is enough, with the margin if any is.
    pub fn one_coin(&self, stock: &Stock) -> Option<Choice> {
        let needed = self.amount.checked_add(self.fee_with(1))?;
        let coin = match stock.smallest_holding(needed.saturating_add(self.margin)) {
            Some(coin) => coin,
            None if stock.sum_of(1) >= needed => stock.coins.first()?.clone(),
            None => return None,
        };
        Some(self.take(vec![coin], stock))
    }

    /// The fewest coins that are enough, or else a step towards that.
    pub fn several_coins(&self, stock: &Stock) -> Choice {
        let fitting = self.fitting(stock, worthwhile(stock));
        if let Some(count) = (1..=fitting).find(|count| self.left_by(stock, *count) >= Some(self.amount)) {
            return self.take(stock.largest(count), stock);
        }
        let needed = self.amount.saturating_add(self.fee_with(1));
        let is_enough = |count: &usize| stock.sum_of(*count).saturating_sub(self.step_fee_with(*count)) >= needed;
        let wanted = (2..=worthwhile(stock)).find(is_enough).unwrap_or(worthwhile(stock));
        self.gainful_step(stock, wanted).map_or(Choice::Impossible, Choice::MergeFirst)
    }

    /// As many coins as `reach` asks for, up to `most`. `least` is the fewest that make sense.
    pub fn sweep(&self, stock: &Stock, reach: Reach, least: usize, most: usize) -> Choice {
        let wanted = most.min(if reach == Reach::Every { stock.coins.len() } else { worthwhile(stock) });
        let fitting = self.fitting(stock, wanted);
        if fitting < wanted {
            let step = match reach {
                Reach::Every => Some(self.affordable_step(stock, wanted)).filter(|count| *count >= 2),
                Reach::Worthwhile => self.gainful_step(stock, wanted),
            };
            match (step, reach) {
                (Some(count), _) => return Choice::MergeFirst(count),
                (None, Reach::Every) => return Choice::Impossible,
                (None, Reach::Worthwhile) => {}
            }
        }
        if fitting >= least && self.left_by(stock, fitting) >= Some(self.amount) {
            self.take(stock.largest(fitting), stock)
        } else {
            Choice::Impossible
        }
    }

    /// The most that could leave the account in this one transaction. `None` if no coin covers its fee.
    pub fn most_payable(&self, stock: &Stock) -> Option<Amount> {
        self.left_by(stock, self.fitting(stock, worthwhile(stock)))
    }

    pub fn fee_with(&self, count: usize) -> Amount {
        self.budget.unwrap_or(self.fee.saturating_add(merging(count)))
    }

    fn take(&self, coins: Vec<Object>, stock: &Stock) -> Choice {
        let fee = self.fee_with(coins.len());
        let gas = super::total(stock.purse.amounts_in(coins.first()));
        let spare = super::total(stock.purse.amounts_in(&coins)).saturating_sub(self.amount);
        Choice::Take { coins, budget: fee.saturating_add(self.margin).min(gas).min(spare) }
    }

    /// How many of the largest coins, up to `wanted`, the transaction has room for and the largest can pay for.
    fn fitting(&self, stock: &Stock, wanted: usize) -> usize {
        (1..=wanted.min(self.room + 1)).take_while(|count| self.fee_with(*count) <= stock.sum_of(1)).count()
    }

    fn left_by(&self, stock: &Stock, count: usize) -> Option<Amount> {
        stock.sum_of(count).checked_sub(self.fee_with(count)).filter(|_| count > 0)
    }

    fn step_fee_with(&self, count: usize) -> Amount {
        self.step_fee.saturating_add(merging(count))
    }

    fn affordable_step(&self, stock: &Stock, wanted: usize) -> usize {
        (1..=wanted.min(MAX_MERGED)).take_while(|count| self.step_fee_with(*count) <= stock.sum_of(1)).count()
    }

    /// A merge that leaves the largest coin larger than it was.
    fn gainful_step(&self, stock: &Stock, wanted: usize) -> Option<usize> {
        let count = self.affordable_step(stock, wanted);
        (stock.sum_of(count).saturating_sub(self.step_fee_with(count)) > stock.sum_of(1)).then_some(count)
    }
}

/// What it costs to make one coin of `count`.
pub(super) fn merging(count: usize) -> Amount {
    Amount(MERGE_FEE * count.saturating_sub(1) as u64)
}

fn worthwhile(stock: &Stock) -> usize {
    stock.holding(Amount(MERGE_FEE + 1))
}
