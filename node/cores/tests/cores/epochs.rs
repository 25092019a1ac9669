use crate::{net::*, scripts::*};
use cuttlefish_cores::Counter;
use cuttlefish_crypto::{Epoch, Roster, Verifier};
use cuttlefish_protocol::{
    Argument, Command, Fact, ObjectId, Refusal,
    wire::{Order, Phase, Proof, Request, Response},
};
use std::time::Duration;

#[test]
fn an_epoch_ends_when_its_time_is_up_and_its_locks_go_with_it() {
    let mut net = TestNet::new();
    let [coin] = net.coins(ALICE);
    net.certify(HONEST, &net.transfer(&coin, ALICE, BOB));

    net.now = net.now + net.genesis.epoch_duration();
    net.await_next_epoch();

    net.assert_untouched(coin.id);
    net.finalize_at(HONEST, &net.transfer(&coin, ALICE, CAROL));
}

#[test]
fn closing_is_durable_and_spreads_only_from_more_than_a_third() {
    let mut net = TestNet::new();
    let [coin] = net.coins(ALICE);
    net.ask(A, Request::Operator(Order::EndEpoch(Epoch(0))));
    net.restart(A);
    net.pass(Duration::from_secs(5));
    let payment = net.transfer(&coin, ALICE, BOB);
    assert_eq!(net.vote_at(A, &payment), Err(Refusal::EpochChanging { current: Epoch(0) }));
    assert_eq!(net.status(C).phase, Phase::Open);

    net.ask(B, Request::Operator(Order::EndEpoch(Epoch(0))));

    net.await_next_epoch();
}

#[test]
fn an_epoch_waits_for_a_final_transaction_which_a_checkpoint_then_proves() {
    let mut net = TestNet::new();
    let [coin] = net.coins(ALICE);
    let payment = net.finalize_at([A, B, Z], &net.transfer(&coin, ALICE, BOB));
    let first = net.committee.clone();
    net.ask_to_end_epoch();
    net.pass(Duration::from_secs(5));
    assert_eq!(net.status(C).epoch, Epoch(0));

    net.order(&payment);
    net.await_next_epoch();

    let Response::Effects { effects, proof: Proof::Checkpoint(inclusion), .. } =
        net.ask(C, Request::Certificate(payment))
    else {
        panic!("effects were not proved by a checkpoint")
    };
    assert_eq!(inclusion.verify(&Fact::Effects(effects.digest()), &first, &Verifier::ideal()), Ok(()));
}

#[test]
fn an_execution_that_was_never_final_is_undone_at_the_end() {
    let mut net = TestNet::new();
    let [coin] = net.coins(ALICE);
    let payment = net.certify(HONEST, &net.transfer(&coin, ALICE, BOB));
    net.deliver_to(A, &payment).unwrap();

    net.advance_epoch();

    assert_eq!(net.everywhere(coin.id), coin);
    assert_eq!(net.count(A, Counter::EpochEndUndos), 1);
    assert_eq!(refusal(net.ask(A, Request::Certificate(payment))), Refusal::WrongEpoch { current: Epoch(1) });
}

#[test]
fn a_dead_certificate_does_not_hold_up_the_end() {
    let mut net = TestNet::new();
    let [coin] = net.coins(ALICE);
    let payment = net.certify(HONEST, &net.transfer(&coin, ALICE, BOB));
    net.deliver_to(A, &payment).unwrap();
    net.unlock_at([B, C, Z], &net.request(&[&coin], ALICE));
    net.crash(Z);

    net.advance_epoch();

    assert_eq!(net.effects(&payment), None);
}

#[test]
fn a_withheld_unlock_cannot_revert_a_transaction_of_the_next_epoch() {
    let mut net = TestNet::new();
    let [coin] = net.coins(ALICE);
    let request = net.request(&[&coin], ALICE);
    let withheld = net.certify_unlock(HONEST, &request);
    net.advance_epoch();
    assert_eq!(net.unlock_vote_at(A, &request), Err(Refusal::WrongEpoch { current: Epoch(1) }));
    net.assert_untouched(coin.id);
    let payment = net.finalize_at(HONEST, &net.transfer(&coin, ALICE, BOB));

    net.order_through(Z, &withheld);
    net.order(&payment);

    assert_eq!(net.receipt(&withheld), None);
    assert_eq!(net.everywhere(coin.id).holder(), Some(BOB.address()));
}

#[test]
fn a_removed_validator_stops_signing_and_follows() {
    let mut net = TestNet::new();
    let ([gas, coin], system) = (net.coins(ALICE), net.everywhere(ObjectId::COMMITTEE));
    let roster = Roster::new(net.committee.roster().members()[..3].to_vec()).unwrap();
    net.settle(&net.transaction(
        &[&gas, &system],
        vec![Command::SetCommittee { object: Argument::Input(1), roster }],
        &[ALICE],
    ));

    net.advance_epoch();

    assert_eq!(net.committee.size(), 3);
    let payment = net.transfer(&coin, ALICE, BOB);
    assert_eq!(net.vote_at(Z, &payment), Err(Refusal::NotSigning { current: Epoch(1) }));
    net.submitting = true;
    net.finalize_at(HONEST, &payment);
    net.until("Z to follow", |net| net.object_at(Z, coin.id).holder() == Some(BOB.address()));
}

#[test]
fn an_epoch_that_began_on_a_fast_clock_still_ends_in_time_once_the_clock_is_put_right() {
    let mut net = TestNet::new();
    for index in net.running() {
        net.validators[index].clock_ahead = 100 * net.genesis.epoch_duration();
    }
    net.await_next_epoch();
    net.pass(Duration::from_secs(1));
    for index in net.running() {
        net.validators[index].clock_ahead = Duration::ZERO;
        net.restart(index);
    }
    net.pass(Duration::from_secs(1));

    net.now = net.now + net.genesis.epoch_duration();

    net.await_next_epoch();
}
