use crate::{net::*, scripts::*};
use cuttlefish_cores::{Counter, Settings};
use cuttlefish_crypto::{ChainId, Epoch};
use cuttlefish_protocol::{
    Amount, Argument, Command, Invalid, Refusal, SignedTransaction, Transaction, TransactionData,
    wire::{Answer, Query, Request, Response},
};
use std::time::Duration;

#[test]
fn a_chain_of_payments_is_final_with_no_consensus() {
    let mut net = TestNet::with(Settings { hold_consensus: true, ..Settings::default() });
    let [mut coin] = net.coins(ALICE);
    for (from, to) in [(ALICE, BOB), (BOB, CAROL), (CAROL, DAVE)] {
        net.finalize_at(HONEST, &net.transfer(&coin, from, to));
        coin = net.object_at(A, coin.id);
        assert_eq!(coin.holder(), Some(to.address()));
    }
    assert_eq!(net.status(A).transactions, 0);
}

#[test]
fn a_final_payment_is_submitted_once_and_checkpointed_within_a_second_of_settling() {
    let mut net = TestNet::new();
    net.submitting = true;
    for coin in net.coins::<4>(ALICE) {
        let certificate = net.finalize_at(HONEST, &net.transfer(&coin, ALICE, BOB));
        net.deliver_to(Z, &certificate);
        net.until("settlement", |net| ALL.iter().all(|index| net.status(*index).unsettled == 0));
    }
    net.pass(Duration::from_secs(1));

    let Answer::Checkpoints(all) = net.query(A, Query::Checkpoints { from: 1 }) else { panic!() };
    assert_eq!(all.last().unwrap().checkpoint.transactions, 4);
    assert_eq!(ALL.map(|index| net.count(index, Counter::Submissions)).iter().sum::<u64>(), 4);
    assert_eq!(net.count(A, Counter::OrderedExecutions), 0);
}

#[test]
fn a_checkpoint_after_an_idle_spell_is_not_dated_before_it() {
    let mut net = TestNet::new();
    for coin in net.coins::<4>(ALICE) {
        let certificate = net.certify(HONEST, &net.transfer(&coin, ALICE, BOB));
        let submitted = net.now;
        net.order_at_once(&ALL, [Orderable::from(&certificate).0.encode().into()]);
        let Answer::Checkpoints(all) = net.query(A, Query::Checkpoints { from: 1 }) else { panic!() };
        assert!(all.last().unwrap().checkpoint.timestamp >= submitted);

        // Copies settle nothing, and move the ledger's time on until a cut is due.
        for _ in 0..2 {
            net.order(&certificate);
        }
        net.pass(Duration::from_secs(60));
    }
}

#[test]
fn a_certificate_that_one_validator_holds_is_ordered_even_after_a_power_cut() {
    let mut net = TestNet::new();
    let [coin] = net.coins(ALICE);
    let certificate = net.certify(HONEST, &net.transfer(&coin, ALICE, BOB));
    let effects = net.deliver_to(B, &certificate);

    net.submitting = true;
    net.restart(B);
    net.pass(Duration::from_secs(3));

    assert_eq!(net.effects(&certificate), effects);
}

#[test]
fn a_lock_survives_a_power_cut_and_names_the_rival() {
    let mut net = TestNet::new();
    let [coin] = net.coins(ALICE);
    let first = net.transfer(&coin, ALICE, BOB);
    net.vote_at(A, &first).unwrap();
    net.restart(A);

    let refused = net.vote_at(A, &net.transfer(&coin, ALICE, CAROL));

    assert_eq!(refused, Err(Refusal::Locked { keys: vec![coin.reference()], rival: Box::new(first.clone()) }));
    assert!(net.vote_at(A, &first).is_ok());
}

#[test]
fn a_refused_transaction_locks_none_of_its_inputs() {
    let mut net = TestNet::new();
    let [free, locked] = net.coins(ALICE);
    net.vote_at(A, &net.transfer(&locked, ALICE, BOB)).unwrap();

    assert!(net.vote_at(A, &net.transaction(&[&free, &locked], vec![give(1, CAROL)], &[ALICE])).is_err());

    net.assert_untouched(free.id);
}

