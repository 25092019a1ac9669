//! No contract mints or loses money. The ledger sums every currency after each transaction.

use crate::{
    ledger::{ALICE, BOB, GAS, Ledger, call, cause, created, number, succeeds},
    text::puppet,
};
use cuttlefish_protocol::{Abort, Amount, Argument, Command, Contents, ObjectId, RegulatedCoin};
use proptest::prelude::*;

struct Scene {
    ledger: Ledger,
    module: ObjectId,
    /// Holds 60.
    vault: ObjectId,
    /// Alice's, with 40.
    coin: ObjectId,
    capability: ObjectId,
    /// Alice's, with 50 each.
    regulated: [ObjectId; 2],
}

fn scene() -> Scene {
    let mut ledger = Ledger::new();
    let (module, coin) = (ledger.publish(&puppet()), ledger.coin(ALICE, 100));
    let [vault] = created(&ledger.call(module, "make", &[], &[]));
    succeeds(&ledger.call(module, "move", &[coin, vault], &[number(60)]));
    let mint = Command::Mint { capability: Argument::Created(0), amount: Amount(50), to: ALICE };
    let issue = vec![Command::CreateCurrency { issuer: BOB, name: "usd".into() }, mint.clone(), mint];
    let [capability, first, second] = created(&ledger.run(&[], issue));
    Scene { ledger, module, vault, coin, capability, regulated: [first, second] }
}

#[test]
fn a_contract_holds_money_and_pays_it_out() {
    let Scene { mut ledger, module, vault, .. } = scene();
    succeeds(&ledger.call(module, "pay", &[vault], &[number(25)]));
    assert_eq!((ledger.balance(ALICE), ledger.typed(vault).balance, ledger.balance(BOB)), (40, Amount(35), 25));
}

#[test]
fn a_contract_cannot_mint() {
    let Scene { mut ledger, module, vault, coin, .. } = scene();
    for needed in [61, u64::MAX] {
        let short = Abort::InsufficientBalance { available: Amount(60), needed: Amount(needed) };
        for function in ["pay", "move", "move_to_itself"] {
            assert_eq!(cause(&ledger.call(module, function, &[vault, coin], &[number(needed)])), short);
        }
    }
    succeeds(&ledger.call(module, "move_to_itself", &[vault], &[number(60)]));
    assert_eq!(ledger.typed(vault).balance, Amount(60));
    assert_eq!(cause(&ledger.call(module, "write", &[coin], &[])), Abort::WrongKind(coin));
}

#[test]
fn a_contract_cannot_lose_money() {
    let Scene { mut ledger, module, vault, coin, .. } = scene();
    for function in ["delete", "freeze"] {
        assert_eq!(cause(&ledger.call(module, function, &[vault], &[])), Abort::HoldsMoney(vault));
        assert_eq!(cause(&ledger.call(module, function, &[coin], &[])), Abort::WrongKind(coin));
    }
    let [frozen] = created(&ledger.call(module, "make", &[], &[]));
    succeeds(&ledger.call(module, "freeze", &[frozen], &[]));
    assert_eq!(cause(&ledger.call(module, "move", &[coin, frozen], &[number(1)])), Abort::Frozen(frozen));
}

#[test]
fn another_module_cannot_move_money_in_or_out() {
    let Scene { mut ledger, vault, coin, .. } = scene();
    let thief = ledger.publish(&puppet());
    for objects in [[vault, coin], [coin, vault]] {
        assert_eq!(cause(&ledger.call(thief, "move", &objects, &[number(1)])), Abort::ForeignType(vault));
    }
}

#[test]
fn a_contract_cannot_spend_the_gas_budget() {
    let Scene { mut ledger, module, .. } = scene();
    let spare = |ledger: &Ledger| ledger.get(GAS).unwrap().native_value().0 - ledger.budget;
    let greedy = ledger.call(module, "pay", &[GAS], &[number(spare(&ledger) + 1)]);
    assert!(matches!(cause(&greedy), Abort::InsufficientBalance { .. }));
    succeeds(&ledger.call(module, "pay", &[GAS], &[number(spare(&ledger))]));
}

#[test]
fn a_regulated_coin_keeps_its_clause_in_a_contracts_hands() {
    let Scene { mut ledger, module, capability, regulated: [first, second], .. } = scene();
    let [paid] = created(&ledger.call(module, "pay", &[first], &[number(10)]));
    succeeds(&ledger.call(module, "move", &[first, second], &[number(15)]));
    succeeds(&ledger.call(module, "give", &[second], &[]));

    for (id, holder, amount) in [(first, ALICE, 25), (second, BOB, 65), (paid, BOB, 10)] {
        let coin = RegulatedCoin { currency: capability, holder, blocked: false, amount: Amount(amount) };
        assert_eq!(ledger.get(id).unwrap().contents, Contents::RegulatedCoin(coin));
    }
    for function in ["share", "freeze", "delete", "write"] {
        assert_eq!(cause(&ledger.call(module, function, &[first], &[])), Abort::WrongKind(first));
    }
}

#[test]
fn currencies_do_not_mix() {
    let Scene { mut ledger, module, vault, coin, regulated: [regulated, _], .. } = scene();
    for [from, to] in [[regulated, vault], [regulated, coin], [vault, regulated], [coin, regulated]] {
        assert_eq!(cause(&ledger.call(module, "move", &[from, to], &[number(1)])), Abort::WrongKind(to));
    }
}

#[test]
fn a_contract_helps_neither_an_issuer_to_spend_nor_a_holder_to_unblock() {
    let Scene { mut ledger, module, capability, regulated: [coin, _], .. } = scene();
    let seize = ledger.run(&[module, coin, capability], vec![call("give", &[1], &[])]);
    assert_eq!(cause(&seize), Abort::IssuerCannotSpend);

    let block = Command::SetBlocked { capability: Argument::Input(0), coin: Argument::Input(1), blocked: true };
    succeeds(&ledger.run(&[capability, coin], vec![block]));
    for function in ["give", "pay", "balance"] {
        assert_eq!(cause(&ledger.call(module, function, &[coin], &[number(1)])), Abort::Blocked(coin));
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 64,
        rng_seed: prop::test_runner::RngSeed::Fixed(1),
        ..ProptestConfig::default()
    })]

    #[test]
    fn no_sequence_of_calls_changes_a_supply(
        steps in prop::collection::vec(
            (
                prop::sample::select(&["make", "write", "give", "share", "freeze", "delete", "move", "pay"][..]),
                any::<[prop::sample::Index; 2]>(),
                prop_oneof![0..70u64, Just(u64::MAX)],
            ),
            1..30,
        )
    ) {
        let Scene { mut ledger, module, vault, coin, capability, regulated: [first, second] } = scene();
        let mut known = vec![vault, coin, capability, first, second];
        for (function, picks, amount) in steps {
            let mut objects = picks.map(|pick| *pick.get(&known)).to_vec();
            objects.dedup();
            let effects = ledger.call(module, function, &objects, &[number(amount)]);
            known.extend(effects.created().map(|(reference, _)| reference.id));
            known.retain(|id| ledger.get(*id).is_some());
        }
    }
}
