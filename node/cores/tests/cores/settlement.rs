use crate::{net::*, scripts::*};
use cuttlefish_cores::{
    Counter, Fault, Item, Settings,
    store::{Slot, Stored, Table, Write, WriteBatch},
};
use cuttlefish_crypto::encoding::encode;
use cuttlefish_protocol::{
    Amount, Argument, Certificate, Command, Contents, Object, ObjectData, Refusal, UnlockOutcome,
};
use std::{num::NonZeroU64, time::Duration};

#[test]
fn a_child_and_an_unlock_ordered_before_their_parent_wait_for_it_across_a_restart() {
    let mut net = TestNet::new();
    let [x, y] = net.coins(ALICE);
    let parent = net.finalize_at(HONEST, &net.transaction(&[&x, &y], vec![give(0, BOB), give(1, BOB)], &[ALICE]));
    let [x, y] = [x.id, y.id].map(|id| net.object_at(A, id));
    let child = net.certify(HONEST, &net.transfer(&x, BOB, CAROL));
    let unlock = net.certify_unlock(HONEST, &net.request(&[&y], BOB));

    net.order(&child);
    net.order(&unlock);
    assert_eq!((net.effects(&child), net.receipt(&unlock)), (None, None));
    assert_eq!(net.count(C, Counter::ParkedItems), 2);
    net.restart(B);
    net.order(&parent);

    assert_eq!(net.everywhere(x.id).holder(), Some(CAROL.address()));
    assert_eq!(net.receipt(&unlock).unwrap().outcome, UnlockOutcome::Released);
}

#[test]
fn of_two_parked_rivals_the_earlier_runs() {
    let mut net = TestNet::new();
    let [coin] = net.coins(ALICE);
    let parent = net.finalize_at(HONEST, &net.transfer(&coin, ALICE, BOB));
    let output = net.object_at(A, coin.id);
    let child = net.certify(HONEST, &net.transfer(&output, BOB, CAROL));
    let unlock = net.certify_unlock(HONEST, &net.request(&[&output], BOB));

    net.order(&unlock);
    net.order(&child);
    net.order(&parent);

    assert_eq!(net.effects(&child), None);
    assert_eq!(net.everywhere(coin.id).holder(), Some(BOB.address()));
}

#[test]
fn junk_and_forged_items_are_dropped_even_where_the_real_certificate_is_held() {
    let mut net = TestNet::new();
    let [coin, other] = net.coins(ALICE);
    let real = net.certify(HONEST, &net.transfer(&coin, ALICE, BOB));
    net.deliver_to(A, &real).unwrap();
    let forged = Certificate { votes: net.certify(HONEST, &net.transfer(&other, ALICE, BOB)).votes, ..real.clone() };

    net.order_bytes(C, b"\x00\xff junk".to_vec());
    net.order_through(Z, &forged);

    assert_eq!(net.effects(&real), None);
    assert_eq!(HONEST.map(|index| net.count(index, Counter::InvalidItems)), [2; 3]);
}

#[test]
fn the_author_of_an_invalid_item_is_ignored_until_the_next_epoch() {
    let mut net = TestNet::new();
    let [coin] = net.coins(ALICE);
    let signed = net.transfer(&coin, ALICE, BOB);
    let payment = net.certify(HONEST, &signed);
    net.order_bytes(Z, vec![9]);
    net.restart(B);

    net.order_through(Z, &payment);
    assert_eq!(net.effects(&payment), None);

    net.advance_epoch();
    let payment = net.certify(HONEST, &signed);
    net.order_through(Z, &payment);
    assert!(net.effects(&payment).is_some());
}

#[test]
fn pruning_does_not_change_who_is_found_to_have_ordered_a_forgery() {
    let mut net = TestNet::with(Settings { retain_epochs: NonZeroU64::new(1), ..Settings::default() });
    net.validators[B].archive = true;
    net.restart(B);
    let [gas, deleted] = net.coins(ALICE);
    let stale = net.certify(HONEST, &net.transfer(&deleted, ALICE, BOB));
    net.advance_epoch();
    let merge = Command::Merge { into: Argument::Input(0), from: Argument::Input(1) };
    net.settle(&net.transaction(&[&gas, &deleted], vec![merge], &[ALICE]));
    (0..2).for_each(|_| net.advance_epoch());
    assert_eq!([A, B].map(|index| net.count(index, Counter::PrunedCheckpoints) > 1), [true, false]);

    net.order_through(Z, &stale);

    assert_eq!(HONEST.map(|index| net.count(index, Counter::InvalidItems)), [1; 3]);
}

