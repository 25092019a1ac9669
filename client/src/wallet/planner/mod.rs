//! Turns an intent into transactions: picks coins, merges them, and finds the fee by a trial run.
//!
//! It works out every step before any is sent, so an intent that cannot be afforded costs nothing. The same holdings
//! give the same transactions.

mod coins;
mod draft;
mod gas;

pub(super) use coins::{Holdings, is_blocked, total};
pub(super) use draft::Terms;

use super::{Intent, Purse, WalletError, intent::Sweep};
use coins::Stock;
use cuttlefish_crypto::encoding::encoded_len;
use cuttlefish_protocol::{
    Abort, Amount, Invalid, Object, Owner, Status, Transaction, TransactionData,
    execution::{Action, Execution},
    limits::{MAX_COMMANDS, MAX_INPUTS, MAX_TRANSACTION_BYTES},
};
use draft::{AMPLE, Draft, Picks, imaginary_coin};
use gas::{Choice, Demand, MAX_MERGED, Reach, merging};

/// A shared object can grow between the trial and the real run.
const SHARED_MARGIN: Amount = Amount(200);
/// An owned input and a merge, encoded.
const MERGE_BYTES: usize = 82;
/// The counts of inputs and of commands can each take one more byte.
const COUNT_BYTES: usize = 2;
/// The base fee, and one input.
const STEP_FEE: u64 = 11;

/// A transaction and the objects that it names, in the order of its inputs.
#[derive(Debug, Clone, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub struct Plan {
    pub transaction: Transaction,
    pub inputs: Vec<Object>,
}

/// All that has to run for an intent, in order.
#[derive(Debug)]
pub(super) struct Schedule {
    /// Each is built on the outputs of those before it.
    pub merges: Vec<Plan>,
    pub last: Plan,
    /// What `last` does.
    pub trial: Execution,
}

impl Plan {
    /// What the transaction does, if its shared inputs are still as they were read.
    pub fn trial(&self) -> Result<Execution, Invalid> {
        let mut inputs = self.inputs.iter().cloned();
        let outcome = Action::User(self.transaction.clone()).execute(|_| inputs.next());
        outcome.map_err(|unfit| Invalid::Malformed(unfit.to_string()))
    }
}

impl Schedule {
    /// For a transaction that others will sign or send, which no merge can go before.
    pub fn into_one(self) -> Result<Plan, WalletError> {
        let Some(merge) = self.merges.first() else { return Ok(self.last) };
        let deleted = merge.trial()?.effects.deleted;
        let purse_of = |input: &Object| Purse::of(input).map(|(purse, _)| purse);
        let purse = merge.inputs.iter().find(|input| deleted.iter().any(|(id, _)| *id == input.id)).and_then(purse_of);
        let coins = merge.inputs.iter().filter(|input| purse_of(input) == purse);
        Err(WalletError::Scattered(coins.map(|coin| coin.id).collect()))
    }
}

impl Intent {
    /// Refuses an overdraft, and a transaction that would abort.
    pub(super) fn schedule(&self, holdings: &Holdings, terms: Terms) -> Result<Schedule, WalletError> {
        let attempt = |reach| Planner { holdings: holdings.clone(), terms, reach, merges: Vec::new() }.schedule(self);
        let mut outcome = attempt(Reach::Every);
        if self.sweep.is_some() && outcome.is_err() {
            outcome = attempt(Reach::Worthwhile);
        }
        outcome
    }

    /// Its fee, if each purse had one large coin.
    pub(super) fn plain_fee(&self, holdings: &Holdings, terms: Terms) -> Amount {
        Draft::imagined(self, holdings.fixed(), terms).fee().unwrap_or_default()
    }

    /// The least that its fees could be, if the payer had one large coin. A poor payer does without margin and tidying.
    fn least_fees(&self, holdings: &Holdings, terms: Terms) -> Result<Amount, WalletError> {
        let (fees, mut rich) = (Purse::native(self.payer), holdings.clone());
        rich.owned.retain(|coin| fees.amount_in(coin).is_none());
        rich.owned.push(imaginary_coin(fees, Amount(u64::MAX)));
        let mut planner = Planner { holdings: rich, terms, reach: Reach::Every, merges: Vec::new() };
        let (_, _, trial) = planner.draft(self)?;
        let merges = planner.merges.iter().map(|merge| merge.transaction.budget);
        Ok(total(merges.chain([self.budget.unwrap_or(trial.effects.fee)])))
    }
}

struct Planner {
    /// As they will be after `merges`.
    holdings: Holdings,
    terms: Terms,
    reach: Reach,
    merges: Vec<Plan>,
}

/// What the planner can do with the coins as they are.
enum Step {
    Build(Picks),
    Merge(Purse, usize),
    /// The payer cannot afford it.
    Stop,
}

