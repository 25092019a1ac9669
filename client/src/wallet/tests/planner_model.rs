//! The planner against a model that tries every way to spend the coins.

use super::*;
use crate::wallet::{Purse, planner::total};
use cuttlefish_protocol::Status;
use proptest::{collection::vec, prelude::*};
use std::{cmp::Reverse, collections::BTreeSet};

/// The most that `coins` can pay out, beside a fee of `fee` and 2 for each coin after the first. It tries every series
/// of merges, each of any number of the largest coins. A budget has to come from one coin.
fn most_payable(mut coins: Vec<u64>, fee: u64, seen: &mut BTreeSet<Vec<u64>>) -> Option<u64> {
    coins.sort_by_key(|coin| Reverse(*coin));
    if coins.is_empty() || !seen.insert(coins.clone()) {
        return None;
    }
    let mut best = None;
    for count in 1..=coins.len() {
        let (sum, merging) = (coins[..count].iter().sum::<u64>(), 2 * (count as u64 - 1));
        if fee + merging <= coins[0] {
            best = best.max(Some(sum - fee - merging));
        }
        if count > 1 && 11 + merging <= coins[0] {
            best = best.max(most_payable([&[sum - 11 - merging], &coins[count..]].concat(), fee, seen));
        }
    }
    best
}

fn coins_of(purse: Purse, amounts: &[u64]) -> Vec<Object> {
    let coin = |(number, amount): (usize, &u64)| {
        let like = match purse.currency {
            Some(_) => regulated(0, purse.holder, *amount, false),
            None => coin(0, purse.holder, *amount),
        };
        let id = ObjectId(cuttlefish_crypto::Digest::of("test-coin", &(purse, number)).0);
        Object::new(ObjectData { id, ..ObjectData::clone(&like) })
    };
    amounts.iter().enumerate().map(coin).collect()
}

/// Runs each transaction of the schedule on what those before it left, as validators would.
fn carry_out(intent: &Intent, mut objects: Vec<Object>) -> Result<(Vec<Object>, usize), WalletError> {
    let schedule = intent.schedule(&Holdings { owned: objects.clone(), ..Holdings::default() }, TERMS)?;
    for plan in schedule.merges.iter().chain([&schedule.last]) {
        let gas = &plan.inputs[usize::from(plan.transaction.gas)];
        assert!(gas.coin() >= Some(plan.transaction.budget) && gas.holder() == Some(intent.payer));
        let run = crate::dry_run(&plan.transaction, &objects).unwrap();
        assert_eq!((&run.effects.status, run.effects.fee), (&Status::Success, plan.transaction.budget));
        objects.retain(|object| !plan.transaction.consumes(&object.reference()));
        objects.extend(run.written);
    }
    Ok((objects, schedule.merges.len()))
}

fn balance(purse: Purse, objects: &[Object]) -> u64 {
    total(purse.amounts_in(objects)).0
}

fn amounts() -> impl Strategy<Value = Vec<u64>> {
    let mixed = prop_oneof![0..4u64, 3..30u64, 10..120u64];
    prop_oneof![vec(mixed, 0..24), vec(10..24u64, 0..24), (3..60u64, 1..40usize).prop_map(|(each, n)| vec![each; n])]
}

