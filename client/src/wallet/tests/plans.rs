use super::*;
use crate::wallet::{Purse, Reservations};
use cuttlefish_protocol::{Abort, Command, Status};

pub(super) fn paying(amount: u64) -> Intent {
    Intent::new(account(1)).pay(Purse::native(account(1)), account(2), Amount(amount))
}

fn coins(amounts: &[u64]) -> Vec<Object> {
    (1..).zip(amounts).map(|(n, amount)| coin(n, account(1), *amount)).collect()
}

fn inputs(plan: &Plan) -> Vec<u8> {
    let effects = plan.trial().unwrap().effects;
    assert_eq!((effects.status, effects.fee), (Status::Success, plan.transaction.budget));
    plan.inputs.iter().map(|input| input.id.0[0]).collect()
}

#[test]
fn a_payment_takes_the_smallest_coin_that_is_enough_or_else_the_fewest() {
    let owned = coins(&[50, 1000, 200, 400]);
    let taken = |amount| inputs(&plan(&paying(amount), &[], &owned).unwrap());
    assert_eq!([taken(187), taken(188), taken(1390)], [vec![3], vec![4], vec![2, 4, 3]]);
}

#[test]
fn an_account_can_spend_to_its_last_unit_and_no_further() {
    let owned = coins(&[60, 40]);
    assert_eq!(inputs(&plan(&paying(85), &[], &owned).unwrap()), [1, 2]);
    for (amount, wanted) in [(86, 101), (500, 515), (u64::MAX, u64::MAX)] {
        let Err(WalletError::InsufficientFunds { needed, available, .. }) = plan(&paying(amount), &[], &owned) else {
            panic!("{amount} is no overdraft");
        };
        assert_eq!((needed.0, available.0), (wanted, 100));
    }
}

#[test]
fn one_transaction_takes_as_many_coins_as_the_largest_can_pay_for() {
    assert_eq!(inputs(&plan(&paying(90_000), &[], &coins(&[1000; 120])).unwrap()).len(), 91);
    for (each, amount, merged) in [(100, 9_000, 45), (20, 100, 5)] {
        let Err(WalletError::Scattered(first)) = plan(&paying(amount), &[], &coins(&[each; 120])) else {
            panic!("it fits at once");
        };
        assert_eq!(first.len(), merged);
    }
}

#[test]
fn plans_keep_off_reserved_coins_and_then_take_the_oldest() {
    let (reservations, holdings) =
        (Reservations::default(), Holdings { owned: coins(&[100; 3]), ..Holdings::default() });
    let next = |amount| inputs(&reservations.plan(&paying(amount), &holdings, TERMS).unwrap());
    assert_eq!([5, 5, 5, 5, 150].map(next), [vec![3], vec![2], vec![1], vec![3], vec![1, 2]]);
}

#[test]
fn a_coin_that_is_given_away_pays_the_fee_only_if_no_other_can() {
    let (intent, owned) = (Intent::new(account(1)).transfer(id(1), account(2)), coins(&[100, 100]));
    assert_eq!(plan(&intent, &owned[..1], &owned).unwrap().transaction.gas_coin().id, id(2));
    assert_eq!(inputs(&plan(&intent, &owned[..1], &owned[..1]).unwrap()), [1]);
}

#[test]
fn a_coin_that_is_given_away_does_not_pay_the_fee_because_the_others_are_reserved() {
    let (reservations, owned) = (Reservations::default(), coins(&[100, 100]));
    let holdings = Holdings { owned: owned.clone(), ..Holdings::default() };
    assert_eq!(inputs(&reservations.plan(&paying(5), &holdings, TERMS).unwrap()), [2]);

    let gift = Intent::new(account(1)).transfer(id(1), account(2));
    let planned = reservations.plan(&gift, &Holdings { named: owned[..1].into(), ..holdings }, TERMS).unwrap();

    assert_eq!(planned.transaction.gas_coin().id, id(2));
}

#[test]
fn a_refusal_names_the_least_that_would_do_and_no_margin() {
    let shared = [object(9, Owner::Shared { initial: Version(1) }, Contents::Counter(0))];
    let increment = Intent::new(account(1)).on(id(9), |counter| Command::Increment { counter });
    let tokens = Purse { holder: account(1), currency: Some(id(200)) };
    let emptying = Intent::new(account(1)).pay(tokens, account(2), Amount(30));
    for (intent, named) in [(increment, &shared[..]), (emptying, &[])] {
        let with = |gas| plan(&intent, named, &[coin(1, account(1), gas), regulated(2, account(1), 30, false)]);
        let Err(WalletError::InsufficientFunds { needed: Amount(needed), .. }) = with(1) else { panic!("it can pay") };

        assert!(with(needed).is_ok());
        assert!(with(needed - 1).is_err(), "{needed} is said to be needed, and less will do");
    }
}

