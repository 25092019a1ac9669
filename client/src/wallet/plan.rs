//! Turns an intent into a transaction: picks coins, merges them, and finds the fee by a trial run.

use super::{Intent, Purse, WalletError, intent::position_of};
use cuttlefish_crypto::{ChainId, Epoch};
use cuttlefish_protocol::{
    Abort, Amount, Argument, Command, Contents, Input, Invalid, Object, ObjectId, Status, Transaction, TransactionData,
    execution::{Action, Execution, minimum_fee},
};
use std::{cmp::Reverse, collections::BTreeMap};

/// Leaves a payment few enough inputs for one unlock to name them all.
const MAX_COINS_FROM_A_PURSE: usize = 48;
const MERGE_BASE_FEE: Amount = Amount(10);
/// An input and a command.
const MERGE_FEE_PER_COIN: Amount = Amount(2);
/// Where the search for a contract call's fee gives up.
const MAX_ESTIMATE: Amount = Amount(1_000_000);
/// A shared object can grow between the trial and the real run.
const SHARED_MARGIN: Amount = Amount(200);

/// A transaction and the objects that it names, in the order of its inputs.
#[derive(Debug, Clone, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub struct Plan {
    pub transaction: Transaction,
    pub inputs: Vec<Object>,
}

/// The objects that an intent can draw on.
#[derive(Debug, Clone, Default)]
pub(super) struct Holdings {
    /// Those that the intent names, in its order, and then any parents that must come along.
    pub named: Vec<Object>,
    /// The coins of the payer, and of the accounts that it withdraws from.
    pub owned: Vec<Object>,
}

impl Plan {
    /// What the transaction does, if its shared inputs are still as they were read.
    pub fn trial(&self) -> Result<Execution, Invalid> {
        let mut inputs = self.inputs.iter().cloned();
        let outcome = Action::User(self.transaction.clone()).execute(|_| inputs.next());
        outcome.map_err(|unfit| Invalid::Malformed(unfit.to_string()))
    }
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

    /// What its coins among `objects` hold: that can be spent, and that their issuer has blocked.
    fn balance(self, objects: &[Object]) -> (Amount, Amount) {
        let sum = |blocked| {
            let amounts =
                objects.iter().filter(|object| is_blocked(object) == blocked).filter_map(|coin| self.amount_in(coin));
            amounts.fold(Amount::ZERO, Amount::saturating_add)
        };
        (sum(false), sum(true))
    }

    pub(super) fn amount_in(self, object: &Object) -> Option<Amount> {
        Self::of(object).filter(|(purse, _)| *purse == self).map(|(_, amount)| amount)
    }

    /// Names as many of `coins`, which come largest first, as one merge can take and the largest can pay for.
    fn scattered<'a>(coins: impl Iterator<Item = &'a Object>) -> WalletError {
        let mut coins = coins.peekable();
        let affordable = match coins.peek().and_then(|largest| largest.coin()) {
            Some(largest) => largest.saturating_sub(MERGE_BASE_FEE).0 / MERGE_FEE_PER_COIN.0,
            None => u64::MAX,
        };
        match affordable.min(MAX_COINS_FROM_A_PURSE as u64) as usize {
            0 | 1 => WalletError::WouldAbort(Abort::GasUnfunded),
            count => WalletError::Scattered(coins.take(count).map(|coin| coin.id).collect()),
        }
    }

    /// The smallest coin that is enough, or else the fewest that are, largest first.
    pub(super) fn select(self, objects: &[Object], needed: Amount) -> Result<Vec<Object>, WalletError> {
        let spendable = objects.iter().filter(|object| !is_blocked(object));
        let mut coins: Vec<_> = spendable.filter_map(|coin| Some((self.amount_in(coin)?, coin))).collect();
        coins.sort_by_key(|(amount, coin)| (Reverse(*amount), coin.id));
        if let Some((_, coin)) = coins.iter().rfind(|(amount, _)| *amount >= needed) {
            return Ok(vec![(*coin).clone()]);
        }
        let mut gathered = Amount::ZERO;
        let last = coins.iter().position(|(amount, _)| {
            gathered = gathered.saturating_add(*amount);
            gathered >= needed
        });
        let chosen = |count| coins.iter().take(count).map(|(_, coin)| *coin);
        match last {
            Some(last) if last < MAX_COINS_FROM_A_PURSE => Ok(chosen(last + 1).cloned().collect()),
            Some(_) => Err(Self::scattered(chosen(coins.len()))),
            None => {
                let (available, blocked) = self.balance(objects);
                Err(WalletError::InsufficientFunds { purse: self, needed, available, blocked })
            }
        }
    }
}

pub(super) fn is_blocked(object: &Object) -> bool {
    matches!(object.contents, Contents::RegulatedCoin(coin) if coin.blocked)
}

fn is_call(command: &Command) -> bool {
    matches!(command, Command::Call { .. })
}

impl Intent {
    /// Refuses an overdraft, and a transaction that would abort. The same holdings give the same transaction.
    pub(super) fn plan(&self, holdings: &Holdings, chain: ChainId, last_epoch: Epoch) -> Result<Plan, WalletError> {
        let plan = self.plan_as_written(holdings, chain, last_epoch)?;
        let tidy =
            self.deleting_emptied_coins(&plan).and_then(|tidy| tidy.plan_as_written(holdings, chain, last_epoch).ok());
        Ok(tidy.filter(|tidy| tidy.trial().is_ok_and(|trial| trial.effects.status == Status::Success)).unwrap_or(plan))
    }

