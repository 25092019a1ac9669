//! FastUnlock, and each way in which the paper's pseudocode, taken literally, would fail.

use crate::{net::*, scripts::*};
use cuttlefish_cores::Counter;
use cuttlefish_protocol::{
    Amount, Invalid, Refusal, UnlockOutcome, UnlockRequest, UnlockRequestData,
    execution::UNLOCK_FEE,
    wire::{Request, Response},
};

#[test]
fn a_user_whose_only_coin_is_locked_can_unlock_it() {
    let mut net = TestNet::new();
    let [coin] = net.coins(DAVE);
    let rivals = [net.transfer(&coin, DAVE, ALICE), net.transfer(&coin, DAVE, BOB)];
    ALL.into_iter().for_each(|index| drop(net.vote_at(index, &rivals[index / 2]).unwrap()));

    let receipt = net.unlock_at(HONEST, &net.request(&[&coin], DAVE));

    assert_eq!((receipt.outcome, receipt.fee), (UnlockOutcome::Released, UNLOCK_FEE));
    let freed = net.everywhere(coin.id);
    assert_eq!((freed.version, freed.coin()), (coin.version.next(), COIN.checked_sub(UNLOCK_FEE)));
    for replay in &rivals {
        assert!(matches!(net.vote_at(A, replay), Err(Refusal::Spent { .. })));
    }
    net.assert_untouched(coin.id);
    net.finalize_at(HONEST, &net.transfer(&freed, DAVE, CAROL));
}

#[test]
fn votes_with_different_lists_make_a_quorum() {
    let mut net = TestNet::new();
    let [coin] = net.coins(ALICE);
    let payment = net.certify(HONEST, &net.transfer(&coin, ALICE, BOB));
    net.deliver_to(A, &payment).unwrap();
    net.crash(Z);

    let receipt = net.unlock_at(HONEST, &net.request(&[&coin], ALICE));

    assert_eq!((receipt.outcome, receipt.spends[0].transaction), (UnlockOutcome::Executed, payment.digest()));
    assert_eq!(net.count(C, Counter::CarriedCertificates), 1);
}

#[test]
fn a_final_transaction_cannot_be_dropped_from_an_unlock() {
    let mut net = TestNet::new();
    let [coin] = net.coins(ALICE);
    let payment = net.finalize_at([A, B, Z], &net.transfer(&coin, ALICE, BOB));
    let whole = net.certify_unlock([B, C, Z], &net.request(&[&coin], ALICE));
    let mut not_carried = whole.clone();
    not_carried.carried.clear();
    let mut not_listed = not_carried.clone();
    not_listed.votes[0].admitted.clear();

    for (author, stripped) in [(Z, not_carried), (C, not_listed)] {
        assert!(matches!(refusal(net.ask(C, Request::UnlockCertificate(stripped.clone()))), Refusal::Invalid(_)));
        net.order_through(author, &stripped);
        assert_eq!(net.receipt(&stripped), None);
    }
    net.order(&whole);

    assert_eq!(net.receipt(&whole).unwrap().spends[0].transaction, payment.digest());
    assert_eq!(net.everywhere(coin.id).holder(), Some(BOB.address()));
}

#[test]
fn a_vote_that_lists_a_certificate_still_flags_every_key_and_a_power_cut_keeps_the_flags() {
    let mut net = TestNet::new();
    let [x, y] = net.coins(ALICE);
    let on_x = net.certify(HONEST, &net.transfer(&x, ALICE, BOB));
    let on_y = net.certify(HONEST, &net.transfer(&y, ALICE, BOB));
    net.deliver_to(B, &on_x).unwrap();

    assert_eq!(net.unlock_vote_at(B, &net.request(&[&x, &y], ALICE)).unwrap().admitted, [on_x]);
    net.restart(B);

    assert_eq!(net.deliver_to(B, &on_y), None);
}

#[test]
fn a_replayed_request_does_not_reopen_a_spent_key() {
    let mut net = TestNet::new();
    let [coin] = net.coins(ALICE);
    let late = net.certify(HONEST, &net.transfer(&coin, ALICE, BOB));
    let request = net.request(&[&coin], ALICE);
    let receipt = net.unlock_at(HONEST, &request);

    let replayed = net.ask(A, Request::Unlock(Box::new(request)));
    let refused = refusal(net.ask(A, Request::Certificate(late.clone())));
    net.order(&late);

    assert!(matches!(replayed, Response::Receipt { receipt: again, .. } if again == receipt));
    assert_eq!(refused, Refusal::Spent { key: coin.reference(), by: receipt.no_op, settled: true });
    assert_eq!(net.effects(&late), None);
}

