//! The accounts and objects that one lane of each workload needs.

use crate::{
    Settings, Strategy, Workload,
    lane::Party,
    stake::{Keys, leaf},
};
use cuttlefish_protocol::{
    Address, ObjectId,
    policy::{Policy, Rule},
};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Item {
    /// Large enough to pay fees.
    Coin(Address),
    SmallCoin(Address),
    RegulatedCoin(Address),
    Counter(Address),
    SharedCounter,
    /// An object of the jar contract.
    Jar(Address),
}

pub(crate) struct Blueprint {
    pub parties: Vec<Party>,
    /// The first is a coin.
    pub items: Vec<Item>,
}

impl Blueprint {
    /// Every account has keys of its own, so that validators can save nothing on repeated signers.
    pub fn new(workload: Workload, settings: &Settings, currency: Option<ObjectId>, keys: &mut Keys) -> Self {
        match (workload, currency) {
            (Workload::Swap, _) => Self::all_paying(accounts(2, keys)),
            (Workload::Batch, _) => Self::all_paying(accounts(settings.batch_size, keys)),
            (Workload::Multisig, _) => Self::with_coins(ring(vec![keys.two_of_three(), keys.two_of_three()]), 1),
            (Workload::SharedCounter, _) => Self::with_coins(accounts(1, keys), 1),
            // The pool has the coins. A lane only counts what is in flight.
            (Workload::OneAccount, _) => Self { parties: Vec::new(), items: Vec::new() },
            (Workload::Contract, _) => Self::with_jar(keys),
            (Workload::Contention, _) => Self::contended(settings.strategy, keys),
            (Workload::Stablecoin, Some(currency)) => Self::regulated(currency, keys),
            (Workload::Transfer | Workload::Unlock | Workload::Stablecoin, _) => Self::with_coins(accounts(2, keys), 1),
        }
    }

    fn with_coins(parties: Vec<Party>, coins: usize) -> Self {
        Self { items: parties.iter().take(coins).map(|party| Item::Coin(party.owner)).collect(), parties }
    }

    fn all_paying(owners: Vec<Party>) -> Self {
        let mut blueprint = Self::with_coins(owners, 1);
        blueprint.items.extend(blueprint.parties.iter().skip(1).map(|party| Item::SmallCoin(party.owner)));
        blueprint
    }

    fn with_jar(keys: &mut Keys) -> Self {
        let mut blueprint = Self::with_coins(accounts(1, keys), 1);
        blueprint.items.push(Item::Jar(blueprint.parties[0].owner));
        blueprint
    }

    fn regulated(currency: ObjectId, keys: &mut Keys) -> Self {
        let mut blueprint = Self::with_coins(accounts(2, keys), 1);
        blueprint.items.push(Item::RegulatedCoin(blueprint.parties[0].owner));
        let as_holder = |account: &Party| {
            let policy = Policy::regulated(leaf(&account.keys[0]), currency);
            Party { next: account.next, ..Party::of_policy(policy, account.keys.clone()) }
        };
        let holders: Vec<_> = blueprint.parties.iter().map(as_holder).collect();
        blueprint.parties.extend(holders);
        blueprint
    }

    /// Each owner's gas coin, then the counter.
    fn contended(strategy: Strategy, keys: &mut Keys) -> Self {
        let mut blueprint = Self::with_coins(accounts(2, keys), 2);
        // Whoever pays the fee has signed, and that is all that the policy asks.
        let either = Party::of_policy(
            Policy::branch(Rule::Or, blueprint.parties.iter().map(|one| leaf(&one.keys[0]))),
            Vec::new(),
        );
        blueprint.items.push(match strategy {
            Strategy::SharedObject => Item::SharedCounter,
            Strategy::FastUnlock | Strategy::WaitForEpoch => Item::Counter(either.owner),
        });
        blueprint.parties.push(either);
        blueprint
    }
}

fn accounts(count: usize, keys: &mut Keys) -> Vec<Party> {
    ring(std::iter::repeat_with(|| keys.account()).take(count).collect())
}

/// Each pays the one after it.
fn ring(mut parties: Vec<Party>) -> Vec<Party> {
    for position in 0..parties.len() {
        parties[position].next = parties[(position + 1) % parties.len()].owner;
    }
    parties
}