#[test]
fn a_certificate_ordered_twice_settles_once() {
    let mut net = TestNet::new();
    let [coin] = net.coins(ALICE);
    let payment = net.certify(HONEST, &net.transfer(&coin, ALICE, BOB));

    net.order(&payment);
    net.order(&payment);

    assert_eq!(ALL.map(|index| net.status(index).transactions), [1; 4]);
}

#[test]
fn a_shared_object_is_usable_once_its_creation_has_settled_and_runs_in_consensus_order() {
    let mut net = TestNet::new();
    let [maker, first, second] = net.coins(ALICE);
    let commands =
        vec![Command::CreateCounter { owner: ALICE.address() }, Command::Share { object: Argument::Created(0) }];
    let creation = net.finalize_at(HONEST, &net.transaction(&[&maker], commands, &[ALICE]));
    let id = net.deliver_to(A, &creation).unwrap().created().next().unwrap().0.id;
    let counter = net.object_at(A, id);
    let increments = [first, second].map(|gas| {
        net.transaction(&[&gas, &counter], vec![Command::Increment { counter: Argument::Input(1) }], &[ALICE])
    });
    assert_eq!(net.vote_at(A, &increments[0]), Err(Refusal::Missing { id }));
    net.order(&creation);

    let [first, second] = increments.map(|signed| net.certify(HONEST, &signed));
    assert_eq!(net.deliver_to(A, &first), None);
    net.order(&second);
    net.order(&first);

    let counter = net.everywhere(id);
    assert_eq!((&counter.contents, counter.producer), (&Contents::Counter(2), first.digest()));
}

#[test]
fn a_validator_whose_checkpoint_differs_stops() {
    let mut net = TestNet::new();
    let [coin] = net.coins(ALICE);
    let payment = net.certify(HONEST, &net.transfer(&coin, ALICE, BOB));
    let richer = Object::new(ObjectData { contents: Contents::Coin(Amount(1 << 40)), ..ObjectData::clone(&coin) });
    let value = encode(&Stored { slot: Slot::Live(richer), changed_in: None });
    let writes = vec![Write::Put { table: Table::Objects, key: coin.id.0.into(), value }];
    net.validators[C].store.write(WriteBatch { writes, sync: true });
    let [other] = net.coins(BOB);
    let unrelated = net.certify(HONEST, &net.transfer(&other, BOB, ALICE));

    net.order(&payment);
    net.order(&unrelated);
    net.pass(Duration::from_secs(2));

    assert!(matches!(net.validators[C].fault, Some(Fault::CheckpointMismatch { sequence: 1, .. })));
    assert_eq!(net.running(), [A, B, Z]);
}

#[test]
fn an_author_who_wastes_too_much_work_loses_the_rest_of_that_commit_only() {
    let mut net = TestNet::new();
    let ([gas, other], [theirs]) = (net.coins(ALICE), net.coins(BOB));
    let dead = net.certify(HONEST, &net.transaction(&[&gas, &theirs], vec![give(1, ALICE)], &[ALICE, BOB]));
    net.unlock_at(HONEST, &net.request(&[&theirs], BOB));
    let payment = net.certify(HONEST, &net.transfer(&other, ALICE, CAROL));
    let copies = |certificate: &Certificate, count| {
        let certificate = std::sync::Arc::new(certificate.clone());
        Vec::from(Item::Certificates(vec![certificate; count]).encode())
    };

    net.order_together(Z, [copies(&dead, 256), copies(&dead, 1), copies(&payment, 1)]);
    assert_eq!(net.effects(&payment), None);

    net.order_together(Z, [copies(&dead, 256), copies(&payment, 1)]);
    assert!(net.effects(&payment).is_some());
}