proptest! {
    #![proptest_config(ProptestConfig { failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn an_account_can_pay_exactly_what_the_model_can(amounts in amounts(), share in 0..=100u64, excess in 1..500u64) {
        let (from, to) = (Purse::native(account(1)), Purse::native(account(2)));
        let (coins, available) = (coins_of(from, &amounts), amounts.iter().sum::<u64>());
        let pay = |amount| carry_out(&plans::paying(amount), coins.clone());
        let most = most_payable(amounts, 13, &mut BTreeSet::new());

        for amount in most.into_iter().flat_map(|most| [most, most * share / 100]) {
            prop_assert_eq!(balance(to, &pay(amount).unwrap().0), amount);
        }
        let amount = most.unwrap_or(0) + excess;
        match (pay(amount).unwrap_err(), most) {
            (WalletError::InsufficientFunds { needed, available: said, .. }, Some(most)) => {
                prop_assert_eq!((said.0, amount - (needed.0 - said.0)), (available, most));
            }
            (WalletError::InsufficientFunds { needed, .. }, None) => prop_assert!(available < 13 && needed.0 == amount + 13),
            (error, most) => prop_assert!(most.is_none() && matches!(error, WalletError::CoinsTooSmall { .. }), "{}", error),
        }
    }

    #[test]
    fn a_sponsor_pays_whenever_the_model_can(own in amounts(), gas in amounts(), amount in 1..400u64, is_native: bool) {
        let from = Purse { holder: account(1), currency: (!is_native).then_some(id(200)) };
        let (sponsor, to) = (Purse::native(account(3)), Purse { holder: account(2), ..from });
        let intent = Intent::new(account(3)).pay(from, account(2), Amount(amount));
        let with = |gas: &[u64]| carry_out(&intent, [coins_of(from, &own), coins_of(sponsor, gas)].concat());
        if amount > own.iter().sum() {
            let is_exact = matches!(with(&gas), Err(WalletError::InsufficientFunds { purse, needed, .. }) if (purse, needed.0) == (from, amount));
            prop_assert!(is_exact);
            return Ok(());
        }
        // Deleting an emptied coin can add 1, which a poor sponsor does without.
        let fee = 1_000_000 - balance(sponsor, &with(&[1_000_000]).unwrap().0);
        let least = if with(&[fee - 1]).is_ok() { fee - 1 } else { fee };

        let outcome = with(&gas);

        prop_assert_eq!(outcome.is_ok(), most_payable(gas, least, &mut BTreeSet::new()).is_some());
        if let Ok((objects, _)) = outcome {
            prop_assert_eq!((balance(to, &objects), balance(from, &objects)), (amount, own.iter().sum::<u64>() - amount));
        }
    }

    #[test]
    fn paying_all_works_whenever_anything_can_be_paid(amounts in amounts()) {
        let (from, to) = (Purse::native(account(1)), Purse::native(account(2)));
        let outcome = carry_out(&Intent::new(account(1)).pay_all(from, account(2)), coins_of(from, &amounts));
        let most = most_payable(amounts.clone(), 12, &mut BTreeSet::new()).filter(|most| *most > 0);

        prop_assert_eq!(outcome.is_ok(), most.is_some());
        if let Ok((objects, _)) = outcome && amounts.iter().all(|amount| *amount > 13) {
            prop_assert_eq!((from.amounts_in(&objects).count(), to.amounts_in(&objects).count()), (0, 1));
            prop_assert!(balance(to, &objects) + 11 >= most.unwrap());
        }
    }
}

#[test]
fn more_coins_than_a_transaction_holds_are_merged_first_whoever_pays() {
    let (native, other) = (Purse::native(account(1)), Purse { holder: account(1), currency: Some(id(200)) });
    let sponsor = Purse::native(account(3));
    let all = [coins_of(native, &[5000; 1100]), coins_of(other, &[1; 1100]), coins_of(sponsor, &[100; 60])].concat();
    for (from, amount, payer) in [(native, 5_400_000, 1), (native, 5_500_000, 3), (other, 1100, 3), (other, 1100, 1)] {
        let intent = Intent::new(account(payer)).pay(from, account(2), Amount(amount));
        let (objects, merges) = carry_out(&intent, all.clone()).unwrap();
        assert!(merges > 0 && balance(Purse { holder: account(2), ..from }, &objects) == amount);
    }
    for purse in [native, other] {
        let (objects, _) = carry_out(&Intent::new(account(3)).merge(purse), all.clone()).unwrap();
        assert_eq!(Vec::from_iter(purse.amounts_in(&objects)), [Amount(balance(purse, &all))]);
    }
}