    /// A contract takes the money out of a coin that was withdrawn for it, and leaves the coin.
    fn deleting_emptied_coins(&self, plan: &Plan) -> Option<Self> {
        let trial = self.commands.iter().any(is_call).then(|| plan.trial())?.ok()?;
        let is_empty = |position: &u16| {
            let id = ObjectId::created_by(&plan.transaction.digest(), (*position).into());
            trial.written.iter().any(|coin| coin.id == id && matches!(Purse::of(coin), Some((_, Amount::ZERO))))
        };
        let mut emptied = (0..position_of(self.withdrawals.len())).filter(is_empty).peekable();
        emptied.peek()?;
        Some(
            emptied.fold(self.clone(), |intent, coin| intent.then(Command::Delete { object: Argument::Created(coin) })),
        )
    }

    fn plan_as_written(&self, holdings: &Holdings, chain: ChainId, last_epoch: Epoch) -> Result<Plan, WalletError> {
        let is_named = |coin: &&Object| holdings.named.iter().any(|named| named.id == coin.id);
        let free: Vec<_> = holdings.owned.iter().filter(|coin| !is_named(coin)).cloned().collect();
        let calls = self.commands.iter().any(is_call);
        let mut budget = self.budget.unwrap_or_else(|| self.least_fee(&holdings.named, chain, last_epoch));
        let mut has_margin = self.budget.is_some();
        loop {
            let (data, inputs) = self.draft(&holdings.named, &free, budget, chain, last_epoch)?;
            if self.budget.is_none() && budget < minimum_fee(&data) {
                budget = minimum_fee(&data);
                continue;
            }
            let plan = Plan { transaction: Transaction::new(data)?, inputs };
            match plan.trial()?.effects.status {
                Status::Aborted { cause: Abort::OutOfGas { fee }, .. }
                    if self.budget.is_none() && budget < MAX_ESTIMATE =>
                {
                    // A contract that runs out of gas does not say how much more it wanted.
                    budget = fee.max(budget.saturating_add(if calls { budget } else { Amount(1) }));
                }
                Status::Aborted { cause, .. } if !self.send_if_aborting => return Err(WalletError::WouldAbort(cause)),
                _ if plan.transaction.has_shared_inputs() && !has_margin => {
                    (budget, has_margin) = (budget.saturating_add(budget.max(SHARED_MARGIN)), true);
                }
                _ => return Ok(plan),
            }
        }
    }

    /// Before any coin is picked, so that even a refusal for lack of funds names a fair sum.
    fn least_fee(&self, named: &[Object], chain: ChainId, last_epoch: Epoch) -> Amount {
        let (inputs, commands) = (named.iter().map(Input::naming).collect(), self.commands.clone());
        let bare =
            TransactionData { chain, inputs, gas: 0, budget: Amount::ZERO, last_epoch, nonce: self.nonce, commands };
        minimum_fee(&bare).saturating_add(Amount(self.withdrawals.len() as u64 + u64::from(named.is_empty())))
    }

    fn draft(
        &self,
        named: &[Object],
        free: &[Object],
        budget: Amount,
        chain: ChainId,
        last_epoch: Epoch,
    ) -> Result<(TransactionData, Vec<Object>), WalletError> {
        let fees = Purse::native(self.payer);
        let mut needs = BTreeMap::from([(fees, budget)]);
        for (purse, amount) in &self.withdrawals {
            let needed = needs.entry(*purse).or_default();
            *needed = needed.saturating_add(*amount);
        }

        let (mut inputs, mut commands, mut emptied) = (named.to_vec(), Vec::new(), Vec::new());
        let mut sources = BTreeMap::new();
        for (purse, needed) in needs {
            let selected = purse.select(free, needed);
            let own_gas = named
                .iter()
                .position(|coin| purse == fees && needed == budget && purse.amount_in(coin) >= Some(budget));
            // With no other coin that is enough, one that is being given away or merged pays for its own trip.
            if let Some(position) = own_gas.filter(|_| !matches!(selected.as_deref(), Ok([_]))) {
                sources.insert(purse, position_of(position));
                continue;
            }
            let coins = selected?;
            // The budget is taken from the first coin before the others are merged into it.
            if purse == fees && coins.first().and_then(|gas| gas.coin()) < Some(budget) {
                return Err(Purse::scattered(coins.iter()));
            }
            let first = position_of(inputs.len());
            let merge =
                |from| Command::Merge { into: Argument::Input(first), from: Argument::Input(position_of(from)) };
            commands.extend((inputs.len() + 1..inputs.len() + coins.len()).map(merge));
            if purse != fees && purse.balance(&coins).0 == needed {
                emptied.push(Command::Delete { object: Argument::Input(first) });
            }
            sources.insert(purse, first);
            inputs.extend(coins);
        }

        let split = |(purse, amount): &(Purse, Amount)| Command::Split {
            coin: Argument::Input(sources[purse]),
            amount: *amount,
        };
        commands.extend(self.withdrawals.iter().map(split).chain(emptied).chain(self.commands.iter().cloned()));
        let names = inputs.iter().map(Input::naming).collect();
        Ok((
            TransactionData {
                chain,
                inputs: names,
                gas: sources[&fees],
                budget,
                last_epoch,
                nonce: self.nonce,
                commands,
            },
            inputs,
        ))
    }
}