#[test]
fn a_carried_certificate_with_another_input_spent_does_not_run() {
    let mut net = TestNet::new();
    let [x, y] = net.coins(ALICE);
    let both = net.certify(HONEST, &net.transaction(&[&x, &y], vec![give(0, BOB), give(1, BOB)], &[ALICE]));
    net.deliver_to(A, &both).unwrap();
    let of_x = net.certify_unlock([B, C, Z], &net.request(&[&x], ALICE));
    let of_y = net.certify_unlock(HONEST, &net.request(&[&y], ALICE));
    assert_eq!(of_y.carried.len(), 1);

    net.order(&of_x);
    net.order(&of_y);

    assert_eq!(net.effects(&both), None);
    assert_eq!(net.receipt(&of_y).unwrap().outcome, UnlockOutcome::Released);
    assert_eq!([x.id, y.id].map(|id| net.everywhere(id).holder()), [Some(ALICE.address()); 2]);
    assert_eq!(net.count(A, Counter::Undos), 1);
}

#[test]
fn keys_that_a_carried_certificate_leaves_return_to_the_fast_path_and_both_fees_are_paid() {
    let mut net = TestNet::new();
    let [gas, x] = net.coins(ALICE);
    let payment = net.finalize_at(HONEST, &net.transfer(&x, ALICE, BOB));

    let receipt = net.unlock_at(HONEST, &net.request(&[&gas, &x], ALICE));

    assert_eq!((receipt.outcome, receipt.fee), (UnlockOutcome::Executed, UNLOCK_FEE));
    assert_eq!(net.everywhere(x.id).coin(), COIN.checked_sub(net.effects(&payment).unwrap().fee));
    let gas = net.everywhere(gas.id);
    net.finalize_at(HONEST, &net.transfer(&gas, ALICE, BOB));
}

#[test]
fn an_unlock_that_a_settled_transaction_overtook_still_pays() {
    let mut net = TestNet::new();
    let [gas, x] = net.coins(ALICE);
    let payment = net.certify(HONEST, &net.transfer(&x, ALICE, BOB));
    let unlock = net.certify_unlock(HONEST, &net.request(&[&gas, &x], ALICE));
    net.order(&payment);
    let paid = net.everywhere(x.id);

    net.order(&unlock);

    let receipt = net.receipt(&unlock).unwrap();
    assert_eq!((receipt.outcome, receipt.fee), (UnlockOutcome::Executed, UNLOCK_FEE));
    assert_eq!(net.everywhere(x.id), paid);
}

#[test]
fn a_replacement_runs_in_place_of_the_no_op_and_pays_for_it() {
    let mut net = TestNet::new();
    let [coin] = net.coins(ALICE);
    net.vote_at(A, &net.transfer(&coin, ALICE, BOB)).unwrap();
    let wanted = net.transfer(&coin, ALICE, CAROL);

    let receipt = net.unlock_at(HONEST, &net.request_replacing(&[&coin], Some(&wanted), ALICE));

    assert_eq!((receipt.outcome, receipt.no_op, receipt.fee), (UnlockOutcome::Replaced, None, Amount::ZERO));
    assert_eq!(net.everywhere(coin.id).holder(), Some(CAROL.address()));
}

#[test]
fn a_replacement_does_not_run_once_any_key_is_spent() {
    let mut net = TestNet::new();
    let [x, y] = net.coins(ALICE);
    net.finalize_at(HONEST, &net.transfer(&y, ALICE, BOB));
    let wanted = net.transfer(&x, ALICE, CAROL);

    let receipt = net.unlock_at(HONEST, &net.request_replacing(&[&x, &y], Some(&wanted), ALICE));

    assert_eq!(receipt.outcome, UnlockOutcome::Executed);
    assert_eq!(net.everywhere(x.id).holder(), Some(ALICE.address()));
}

#[test]
fn a_replacement_cannot_spend_what_is_not_a_key() {
    let mut net = TestNet::new();
    let [x, y] = net.coins(ALICE);
    let replacement = Some(net.transaction(&[&x, &y], vec![], &[ALICE]).transaction);

    let data = UnlockRequestData { replacement, ..UnlockRequestData::clone(&net.request(&[&x], ALICE).request) };

    assert_eq!(UnlockRequest::new(data), Err(Invalid::ReplacementOutsideKeys(y.id)));
}

