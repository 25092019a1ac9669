use super::*;
use cuttlefish_guest::{Error, Id};
use cuttlefish_test::{Ledger, Owner};

fn alices_jar() -> (Ledger, Address, Id) {
    let mut ledger = Ledger::new();
    let alice = ledger.account("alice");
    let [jar] = ledger.call(alice, "open").argument(alice).succeeds().created();
    (ledger, alice, jar)
}

#[test]
fn it_counts_deposits_and_gives_them_back() {
    let (mut ledger, alice, jar) = alices_jar();
    let before = ledger.balance(alice);

    let fees = [30, 12].map(|amount| ledger.call(alice, "deposit").object(jar).coin(amount).succeeds().fee);
    assert_eq!((ledger.get::<Jar>(jar).deposits, ledger.held_by(jar)), (2, 42));
    assert_eq!(ledger.balance(alice), before - 42 - fees[0] - fees[1]);

    let purse = ledger.coin(alice, 1);
    ledger.call(alice, "withdraw").object(jar).object(purse).succeeds();
    assert_eq!((ledger.held_by(jar), ledger.held_by(purse)), (0, 43));
}

#[test]
fn smashing_pays_out_and_opens_a_policy_that_waits_for_it() {
    let (mut ledger, alice, jar) = alices_jar();
    let bob = ledger.account("bob");
    let smashed = format!(r#"and(key(bob), event({:?}, "smashed", "{jar:?}"))"#, ledger.contract());
    let smashed = ledger.policy(&smashed);
    let reward = ledger.coin(smashed, 5);
    ledger.call(alice, "deposit").object(jar).coin(25).succeeds();
    ledger.transfer(bob, reward, bob).fails("not authorised");

    let outcome = ledger.call(alice, "smash").object(jar).argument(bob).succeeds();

    assert_eq!(outcome.events::<Smashed>()[0].jar, jar.text());
    assert_eq!(ledger.balance(bob), Ledger::FUNDS + 25);
    assert!(!ledger.exists(jar));
    ledger.transfer(bob, reward, bob).succeeds();
}

#[test]
fn it_obeys_whoever_it_is_given_to() {
    let (mut ledger, alice, jar) = alices_jar();
    let bob = ledger.account("bob");
    assert_eq!(ledger.call(bob, "smash").object(jar).argument(bob).fails("not authorised").fee, 0);
    ledger.call(bob, "deposit").object(jar).coin(1).signed_by(alice).succeeds();

    ledger.transfer(alice, jar, bob).succeeds();

    assert_eq!(ledger.owner(jar), Owner::Address(bob));
    ledger.call(alice, "smash").object(jar).argument(alice).fails("not authorised");
}

#[test]
fn it_takes_nothing_but_native_coins() {
    let (mut ledger, alice, jar) = alices_jar();
    let (note, dollars) = (ledger.data(alice, b"IOU"), ledger.regulated_coin(alice, Id { bytes: [7; 32] }, 10));
    for object in [note, dollars] {
        ledger.call(alice, "deposit").object(jar).object(object).aborts(Error::WRONG_OBJECT);
    }
    assert_eq!((ledger.bytes(note), ledger.held_by(dollars)), (b"IOU".to_vec(), 10));
}
