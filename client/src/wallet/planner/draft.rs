//! Writes the transaction for an intent, once its coins are chosen.

use super::Plan;
use crate::wallet::{Intent, Purse, intent::position_of};
use cuttlefish_crypto::{ChainId, Digest, Epoch};
use cuttlefish_protocol::{
    Amount, Argument, Command, Contents, Input, Invalid, Object, ObjectData, ObjectId, Owner, RegulatedCoin, Status,
    Transaction, TransactionData, TxDigest, Version, execution::minimum_fee,
};
use std::collections::BTreeMap;

/// Above any fee.
pub(super) const AMPLE: Amount = Amount(1_000_000);

/// What all the transactions of one schedule have in common.
#[derive(Debug, Clone, Copy)]
pub(in crate::wallet) struct Terms {
    pub chain: ChainId,
    pub last_epoch: Epoch,
}

#[derive(Default)]
pub(super) struct Picks {
    /// Each purse's coins are merged into its first.
    pub coins: BTreeMap<Purse, Vec<Object>>,
    /// The position of a named coin that pays the fee, if the payer has no coins above.
    pub own_gas: Option<usize>,
    pub budget: Amount,
}

pub(super) struct Draft {
    pub data: TransactionData,
    inputs: Vec<Object>,
    /// The coins that are deleted if they end up empty.
    spare: Vec<Argument>,
}

impl Draft {
    pub fn new<'a>(intent: &Intent, fixed: impl Iterator<Item = &'a Object>, picks: &Picks, terms: Terms) -> Self {
        let fees = Purse::native(intent.payer);
        let (mut inputs, mut commands) = (Vec::from_iter(fixed.cloned()), Vec::new());
        let mut sources = BTreeMap::from_iter(picks.own_gas.map(|position| (fees, position_of(position))));
        for (purse, coins) in &picks.coins {
            let first = position_of(inputs.len());
            for other in inputs.len() + 1..inputs.len() + coins.len() {
                let (into, from) = (Argument::Input(first), Argument::Input(position_of(other)));
                commands.push(Command::Merge { into, from });
            }
            sources.insert(*purse, first);
            inputs.extend(coins.iter().cloned());
        }
        for (purse, amount) in &intent.withdrawals {
            commands.push(Command::Split { coin: Argument::Input(sources[purse]), amount: *amount });
        }
        commands.extend(intent.commands.iter().cloned());
        if let Some(sweep) = intent.sweep
            && let Some(to) = sweep.to
        {
            commands.push(Command::Transfer { object: Argument::Input(sources[&sweep.purse]), to });
        }

        let is_spare = |purse: &Purse| *purse != fees && intent.sweep.is_none_or(|sweep| sweep.purse != *purse);
        let mut spare: Vec<_> =
            sources.iter().filter(|(purse, _)| is_spare(purse)).map(|(_, first)| Argument::Input(*first)).collect();
        // A contract takes the money out of a coin that was withdrawn for it, and leaves the coin.
        if intent.commands.iter().any(|command| matches!(command, Command::Call { .. })) {
            spare.extend((0..position_of(intent.withdrawals.len())).map(Argument::Created));
        }
        let (Terms { chain, last_epoch }, names) = (terms, inputs.iter().map(Input::naming).collect());
        let (gas, budget, nonce) = (sources[&fees], picks.budget, intent.nonce);
        Self { data: TransactionData { chain, inputs: names, gas, budget, last_epoch, nonce, commands }, inputs, spare }
    }

    /// The intent on one made-up coin from each purse, which is more than enough.
    pub fn imagined<'a>(intent: &Intent, fixed: impl Iterator<Item = &'a Object>, terms: Terms) -> Self {
        let coin = |purse| (purse, vec![imaginary_coin(purse, intent.withdrawn_from(purse).saturating_add(AMPLE))]);
        let picks = Picks { coins: intent.purses().into_iter().map(coin).collect(), own_gas: None, budget: AMPLE };
        Self::new(intent, fixed, &picks, terms)
    }

    pub fn plan(&self) -> Result<Plan, Invalid> {
        Ok(Plan { transaction: Transaction::new(self.data.clone())?, inputs: self.inputs.clone() })
    }

    /// What its commands cost, whether they succeed or abort.
    pub fn fee(&self) -> Result<Amount, Invalid> {
        Ok(self.plan()?.trial()?.effects.fee.max(minimum_fee(&self.data)))
    }

    /// The same, deleting the coins that `written` shows to be empty. `None` if there are none, or it would abort.
    pub fn tidied(mut self, digest: TxDigest, written: &[Object], keeps_budget: bool) -> Option<Plan> {
        let is_empty = |coin: &&Argument| {
            let id = match **coin {
                Argument::Input(position) => self.inputs[usize::from(position)].id,
                Argument::Created(position) => ObjectId::created_by(&digest, position.into()),
            };
            written.iter().any(|coin| coin.id == id && matches!(Purse::of(coin), Some((_, Amount::ZERO))))
        };
        let deletions: Vec<_> =
            self.spare.iter().filter(is_empty).map(|coin| Command::Delete { object: *coin }).collect();
        if deletions.is_empty() {
            return None;
        }
        self.data.commands.extend_from_slice(&deletions);
        if !keeps_budget {
            self.data.budget = self.data.budget.saturating_add(Amount(deletions.len() as u64));
            self.data.budget = self.fee().ok()?;
        }
        self.plan().ok().filter(|plan| plan.trial().is_ok_and(|run| run.effects.status == Status::Success))
    }
}

pub(super) fn imaginary_coin(purse: Purse, amount: Amount) -> Object {
    let holder = purse.holder;
    let (owner, contents) = match purse.currency {
        None => (Owner::Policy(holder), Contents::Coin(amount)),
        Some(currency) => {
            let coin = RegulatedCoin { currency, holder, blocked: false, amount };
            (coin.owner(), Contents::RegulatedCoin(coin))
        }
    };
    let id = ObjectId(Digest::of("imaginary-coin", &purse).0);
    Object::new(ObjectData { id, version: Version(1), owner, contents, producer: TxDigest([0; 32]) })
}
