//! One order pays at most once.

use super::{
    ledger::{Ledger, at_every_write},
    plans::paying,
    *,
};
use crate::{host::CrashingDisk, wallet::Purse};
use std::sync::Arc;

fn keyed(amount: u64, key: &str) -> Intent {
    Intent { key: Some(key.into()), ..paying(amount) }
}

/// The payment runs, its effects never reach the wallet, and validators prune it.
async fn lost_and_pruned(intent: &Intent) -> (Arc<Ledger>, Arc<CrashingDisk>, TxDigest) {
    let (ledger, disk) = (Ledger::with_coins(&[1000; 4]), Arc::default());
    ledger.state.lock().is_mute = true;
    let Err(WalletError::Undecided { transaction, .. }) = ledger.spender(&disk).run(intent).await else {
        panic!("the wallet heard of it");
    };
    ledger.state.lock().is_mute = false;
    ledger.prune();
    (ledger, disk, transaction)
}

/// Other transactions rewrite or delete every object that the lost one wrote.
fn erase_traces(ledger: &Ledger, transaction: TxDigest) {
    let objects = &mut ledger.state.lock().objects;
    objects.retain(|_, object| object.producer != transaction || object.holder() == Some(account(1)));
    for object in objects.values_mut().filter(|object| object.producer == transaction) {
        let (version, producer) = (object.version.next(), TxDigest([9; 32]));
        *object = Object::new(ObjectData { version, producer, ..ObjectData::clone(object) });
    }
}

#[tokio::test]
async fn a_pruned_payment_is_made_again_only_on_its_owners_word() {
    for (amount, resumes, leaves_traces) in
        [500, 1500].into_iter().flat_map(|n| [(n, false, false), (n, true, false), (n, false, true), (n, true, true)])
    {
        let (ledger, disk, transaction) = lost_and_pruned(&paying(amount)).await;
        if !leaves_traces {
            erase_traces(&ledger, transaction);
        }
        let before = ledger.balance(account(2));

        for _ in 0..3 {
            let error = ledger.spender(&disk).run(&paying(amount)).await.unwrap_err();
            assert_eq!(error.in_doubt(), Some(transaction), "{error}");
            assert_eq!(matches!(error, WalletError::RanLongAgo(_)), leaves_traces);
            if resumes {
                ledger.spender(&disk).resume(account(1)).await.unwrap();
                ledger.spender(&disk).run(&paying(1)).await.unwrap();
            }
        }
        assert_eq!(ledger.balance(account(2)) - before, if resumes { 3 } else { 0 });

        assert!(ledger.spender(&disk).forget(account(1), transaction).await.unwrap());
        assert_ne!(ledger.spender(&disk).run(&paying(amount)).await.unwrap().effects.transaction, transaction);
    }
}

#[tokio::test]
async fn a_pruned_payment_with_a_key_gets_its_result_from_the_objects_that_it_wrote() {
    let (ledger, disk, transaction) = lost_and_pruned(&keyed(1500, "rent")).await;
    for _ in 0..2 {
        assert_eq!(ledger.spender(&disk).run(&keyed(1500, "rent")).await.unwrap().effects.transaction, transaction);
    }
    assert_eq!(ledger.balance(account(2)), 1500);
}

#[tokio::test]
async fn a_pruned_rival_that_took_the_coin_shows_the_payment_dead() {
    let (ledger, disk) = (Ledger::with_coins(&[1000]), Arc::default());
    ledger.state.lock().refused = Some(Vec::new());
    ledger.spender(&disk).run(&paying(500)).await.unwrap_err();
    ledger.state.lock().refused = None;
    ledger.spender(&Arc::default()).run(&paying(7)).await.unwrap();
    ledger.prune();

    ledger.spender(&disk).run(&paying(500)).await.unwrap();

    assert_eq!(ledger.balance(account(2)), 507);
}