#[test]
fn bad_transactions_are_refused_by_cause_and_lock_nothing() {
    let mut net = TestNet::new();
    let [coin, spent] = net.coins(ALICE);
    let spender = net.settle(&net.transfer(&spent, ALICE, BOB)).transaction;
    let good = net.transfer(&coin, ALICE, BOB);
    let altered = |change: &dyn Fn(&mut TransactionData)| {
        let mut data = TransactionData::clone(&good.transaction);
        change(&mut data);
        SignedTransaction::new(Transaction::new(data).unwrap(), [&ALICE.key()])
    };
    let (ours, theirs) = (net.committee.chain(), ChainId([9; 32]));
    let forged = SignedTransaction { witness: net.transfer(&coin, ALICE, CAROL).witness, ..good.clone() };
    let cases = [
        (forged, Invalid::ForgedSignature(ALICE.key().public()).into()),
        (net.transfer(&coin, BOB, BOB), Refusal::Unauthorized { id: coin.id }),
        (altered(&|data| data.chain = theirs), Invalid::WrongChain { ours, theirs }.into()),
        (
            altered(&|data| data.budget = Amount(COIN.0 + 1)),
            Refusal::InsufficientGas { balance: COIN, needed: Amount(COIN.0 + 1) },
        ),
        (
            net.transaction(&[&coin, &spent], vec![], &[ALICE]),
            Refusal::Spent { key: spent.reference(), by: Some(spender), settled: true },
        ),
    ];
    for (signed, cause) in cases {
        assert_eq!(net.vote_at(A, &signed), Err(cause));
    }
    net.assert_untouched(coin.id);
    // A bad witness is not remembered under the digest.
    assert!(net.vote_at(A, &good).is_ok());

    net.advance_epoch();
    let expired = altered(&|data| data.last_epoch = Epoch(0));
    assert_eq!(net.vote_at(A, &expired), Err(Refusal::Expired { last: Epoch(0), current: Epoch(1) }));
}

#[test]
fn a_child_waits_for_its_parent_at_a_lagging_validator() {
    let mut net = TestNet::new();
    let [coin] = net.coins(ALICE);
    let parent = net.finalize_at([A, B, Z], &net.transfer(&coin, ALICE, BOB));
    let output = net.object_at(A, coin.id);
    let signed = net.transfer(&output, BOB, CAROL);
    assert_eq!(net.vote_at(C, &signed), Err(Refusal::Missing { id: coin.id }));
    let child = net.certify([A, B, Z], &signed);
    let waiting = net.send(C, Request::Certificate(child));
    assert_eq!(net.reply(waiting), None);

    net.deliver_to(C, &parent).unwrap();

    assert!(matches!(net.reply(waiting), Some(Response::Effects { ordered: false, .. })));
}

#[test]
fn many_transactions_read_one_frozen_object_and_none_locks_it() {
    let mut net = TestNet::new();
    let [maker, readers @ ..] = net.coins::<5>(ALICE);
    let create = Command::CreateData { owner: ALICE.address(), data: "terms".into() };
    let effects = net.settle(&net.transaction(
        &[&maker],
        vec![create, Command::Freeze { object: Argument::Created(0) }],
        &[ALICE],
    ));
    let frozen = net.everywhere(effects.created().next().unwrap().0.id);

    for gas in &readers {
        net.finalize_at(HONEST, &net.transaction(&[gas, &frozen], vec![], &[ALICE]));
    }

    net.assert_untouched(frozen.id);
    assert_eq!(net.everywhere(frozen.id), frozen);
}

#[test]
fn a_full_queue_turns_away_new_transactions_before_certificates_and_unlocks() {
    let mut net = TestNet::with(Settings { max_unsettled: 2, ..Settings::default() });
    let [first, second, certified, refused] = net.coins(ALICE);
    let late = net.certify(HONEST, &net.transfer(&certified, ALICE, BOB));
    [first, second].iter().for_each(|coin| drop(net.finalize_at(HONEST, &net.transfer(coin, ALICE, BOB))));

    assert!(matches!(net.vote_at(A, &net.transfer(&refused, ALICE, BOB)), Err(Refusal::Busy { .. })));
    assert!(net.deliver_to(A, &late).is_some());
    assert!(net.unlock_vote_at(A, &net.request(&[&refused], ALICE)).is_ok());
}
