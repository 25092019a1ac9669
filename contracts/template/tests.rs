use super::*;
use cuttlefish_test::Ledger;

/// A ledger on which Alice has a bank with a goal of 100.
fn alices_bank() -> (Ledger, Address, Id) {
    let mut ledger = Ledger::new();
    let alice = ledger.account("alice");
    let open = ledger.call(alice, "open").argument(alice).argument(100_u64).bytes("a bicycle");
    let [bank] = open.succeeds().created();
    (ledger, alice, bank)
}

#[test]
fn saving_moves_money_and_is_announced() {
    let (mut ledger, alice, bank) = alices_bank();
    let before = ledger.balance(alice);

    let outcome = ledger.call(alice, "save").object(bank).coin(30).succeeds();

    assert_eq!(outcome.events::<Saved>(), [Saved { bank, total: 30 }]);
    assert_eq!(ledger.get::<Bank>(bank).deposits, 1);
    assert_eq!(ledger.held_by(bank), 30);
    assert_eq!(ledger.balance(alice), before - 30 - outcome.fee);
}

#[test]
fn a_bank_opens_only_at_its_goal() {
    let (mut ledger, alice, bank) = alices_bank();
    let bob = ledger.account("bob");

    ledger.call(alice, "save").object(bank).coin(99).succeeds();
    ledger.call(alice, "smash").object(bank).argument(bob).aborts(GOAL_NOT_REACHED);
    ledger.call(alice, "save").object(bank).coin(1).succeeds();
    ledger.call(alice, "smash").object(bank).argument(bob).succeeds();

    assert_eq!(ledger.balance(bob), Ledger::FUNDS + 100);
    assert!(!ledger.exists(bank));
}

#[test]
fn only_its_owner_can_use_a_bank() {
    let (mut ledger, _, bank) = alices_bank();
    let bob = ledger.account("bob");

    ledger.call(bob, "smash").object(bank).argument(bob).fails("not authorised");
}