/// The best that the payer's coins allowed along the way.
#[derive(Default)]
struct Means {
    most_payable: Option<Amount>,
    /// With one coin of the payer.
    fee: Amount,
}

impl Planner {
    fn schedule(self, intent: &Intent) -> Result<Schedule, WalletError> {
        let (before, terms, fees) = (self.holdings.clone(), self.terms, Purse::native(intent.payer));
        match self.finish(intent) {
            // Merging another purse can use up the payer's money before the intent's own fee is looked at.
            Err(WalletError::InsufficientFunds { purse, needed, .. }) if purse == fees => {
                let least = intent.least_fees(&before, terms).unwrap_or_default();
                Err(before.stock(fees).short_of(needed.max(least.saturating_add(intent.withdrawn_from(fees)))))
            }
            outcome => outcome,
        }
    }

    fn finish(mut self, intent: &Intent) -> Result<Schedule, WalletError> {
        let (last, trial) = self.plan(intent)?;
        Ok(Schedule { merges: self.merges, last, trial })
    }

    fn plan(&mut self, intent: &Intent) -> Result<(Plan, Execution), WalletError> {
        let (draft, plan, trial) = self.draft(intent)?;
        let keeps_budget = intent.budget.is_some() || plan.transaction.has_shared_inputs();
        if trial.effects.status == Status::Success
            && let Some(tidy) = draft.tidied(plan.transaction.digest(), &trial.written, keeps_budget)
        {
            let trial = tidy.trial()?;
            return Ok((tidy, trial));
        }
        Ok((plan, trial))
    }

    /// Adds the merges that the intent needs, and gives its own transaction, which deletes no emptied coin yet.
    fn draft(&mut self, intent: &Intent) -> Result<(Draft, Plan, Execution), WalletError> {
        let imagined = Draft::imagined(intent, self.holdings.fixed(), self.terms);
        let (mut fee, room) = (imagined.fee()?, room_in(&imagined.data));
        let (at_first, mut means) = (self.holdings.stock(Purse::native(intent.payer)), Means::default());
        loop {
            let picks = match self.choose(intent, fee, room, &mut means)? {
                Step::Build(picks) => picks,
                Step::Merge(purse, count) => {
                    self.merge(intent, purse, count)?;
                    continue;
                }
                Step::Stop => return Err(shortfall(intent, &at_first, &means)),
            };
            let draft = Draft::new(intent, self.holdings.fixed(), &picks, self.terms);
            let plan = draft.plan()?;
            let trial = plan.trial()?;
            match trial.effects.status.clone() {
                // A contract may do more on the real coins than on the imagined ones, and does not say how much.
                Status::Aborted { cause: Abort::OutOfGas { fee: least }, .. }
                    if intent.budget.is_none() && fee < AMPLE =>
                {
                    fee = fee.saturating_add(least.saturating_sub(picks.budget).max(Amount(1)));
                    means = Means::default();
                }
                Status::Aborted { cause, .. } if !intent.send_if_aborting => {
                    return Err(WalletError::WouldAbort(cause));
                }
                Status::Aborted { .. } | Status::Success => return Ok((draft, plan, trial)),
            }
        }
    }

    /// `fee` and `room` are those of the transaction with one coin from each purse.
    fn choose(&self, intent: &Intent, fee: Amount, room: usize, means: &mut Means) -> Result<Step, WalletError> {
        let (fees, mut picks) = (Purse::native(intent.payer), Picks::default());
        for purse in intent.purses().into_iter().filter(|purse| *purse != fees) {
            picks.coins.insert(purse, self.coins_for(intent, purse)?);
        }
        let merged: usize = picks.coins.values().map(|coins| coins.len() - 1).sum();
        if merged > room
            && let Some((purse, coins)) = picks.coins.iter().max_by_key(|(_, coins)| coins.len())
        {
            return Ok(Step::Merge(*purse, coins.len().min(MAX_MERGED)));
        }

        let fee = fee.saturating_add(merging(merged + 1));
        let is_shared = self.holdings.fixed().any(|object| matches!(object.owner, Owner::Shared { .. }));
        let sweep = intent.sweep.filter(|sweep| sweep.purse == fees);
        let demand = Demand {
            amount: least_withdrawn(intent, fees),
            fee,
            budget: intent.budget,
            margin: if is_shared && intent.budget.is_none() { fee.max(SHARED_MARGIN) } else { Amount::ZERO },
            room: room - merged,
            step_fee: self.step_fee(intent)?,
        };
        let stock = self.holdings.stock(fees);
        means.most_payable = means.most_payable.max(demand.most_payable(&stock));
        means.fee = demand.fee_with(1);
        let choice = if let Some(sweep) = sweep {
            demand.sweep(&stock, self.reach, fewest_coins(sweep, &stock)?, sweep.most)
        } else if let Some(choice) = demand.one_coin(&stock) {
            choice
        } else if let Some((position, budget)) = self.own_gas(intent, &demand) {
            return Ok(Step::Build(Picks { own_gas: Some(position), budget, ..picks }));
        } else {
            demand.several_coins(&stock)
        };
        Ok(match choice {
            Choice::Take { coins, budget } => {
                picks.coins.insert(fees, coins);
                Step::Build(Picks { budget, ..picks })
            }
            Choice::MergeFirst(count) => Step::Merge(fees, count),
            Choice::Impossible => Step::Stop,
        })
    }

