//! The lock manager's journals drop their pages all the time. No promise may go with them.

use crate::{net::*, scripts::*};
use cuttlefish_cores::{Settings, store::Table};
use cuttlefish_protocol::Refusal;

fn with_tiny_journals() -> TestNet {
    TestNet::with(Settings { journal_bytes: 1, ..Settings::default() })
}

/// Each payment starts a generation in both journals.
fn turn_pages(net: &mut TestNet) {
    for coin in net.coins::<4>(CAROL) {
        let payment = net.finalize_at(HONEST, &net.transfer(&coin, CAROL, CAROL));
        net.order(&payment);
    }
}

#[test]
fn a_lock_outlasts_its_page_and_a_power_cut() {
    let mut net = with_tiny_journals();
    let [coin] = net.coins(ALICE);
    let (first, second) = (net.transfer(&coin, ALICE, BOB), net.transfer(&coin, ALICE, CAROL));
    net.vote_at(A, &first).unwrap();

    for _ in 0..2 {
        net.restart(A);
        let locked = Refusal::Locked { keys: vec![coin.reference()], rival: Box::new(first.clone()) };
        assert_eq!(net.vote_at(A, &second), Err(locked));
        assert_eq!(net.holds_at(A, coin.id)[0].lock.as_ref(), Some(&first));
        turn_pages(&mut net);
    }

    assert_eq!(net.rows(A, Table::Votes).len(), 1);
}

#[test]
fn a_lock_that_is_spent_in_time_gets_no_key() {
    let mut net = with_tiny_journals();

    turn_pages(&mut net);

    assert_eq!([Table::Holds, Table::Signed].map(|table| net.rows(A, table).len()), [0, 0]);
}

#[test]
fn an_admission_outlasts_its_page_and_a_power_cut() {
    let mut net = with_tiny_journals();
    let [coin] = net.coins(ALICE);
    let payment = net.finalize_at(HONEST, &net.transfer(&coin, ALICE, BOB));

    turn_pages(&mut net);
    turn_pages(&mut net);
    net.restart(A);

    assert!(net.rows(A, Table::Queue).len() <= 4, "older pages are gone");
    assert_eq!(net.status(A).unsettled, 1);
    assert_eq!(net.unlock_vote_at(A, &net.request(&[&coin], ALICE)).unwrap().admitted, [payment]);
}

#[test]
fn a_dead_certificate_in_the_journal_does_not_hide_the_one_that_took_its_place() {
    let mut net = TestNet::new();
    let ([ours], [theirs]) = (net.coins(ALICE), net.coins(BOB));
    let swap = net.transaction(&[&ours, &theirs], vec![give(0, BOB), give(1, ALICE)], &[ALICE, BOB]);
    let dead = net.certify(HONEST, &swap);
    net.deliver_to(A, &dead).unwrap();
    net.unlock_at([B, C, Z], &net.request(&[&theirs], BOB));
    let payment = net.finalize_at(HONEST, &net.transfer(&ours, ALICE, CAROL));

    net.restart(A);

    assert_eq!(net.unlock_vote_at(A, &net.request(&[&ours], ALICE)).unwrap().admitted, [payment]);
}