#[test]
fn what_paying_all_came_to_is_known_when_an_emptied_coin_is_deleted_too() {
    let tokens = Purse { holder: account(1), currency: Some(id(200)) };
    let intent =
        Intent::new(account(1)).pay(tokens, account(2), Amount(30)).pay_all(Purse::native(account(1)), account(2));
    let planned = plan(&intent, &[], &[coin(1, account(1), 100), regulated(2, account(1), 30, false)]).unwrap();
    let trial = planned.trial().unwrap();

    assert_eq!(intent.swept_by(&planned, &trial), Some(Amount(100 - trial.effects.fee.0)));
}

#[tokio::test]
async fn the_small_coins_of_an_object_are_merged_whether_or_not_the_intent_names_that_object() {
    for is_named in [false, true] {
        let (ledger, child) = (ledger::Ledger::with_coins(&[]), Address::of_parent(id(99)));
        let objects = (1..=20).map(|n| coin(n, child, 20)).chain([data(99, account(1))]);
        ledger.state.lock().objects.extend(objects.map(|object| (object.id, object)));
        let mut intent = Intent::new(child).pay(Purse::native(child), account(2), Amount(200));
        if is_named {
            intent.object(id(99));
        }

        ledger.spender(&Default::default()).run(&intent).await.unwrap();

        assert_eq!(ledger.balance(account(2)), 200);
    }
}

#[test]
fn blocked_coins_are_not_spent_and_emptied_ones_are_deleted() {
    let owned = [coin(1, account(1), 100), regulated(2, account(1), 30, false), regulated(3, account(1), 500, true)];
    let pay = |amount| {
        Intent::new(account(1)).pay(Purse { holder: account(1), currency: Some(id(200)) }, account(2), Amount(amount))
    };
    assert_eq!(plan(&pay(30), &[], &owned).unwrap().trial().unwrap().effects.deleted[0].0, id(2));
    let short = plan(&pay(31), &[], &owned);
    assert!(matches!(short, Err(WalletError::InsufficientFunds { available: Amount(30), blocked: Amount(500), .. })));
}

#[test]
fn what_would_abort_is_not_planned_unless_asked() {
    let (mut intent, owned) =
        (Intent::new(account(1)).on(id(9), |counter| Command::Increment { counter }), coins(&[100]));
    let named = [data(9, account(1))];
    assert!(matches!(plan(&intent, &named, &owned), Err(WalletError::WouldAbort(Abort::WrongKind(_)))));
    intent.send_if_aborting = true;
    assert!(plan(&intent, &named, &owned).is_ok());
}

#[test]
fn the_budget_covers_bytes_written_and_a_shared_objects_growth() {
    let large = Intent::new(account(1)).then(Command::CreateData { owner: account(1), data: vec![0; 25_600].into() });
    assert_eq!(plan(&large, &[], &coins(&[20, 1000])).map(|plan| inputs(&plan)).unwrap(), [2]);

    let shared = [object(9, Owner::Shared { initial: Version(1) }, Contents::Counter(0))];
    let increment = Intent::new(account(1)).on(id(9), |counter| Command::Increment { counter });
    let planned = plan(&increment, &shared, &coins(&[1000])).unwrap();
    let fee = planned.trial().unwrap().effects.fee;
    assert!(planned.transaction.budget > fee);
    assert_eq!(plan(&increment, &shared, &coins(&[fee.0 + 1])).unwrap().transaction.budget.0, fee.0 + 1);
}

#[test]
fn a_contract_call_needs_its_fee_and_no_more() {
    let code = include_bytes!("../../../../contracts/built/jar.wasm");
    let module = [object(9, Owner::Frozen, Contents::Module(code[..].into()))];
    let (function, arguments) = ("open".into(), vec![account(1).0.to_vec().into()]);
    let call =
        Intent::new(account(1)).on(id(9), |module| Command::Call { module, function, objects: vec![], arguments });
    let fee = plan(&call, &module, &coins(&[1_000_000])).unwrap().trial().unwrap().effects.fee;

    assert_eq!(inputs(&plan(&call, &module, &coins(&[fee.0])).unwrap()), [9, 1]);
    let short = plan(&call, &module, &coins(&[fee.0 - 1]));
    assert!(matches!(short, Err(WalletError::InsufficientFunds { needed, .. }) if needed == fee));
}

#[test]
fn a_nonce_makes_another_transaction_of_the_same_intent() {
    let (first, second) = (paying(1), Intent { nonce: 1, ..paying(1) });
    assert_eq!(first.digest(), second.digest());
    assert_ne!(plan(&first, &[], &coins(&[100])).unwrap(), plan(&second, &[], &coins(&[100])).unwrap());
}

#[test]
fn a_retry_with_another_budget_is_the_same_intent() {
    let mut retry = paying(5);
    (retry.budget, retry.send_if_aborting) = (Some(Amount(99)), true);
    assert_eq!(retry.digest(), paying(5).digest());
    assert_ne!(paying(6).digest(), paying(5).digest());
}
