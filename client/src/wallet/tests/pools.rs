//! Many payments from one account.

use super::{
    ledger::{Ledger, at_every_write},
    *,
};
use crate::wallet::{Paid, Payment, PaymentList, Purse, Spender};
use futures_util::future::join_all;
use std::{collections::BTreeSet, sync::Arc};

fn from() -> Purse {
    Purse::native(account(1))
}

fn list(key: &str, amounts: impl IntoIterator<Item = u64>) -> PaymentList {
    PaymentList::new(key, amounts.into_iter().map(|amount| (account(2), Amount(amount))).collect())
}

async fn pay_list(spender: Spender, list: &PaymentList) -> Result<Vec<Paid>, WalletError> {
    Ok(spender.pay_list(from(), account(1), list).await?.into_iter().map(Result::unwrap).collect())
}

#[tokio::test]
async fn concurrent_orders_share_transactions_on_coins_that_the_pool_makes() {
    for payer in [account(1), account(3)] {
        let ledger = Ledger::with_coins(&[1_000_000_000]);
        ledger.state.lock().objects.insert(id(9), coin(9, account(3), 1_000_000_000));
        let pool = ledger.spender(&Arc::default()).pool(from(), payer);

        // All are queued before the worker's first turn.
        let orders = join_all((1..=2000).map(|amount| pool.pay(Payment::new(account(2), Amount(amount)))));
        let results = tokio::task::unconstrained(orders).await;
        pool.close().await;

        let paid: Vec<_> = results.into_iter().map(Result::unwrap).collect();
        let state = ledger.state.lock();
        for (amount, payment) in (1..).zip(&paid) {
            assert_eq!(Purse::of(&state.objects[&payment.coin.id]), Some((Purse::native(account(2)), Amount(amount))));
        }
        assert!(
            state.effects.len() < 20 && state.most_in_flight > 1,
            "{} {}",
            state.effects.len(),
            state.most_in_flight
        );
    }
}

#[tokio::test]
async fn each_order_has_its_own_result() {
    let (ledger, disk) = (Ledger::with_coins(&[20; 50]), Arc::default());
    let pool = ledger.spender(&disk).pool(from(), account(1));
    let order = |amount, key: &str| pool.pay(Payment::new(account(2), Amount(amount)).with_key(key));

    let results = join_all([order(300, "a"), order(5000, "b"), order(300, "a"), order(7, "a"), order(9, "c")]).await;

    let [first, too_much, repeat, reused, last] = &results[..] else { unreachable!() };
    let (first, repeat) = (first.as_ref().unwrap(), repeat.as_ref().unwrap());
    assert_eq!((first.coin, first.is_repeat, repeat.is_repeat), (repeat.coin, false, true));
    assert!(matches!(**too_much.as_ref().unwrap_err(), WalletError::InsufficientFunds { .. }));
    assert!(matches!(**reused.as_ref().unwrap_err(), WalletError::KeyReused));
    assert!(last.is_ok());
    pool.close().await;
    let alone = Intent { key: Some("a".into()), ..plans::paying(300) };
    assert_eq!(ledger.spender(&disk).run(&alone).await.unwrap().effects.transaction, first.transaction);
    assert_eq!(ledger.balance(account(2)), 309);
}

#[tokio::test]
async fn a_pool_goes_on_when_another_wallet_spends_its_coin_and_after_an_outage() {
    let ledger = Ledger::with_coins(&[1000]);
    let pool = ledger.spender(&Arc::default()).pool(from(), account(1));
    let order = |amount, key: &str| pool.pay(Payment::new(account(2), Amount(amount)).with_key(key));
    order(1, "a").await.unwrap();
    ledger.spender(&Arc::default()).run(&plans::paying(10)).await.unwrap();
    order(100, "b").await.unwrap();

    ledger.state.lock().is_mute = true;
    assert!(matches!(*order(200, "c").await.unwrap_err(), WalletError::Undecided { .. }));
    assert!(matches!(*order(400, "d").await.unwrap_err(), WalletError::Network(_)));
    ledger.state.lock().is_mute = false;

    assert!(order(200, "c").await.unwrap().is_repeat);
    assert_eq!(ledger.balance(account(2)), 311);
}