    /// For a purse that pays no fee.
    fn coins_for(&self, intent: &Intent, purse: Purse) -> Result<Vec<Object>, WalletError> {
        let stock = self.holdings.stock(purse);
        let Some(sweep) = intent.sweep.filter(|sweep| sweep.purse == purse) else {
            return stock.select(intent.withdrawn_from(purse));
        };
        fewest_coins(sweep, &stock)?;
        stock.select(least_withdrawn(intent, purse))?;
        Ok(stock.largest(sweep.most))
    }

    /// With no other coin that is enough, one that the intent names pays for its own trip.
    fn own_gas(&self, intent: &Intent, demand: &Demand) -> Option<(usize, Amount)> {
        let fees = Purse::native(intent.payer);
        if intent.withdrawals.iter().any(|(purse, _)| *purse == fees) {
            return None;
        }
        // It saves an input.
        let fee = intent.budget.unwrap_or(demand.fee.saturating_sub(Amount(1)));
        let balances = self.holdings.fixed().map(|coin| fees.amount_in(coin).unwrap_or_default());
        let (position, balance) = balances.enumerate().find(|(_, balance)| *balance >= fee)?;
        Some((position, fee.saturating_add(demand.margin).min(balance)))
    }

    fn step_fee(&self, intent: &Intent) -> Result<Amount, Invalid> {
        if self.holdings.openers().next().is_none() {
            return Ok(Amount(STEP_FEE));
        }
        Draft::imagined(&Intent::new(intent.payer), self.holdings.openers(), self.terms).fee()
    }

    /// Adds a transaction that makes one coin of the largest `count`, and whatever that one needs first.
    fn merge(&mut self, intent: &Intent, purse: Purse, count: usize) -> Result<(), WalletError> {
        let sweep = Some(Sweep { purse, to: None, most: count });
        let merge = Intent { nonce: intent.nonce, sweep, ..Intent::new(intent.payer) };
        let openers = self.holdings.named.iter().filter(|named| self.holdings.named_parents.contains(&named.id));
        let openers = openers.cloned().collect();
        let mut named = std::mem::replace(&mut self.holdings.named, openers);
        self.holdings.owned.retain(|coin| named.iter().all(|named| named.id != coin.id));
        let (plan, trial) = self.plan(&merge)?;
        // The merges that this one needs have moved the openers on.
        for opener in &self.holdings.named {
            for object in named.iter_mut().filter(|object| object.id == opener.id) {
                *object = opener.clone();
            }
        }
        self.holdings.named = named;
        self.holdings.apply(&trial);
        self.merges.push(plan);
        Ok(())
    }
}

/// To pay all of a purse is to pay at least 1.
fn least_withdrawn(intent: &Intent, purse: Purse) -> Amount {
    let pays_all = intent.sweep.is_some_and(|sweep| sweep.purse == purse && sweep.to.is_some());
    intent.withdrawn_from(purse).saturating_add(Amount(pays_all.into()))
}

fn fewest_coins(sweep: Sweep, stock: &Stock) -> Result<usize, WalletError> {
    match sweep.to {
        Some(_) => Ok(1),
        None if stock.coins.len() < 2 => Err(WalletError::NothingToMerge),
        None => Ok(2),
    }
}

/// The sum that it names is exact: an order for as much less as the account lacks can be paid.
fn shortfall(intent: &Intent, stock: &Stock, means: &Means) -> WalletError {
    let amount = least_withdrawn(intent, stock.purse);
    let overhead = means.most_payable.map_or(means.fee, |most| stock.total().saturating_sub(most));
    let needed = amount.saturating_add(overhead);
    let has_no_gas = means.most_payable.is_none() && stock.total() >= means.fee;
    if has_no_gas || needed <= stock.total() {
        return WalletError::CoinsTooSmall { holder: intent.payer, largest: stock.sum_of(1), fee: means.fee };
    }
    stock.short_of(needed)
}

/// How many more coins could be merged in it.
fn room_in(data: &TransactionData) -> usize {
    let bytes = MAX_TRANSACTION_BYTES.saturating_sub(encoded_len(data) + COUNT_BYTES) / MERGE_BYTES;
    bytes.min(MAX_INPUTS.saturating_sub(data.inputs.len())).min(MAX_COMMANDS.saturating_sub(data.commands.len()))
}