#[tokio::test]
async fn a_refused_payment_that_somebody_else_completes_is_not_made_again() {
    for intent in [paying(500), keyed(500, "k")] {
        let (ledger, disk) = (Ledger::with_coins(&[1000, 1000]), Arc::default());
        ledger.state.lock().refused = Some(Vec::new());
        for _ in 0..2 {
            ledger.spender(&disk).run(&intent).await.unwrap_err();
            ledger.spender(&disk).resume(account(1)).await.unwrap();
        }
        let sent = ledger.state.lock().refused.take().unwrap();
        assert_eq!(sent, [sent[0].clone(), sent[0].clone()]);
        ledger.state.lock().run(sent[0].clone());

        assert_eq!(ledger.spender(&disk).run(&intent).await.unwrap().effects.transaction, sent[0].digest());
        assert_eq!(ledger.balance(account(2)), 500);
    }
}

#[tokio::test]
async fn a_key_gives_its_first_result_for_ever_and_fits_no_other_order() {
    let (ledger, disk) = (Ledger::with_coins(&[1000]), Arc::default());
    let unaffordable = ledger.spender(&disk).run(&keyed(5000, "k")).await;
    assert!(matches!(unaffordable, Err(WalletError::InsufficientFunds { .. })));
    let first = ledger.spender(&disk).run(&keyed(5, "k")).await.unwrap();
    ledger.prune();

    assert_eq!(ledger.spender(&disk).run(&keyed(5, "k")).await.unwrap(), first);
    let sponsored = Intent::new(account(3)).pay(Purse::native(account(1)), account(2), Amount(5));
    for other in [keyed(6, "k"), Intent { key: Some("k".into()), ..sponsored }] {
        assert!(matches!(ledger.spender(&disk).run(&other).await, Err(WalletError::KeyReused)));
    }
    for unfit in [String::new(), "k".repeat(257)] {
        assert!(matches!(ledger.spender(&disk).run(&keyed(5, &unfit)).await, Err(WalletError::Invalid(_))));
    }
    ledger.spender(&disk).run(&keyed(5, "other")).await.unwrap();
    assert_eq!(ledger.balance(account(2)), 10);
}

#[tokio::test]
async fn a_crash_at_any_write_and_the_same_order_again_pay_once() {
    // The coins are so small that the payment needs merges first.
    for intent in [paying(100), keyed(100, "k")] {
        let writes = at_every_write(async |disk, is_power_cut| {
            let ledger = Ledger::with_coins(&[20; 12]);
            let outcome = ledger.spender(&disk).run_unreported(&intent).await;
            let is_reported = outcome.is_ok() && !disk.has_crashed();
            if let Ok((_, unreported)) = outcome {
                unreported.reported();
            }
            let has_crashed = disk.has_crashed();
            disk.restart(is_power_cut).unwrap();
            if !is_reported || intent.key.is_some() {
                ledger.spender(&disk).run(&intent).await.unwrap();
            }
            assert_eq!(ledger.balance(account(2)), 100);
            has_crashed
        });
        assert!(writes.await >= 5);
    }
}

#[tokio::test]
async fn a_payment_that_resume_finished_and_never_reported_is_not_made_again() {
    let (ledger, disk) = (Ledger::with_coins(&[1000]), Arc::default());
    let (first, _) = ledger.spender(&disk).run_unreported(&paying(5)).await.unwrap();

    let unreported = ledger.spender(&disk).resume_unreported(account(1)).await.unwrap();
    assert_eq!(unreported.transactions(), [first.effects.transaction]);
    drop(unreported);

    assert_eq!(ledger.spender(&disk).run(&paying(5)).await.unwrap().effects, first.effects);
    assert_eq!(ledger.balance(account(2)), 5);
}

#[tokio::test]
async fn a_result_that_was_never_reported_is_given_again() {
    let (ledger, disk) = (Ledger::with_coins(&[1000]), Arc::default());
    let (first, _) = ledger.spender(&disk).run_unreported(&paying(5)).await.unwrap();
    // A command that fails cannot put it among its results.
    ledger.spender(&disk).run(&paying(5000)).await.unwrap_err();

    assert_eq!(ledger.spender(&disk).run(&paying(5)).await.unwrap().effects, first.effects);
    assert_ne!(ledger.spender(&disk).run(&paying(5)).await.unwrap().effects, first.effects);
}