#[test]
fn an_undone_output_is_not_mistaken_for_the_no_ops() {
    let mut net = TestNet::new();
    let [coin] = net.coins(ALICE);
    let payment = net.certify(HONEST, &net.transfer(&coin, ALICE, BOB));
    net.deliver_to(A, &payment).unwrap();
    let undone = net.object_at(A, coin.id);
    let child = net.transfer(&undone, BOB, CAROL);
    net.vote_at(A, &child).unwrap();

    net.unlock_at([B, C, Z], &net.request(&[&coin], ALICE));

    let bumped = net.everywhere(coin.id);
    assert_eq!((bumped.version, bumped.holder()), (undone.version, Some(ALICE.address())));
    assert!(HONEST.into_iter().all(|index| matches!(net.vote_at(index, &child), Err(Refusal::Spent { .. }))));
    assert_eq!(net.owned_at(A, BOB.address()).len(), 4);
    net.finalize_at(HONEST, &net.transfer(&bumped, ALICE, DAVE));
}

#[test]
fn an_abandoned_unlock_only_sends_the_next_transaction_through_consensus() {
    let mut net = TestNet::new();
    let [coin] = net.coins(ALICE);
    net.certify_unlock(HONEST, &net.request(&[&coin], ALICE));
    net.submitting = true;

    let payment = net.certify(HONEST, &net.transfer(&coin, ALICE, BOB));
    let waiting = net.send(A, Request::Certificate(payment));

    net.until("an answer", |net| matches!(net.reply(waiting), Some(Response::Effects { ordered: true, .. })));
}

#[test]
fn unlocking_one_side_of_a_stuck_swap_frees_the_other_for_nothing() {
    let mut net = TestNet::new();
    let ([hers], [his]) = (net.coins(ALICE), net.coins(BOB));
    let swap = net.transaction(&[&hers, &his], vec![give(0, BOB), give(1, ALICE)], &[ALICE, BOB]);
    net.certify(HONEST, &swap);
    let elsewhere = net.transfer(&his, BOB, CAROL);
    let unlock = net.certify_unlock(HONEST, &net.request(&[&hers], ALICE));
    assert!(matches!(net.vote_at(A, &elsewhere), Err(Refusal::Locked { .. })), "a flag alone voids no lock");

    net.order(&unlock);

    assert_eq!(net.everywhere(his.id), his);
    net.finalize_at(HONEST, &elsewhere);
    assert_eq!(net.count(A, Counter::VoidLocks), 1);
}

#[test]
fn every_duplicate_and_losing_unlock_is_answered() {
    let mut net = TestNet::new();
    let [gas, x] = net.coins(ALICE);
    let winner = net.certify_unlock(HONEST, &net.request(&[&gas], ALICE));
    let loser = net.certify_unlock(HONEST, &net.request(&[&gas, &x], ALICE));
    let duplicates: Vec<_> = (0..100).map(|_| net.send(A, Request::UnlockCertificate(winner.clone()))).collect();

    let while_queued = refusal(net.ask(A, Request::UnlockCertificate(loser.clone())));
    net.order(&winner);

    assert_eq!(while_queued, Refusal::UnlockPending { other: winner.request.digest() });
    assert!(matches!(refusal(net.ask(A, Request::UnlockCertificate(loser))), Refusal::Spent { .. }));
    let answers: Vec<_> = duplicates.into_iter().map(|ticket| net.reply(ticket).unwrap()).collect();
    assert!(matches!(answers[0], Response::Refused(Refusal::Busy { .. })));
    assert!(matches!(answers[99], Response::Receipt { .. }));
    assert_eq!(net.status(A).unsettled, 0);
}

#[test]
fn while_unlocks_are_few_every_validator_submits_one_at_once_and_it_is_paid_for_once() {
    let mut net = TestNet::new();
    let [coin] = net.coins(ALICE);
    let unlock = net.certify_unlock(HONEST, &net.request(&[&coin], ALICE));

    ALL.into_iter().for_each(|index| _ = net.send(index, Request::UnlockCertificate(unlock.clone())));
    assert_eq!(ALL.map(|index| net.count(index, Counter::Submissions)), [1; 4]);

    ALL.into_iter().for_each(|index| net.order_through(index, &unlock));
    assert_eq!(net.everywhere(coin.id).coin(), COIN.checked_sub(net.receipt(&unlock).unwrap().fee));
}