#[tokio::test]
async fn a_list_that_crashes_at_any_write_pays_each_row_once() {
    let rows = list("june", [5; 6]);
    let writes = at_every_write(async |disk, is_power_cut| {
        let ledger = Ledger::with_coins(&[20; 12]);
        let _ = ledger.spender(&disk).pay_list(from(), account(1), &rows).await;
        let has_crashed = disk.has_crashed();
        disk.restart(is_power_cut).unwrap();

        let paid = pay_list(ledger.spender(&disk), &rows).await.unwrap();

        assert_eq!(paid.iter().map(|paid| paid.coin.id).collect::<BTreeSet<_>>().len(), 6);
        assert_eq!(ledger.balance(account(2)), 30);
        has_crashed
    });
    assert!(writes.await > 10);
}

#[tokio::test]
async fn a_list_that_cannot_be_afforded_costs_nothing_and_the_sum_named_is_exact() {
    let (ledger, disk) = (Ledger::with_coins(&[4000, 3000, 50]), Arc::default());
    let rows = |first| list("k", [first].into_iter().chain([1; 900]));
    let Err(WalletError::InsufficientFunds { needed, available, .. }) =
        pay_list(ledger.spender(&disk), &rows(9000)).await
    else {
        panic!("it is no overdraft");
    };
    let most = 9000 - (needed.0 - available.0);

    assert!(pay_list(ledger.spender(&disk), &rows(most + 1)).await.is_err());
    assert_eq!((available.0, ledger.balance(account(1))), (7050, 7050));
    pay_list(ledger.spender(&disk), &rows(most)).await.unwrap();
    assert_eq!((ledger.balance(account(1)), ledger.balance(account(2))), (0, most + 900));
}

#[tokio::test]
async fn a_corrected_list_pays_only_what_the_unfinished_one_did_not() {
    let (ledger, disk) = (Ledger::with_coins(&[1000]), Arc::default());
    let derived = |key, amounts: &[u64]| PaymentList { is_key_derived: true, ..list(key, amounts.to_vec()) };
    ledger.state.lock().is_mute = true;
    let results = ledger.spender(&disk).pay_list(from(), account(1), &derived("first", &[1, 1, 10])).await.unwrap();
    assert!(results.iter().all(Result::is_err));
    ledger.state.lock().is_mute = false;
    let corrected = derived("second", &[100, 1, 10, 1, 1]);
    // A later list that is finished shares a row too, and is not the one to amend.
    pay_list(ledger.spender(&disk), &list("other", [100])).await.unwrap();

    let refused = pay_list(ledger.spender(&disk), &corrected).await;
    assert!(matches!(refused, Err(WalletError::UnfinishedList { rows: 3 })), "{refused:?}");
    pay_list(ledger.spender(&disk), &PaymentList { amends: true, ..corrected.clone() }).await.unwrap();
    pay_list(ledger.spender(&disk), &corrected).await.unwrap();
    assert_eq!(ledger.balance(account(2)), 213);

    assert!(matches!(pay_list(ledger.spender(&disk), &list("second", [1])).await, Err(WalletError::KeyReused)));
    pay_list(ledger.spender(&disk), &derived("third", &[1, 10])).await.unwrap();
    assert_eq!(ledger.balance(account(2)), 224);
    for unfounded in [derived("fourth", &[1, 10, 5]), list("mistyped", [1, 10])] {
        let refused = pay_list(ledger.spender(&disk), &PaymentList { amends: true, ..unfounded }).await;
        assert!(matches!(refused, Err(WalletError::NothingToAmend { candidates: 0 })), "{refused:?}");
    }
}

#[tokio::test]
async fn a_pool_leaves_an_unreported_payment_for_its_owner_to_hear_of() {
    let (ledger, disk) = (Ledger::with_coins(&[1000]), Arc::default());
    let (first, _) = ledger.spender(&disk).run_unreported(&plans::paying(5)).await.unwrap();
    let pool = ledger.spender(&disk).pool(from(), account(1));
    pool.pay(Payment::new(account(2), Amount(1))).await.unwrap();
    pool.close().await;

    assert_eq!(ledger.spender(&disk).run(&plans::paying(5)).await.unwrap().effects, first.effects);
}
