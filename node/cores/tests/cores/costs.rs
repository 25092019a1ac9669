//! What a message makes a validator read, sync or keep is bounded by what its sender is charged.

use crate::{net::*, probe::*};
use cuttlefish_cores::{
    Counter, Item, Settings,
    store::{Migration, Table, Write, WriteBatch},
};
use cuttlefish_crypto::encoding::encoded_len;
use cuttlefish_protocol::{
    Amount, Argument, Certificate, Command, Object, Refusal, StateAccumulator,
    wire::{Answer, Query, Request, Response, SnapshotCursor, SnapshotPoint},
};
use std::{num::NonZeroU64, sync::Arc, time::Duration};

const WASTE_ALLOWED: usize = 16 << 20;

pub fn make(net: &mut TestNet, gas: &Object, commands: Vec<Command>) -> Vec<Object> {
    let effects = net.settle(&net.transaction(&[gas], commands, &[ALICE]));
    effects.created().map(|(reference, _)| net.object_at(A, reference.id)).collect()
}

fn empty_data(count: usize) -> Vec<Command> {
    vec![Command::CreateData { owner: ALICE.address(), data: "".into() }; count]
}

fn grow(net: &mut TestNet, gas: &Object, objects: &[Object]) {
    for object in objects {
        let [gas, object] = [gas.id, object.id].map(|id| net.object_at(A, id));
        let set = Command::SetData { object: Argument::Input(1), data: vec![7; 120 << 10].into() };
        net.settle(&net.transaction(&[&gas, &object], vec![set], &[ALICE]));
    }
}

pub fn bundle(certificates: impl IntoIterator<Item = Certificate>) -> Vec<u8> {
    Item::Certificates(certificates.into_iter().map(Arc::new).collect()).encode().into()
}

/// With no cache, so that every look at an object counts.
pub fn uncached(rules: u32) -> TestNet {
    TestNet::on_rules(rules, Settings { cache_bytes: 0, ..Settings::default() })
}

/// Z orders the items and then a payment. Gives the bytes that A read to settle them, and whether the payment ran.
fn cost_of_ordering(net: &mut TestNet, items: Vec<Vec<u8>>) -> (usize, bool) {
    let [his] = net.coins(BOB);
    let payment = net.certify(HONEST, &net.transfer(&his, BOB, CAROL));
    let before = copy_of_a(net);
    net.order_together(Z, items.into_iter().chain([bundle([payment.clone()])]));
    (Probe::settling_again(net, before).take_read(), net.effects(&payment).is_some())
}

#[test]
fn replaying_a_dead_certificate_does_not_read_inputs_that_have_grown() {
    for rules in [1, 2] {
        let mut net = uncached(rules);
        let [maker, kept, unlocker] = net.coins(ALICE);
        let objects = make(&mut net, &maker, empty_data(8));
        let inputs: Vec<_> = [&kept].into_iter().chain(&objects).collect();
        let dead = net.certify(HONEST, &net.transaction(&inputs, vec![], &[ALICE]));
        net.unlock_at(HONEST, &net.request(&[&unlocker, &objects[0]], ALICE));
        // Its gas coin stays live, and its other inputs grow past what the vote allowed.
        grow(&mut net, &maker, &objects);

        let (read, has_paid) = cost_of_ordering(&mut net, vec![bundle(vec![dead; 32])]);

        assert!(has_paid, "Z was neither convicted nor over its allowance");
        assert!(read < 120 << 10, "under rules {rules}, the copies made the executor read {} KiB", read >> 10);
    }
}

#[test]
fn replaying_a_dead_certificate_does_not_read_its_live_inputs() {
    let mut net = uncached(2);
    let [maker, kept, unlocked] = net.coins(ALICE);
    let objects = make(&mut net, &maker, empty_data(8));
    grow(&mut net, &maker, &objects);
    let grown: Vec<_> = objects.iter().map(|object| net.object_at(A, object.id)).collect();
    let inputs: Vec<_> = [&kept].into_iter().chain(&grown).chain([&unlocked]).collect();
    let dead = net.certify(HONEST, &net.transaction(&inputs, vec![], &[ALICE]));
    net.unlock_at(HONEST, &net.request(&[&unlocked], ALICE));

    let (read, has_paid) = cost_of_ordering(&mut net, vec![bundle(vec![dead; 32])]);

    assert!(has_paid);
    assert!(read < 120 << 10, "the copies made the executor read {} KiB", read >> 10);
}

#[test]
fn a_forgery_that_names_a_large_object_as_spent_gas_convicts_its_author_only_under_rules_2() {
    for (rules, convictions) in [(1, 0), (2, 1)] {
        let mut net = uncached(rules);
        let [maker, other] = net.coins(ALICE);
        let objects = make(&mut net, &maker, empty_data(1));
        grow(&mut net, &maker, &objects);
        let real = net.certify(HONEST, &net.transfer(&other, ALICE, BOB));
        let transaction = net.transaction(&[&objects[0]], vec![], &[ALICE]).transaction;

        net.order_bytes(Z, bundle([Certificate { transaction, ..real }]));

        assert_eq!(net.count(A, Counter::InvalidItems), convictions);
    }
}

/// Coins, each with a large certificate on it that aborts, and so pays the least fee whatever its size.
fn coins_with_large_spenders(net: &mut TestNet, count: usize) -> (Vec<Object>, Vec<Certificate>) {
    let [maker] = net.coins(ALICE);
    let coins = make(net, &maker, vec![Command::Split { coin: Argument::Input(0), amount: Amount(5000) }; count]);
    let junk = Command::SetData { object: Argument::Input(0), data: vec![7; 120 << 10].into() };
    let spenders =
        coins.iter().map(|coin| net.certify(HONEST, &net.transaction(&[coin], vec![junk.clone()], &[ALICE])));
    let spenders = spenders.collect();
    (coins, spenders)
}

#[test]
fn unlocks_that_run_nothing_are_charged_for_their_receipts() {
    let mut net = uncached(2);
    let (mut coins, spenders) = coins_with_large_spenders(&mut net, 24);
    let mut unlocks = Vec::new();
    for _ in 0..coins.len() {
        coins.rotate_left(1);
        let unlock = net.certify_unlock(HONEST, &net.request(&Vec::from_iter(&coins), ALICE));
        unlocks.push(Item::Unlock(Arc::new(unlock)).encode().into());
    }
    net.order_bytes(A, bundle(spenders));

    let (read, has_paid) = cost_of_ordering(&mut net, unlocks);

    assert!(!has_paid, "Z went over its allowance");
    assert!(read < 2 * WASTE_ALLOWED, "the unlocks made the executor read {} MiB", read >> 20);
}

#[test]
fn parked_unlocks_are_charged_for_the_inputs_of_what_they_carry() {
    let mut net = uncached(2);
    let [maker, key, moved] = net.coins(ALICE);
    let objects = make(&mut net, &maker, empty_data(8));
    grow(&mut net, &maker, &objects);
    let maker = net.object_at(A, maker.id);
    let coins = make(&mut net, &maker, vec![Command::Split { coin: Argument::Input(0), amount: Amount(5000) }; 24]);
    // The parent is never ordered, so whatever carries its child is parked.
    net.finalize_at(HONEST, &net.transfer(&moved, ALICE, ALICE));
    let others: Vec<_> = objects.iter().chain([&moved]).map(|object| net.object_at(A, object.id)).collect();
    net.finalize_at(HONEST, &net.transaction(&Vec::from_iter([&key].into_iter().chain(&others)), vec![], &[ALICE]));
    let mut unlocks = Vec::new();
    for gas in &coins {
        let unlock = net.certify_unlock(HONEST, &net.request(&[gas, &key], ALICE));
        assert_eq!(unlock.carried.len(), 1);
        unlocks.push(Item::Unlock(Arc::new(unlock)).encode().into());
    }

    let (_, has_paid) = cost_of_ordering(&mut net, unlocks);

    assert!(!has_paid, "Z went over its allowance");
}

#[test]
fn asking_for_a_receipt_costs_about_a_page_and_no_sync() {
    let mut net = TestNet::new();
    let (coins, spenders) = coins_with_large_spenders(&mut net, 24);
    let unlock = net.certify_unlock(HONEST, &net.request(&Vec::from_iter(&coins), ALICE));
    net.order_bytes(A, bundle(spenders));
    net.order(&unlock);
    let mut probe = Probe::open(&net, copy_of_a(&net));
    let syncs = probe.syncs;

    let (response, read) = probe.ask(Request::Receipt(unlock.request.digest()));

    assert!(matches!(response, Response::Receipt { effects, .. } if !effects.is_empty()));
    assert!(read <= 1 << 20, "it read {} KiB", read >> 10);
    assert_eq!(probe.syncs, syncs);
}

#[test]
fn a_snapshot_chunk_reads_only_what_it_gives() {
    let mut net = TestNet::new();
    let [maker, merged, large] = net.coins(ALICE);
    let emit =
        |topic: usize| Command::Emit { emitter: Argument::Input(0), topic: topic.to_string(), payload: "".into() };
    make(&mut net, &maker, [empty_data(3), vec![emit(0)]].concat());
    net.advance_epoch();
    // The epoch creates large objects, many small ones and events, and changes and deletes what it began with.
    let objects = make(&mut net, &large, empty_data(8));
    grow(&mut net, &large, &objects);
    let maker = net.object_at(A, maker.id);
    let merge = Command::Merge { into: Argument::Input(0), from: Argument::Input(1) };
    let commands = [empty_data(400), (0..400).map(emit).collect(), vec![merge]].concat();
    net.settle(&net.transaction(&[&maker, &merged], commands, &[ALICE]));
    let Answer::EpochEnds(ends) = net.query(A, Query::EpochEnds { from: Default::default() }) else { panic!() };
    let end = &ends[0].checkpoint;
    let mut probe = Probe::open(&net, copy_of_a(&net));

    probe.ask(Request::Query(Query::Snapshot(SnapshotPoint::EpochEnd)));
    let after = SnapshotCursor::Start;
    let (response, read) = probe.ask(Request::Query(Query::Chunk { sequence: end.sequence, after }));

    let Response::Answer(Answer::Chunk(chunk)) = response else { panic!("{response:?}") };
    let mut sum = StateAccumulator::empty(end.state.fees);
    chunk.add_to(&mut sum, after, end).unwrap();
    assert_eq!(sum.summary(), end.state);
    assert!(read <= 2 * encoded_len(&chunk), "an answer of {} bytes read {read}", encoded_len(&chunk));
}

#[test]
fn a_full_overlay_stops_new_transactions_and_leaves_certificates_to_consensus() {
    let settings = Settings { max_unsettled: 64, ..Settings::default() };
    let mut net = TestNet::with(settings.clone());
    let [maker, other] = net.coins(ALICE);
    let objects = make(&mut net, &maker, empty_data(16));
    grow(&mut net, &maker, &objects);
    let splits = vec![Command::Split { coin: Argument::Input(0), amount: Amount(5000) }; objects.len()];
    let coins = make(&mut net, &other, splits);
    // Each is a few hundred bytes, and leaves two versions of a large object in the overlay.
    let mut certificates = Vec::new();
    for (gas, object) in coins.iter().zip(&objects) {
        let object = net.object_at(A, object.id);
        certificates.push(net.certify(HONEST, &net.transaction(&[gas, &object], vec![], &[ALICE])));
    }

    let run = certificates.iter().filter(|certificate| net.deliver_to(A, certificate).is_some()).count();

    assert_eq!(run, settings.max_overlay_bytes().div_ceil(2 * (121 << 10)));
    let [his] = net.coins(BOB);
    let payment = net.transfer(&his, BOB, CAROL);
    assert!(matches!(net.vote_at(A, &payment), Err(Refusal::Busy { .. })));

    let waiting = net.send(A, Request::Certificate(certificates[run].clone()));
    net.submitting = true;
    net.pass(Duration::from_secs(20));
    assert!(matches!(net.reply(waiting), Some(Response::Effects { ordered: true, .. })));
    assert!(net.vote_at(A, &payment).is_ok());
}

#[test]
fn a_commit_of_small_transactions_on_a_large_object_is_written_a_slice_at_a_time() {
    let mut net = TestNet::new();
    let [maker] = net.coins(ALICE);
    let objects = make(&mut net, &maker, empty_data(12));
    grow(&mut net, &maker, &objects);
    let maker = net.object_at(A, maker.id);
    let coins = make(&mut net, &maker, vec![Command::Split { coin: Argument::Input(0), amount: Amount(5000) }; 12]);
    let mut certificates = Vec::new();
    for (gas, object) in coins.iter().zip(&objects) {
        let object = net.object_at(A, object.id);
        certificates.push(net.certify(HONEST, &net.transaction(&[gas, &object], vec![], &[ALICE])));
    }
    let before = copy_of_a(&net);
    net.order_bytes(A, bundle(certificates));
    let status = net.status(A);

    net.settings.step_bytes = 300 << 10;
    let mut probe = Probe::settling_again(&net, before);

    assert!(probe.largest_write < 300 << 10, "one step wrote {} KiB", probe.largest_write >> 10);
    let (response, _) = probe.ask(Request::Query(Query::Status));
    let Response::Answer(Answer::Status(sliced)) = response else { panic!("{response:?}") };
    assert_eq!((sliced.transactions, sliced.built), (status.transactions, status.built));
}

#[test]
fn a_migrated_store_has_the_census_of_one_that_always_kept_it() {
    let mut net = TestNet::new();
    let [maker, first, second] = net.coins(ALICE);
    let churn = |net: &mut TestNet, merged: &Object| {
        let emit = Command::Emit { emitter: Argument::Input(0), topic: merged.id.to_string(), payload: "".into() };
        let merge = Command::Merge { into: Argument::Input(0), from: Argument::Input(1) };
        let maker = net.object_at(A, maker.id);
        net.settle(&net.transaction(&[&maker, merged], [empty_data(2), vec![emit, merge]].concat(), &[ALICE]));
    };
    churn(&mut net, &first);
    net.advance_epoch();
    churn(&mut net, &second);
    let tables = [Table::Census, Table::Turnover];
    let kept = tables.map(|table| net.rows(A, table));
    assert_eq!(kept[1].len(), 4);

    let store = net.validators[A].store.clone();
    let mut writes = Vec::from(tables.map(|table| Write::DeleteRange { table, from: vec![], to: vec![0xff] }));
    writes.push(Write::Put { table: Table::Meta, key: b"format".into(), value: vec![1, 0, 0, 0] });
    store.write(WriteBatch { writes, sync: true });
    let migration = Migration::of(store.clone(), &net.genesis, net.validators[A].signer.key()).unwrap();
    while let Some(batch) = migration.next_batch() {
        store.write(batch);
    }

    assert_eq!(tables.map(|table| net.rows(A, table)), kept);
}

#[test]
fn large_transactions_are_pruned_a_slice_at_a_time() {
    let mut net = TestNet::with(Settings { retain_epochs: None, ..Settings::default() });
    let (_, spenders) = coins_with_large_spenders(&mut net, 24);
    for spender in &spenders {
        net.order(spender);
    }
    (0..2).for_each(|_| net.advance_epoch());
    net.settings.retain_epochs = NonZeroU64::new(1);

    let mut probe = Probe::open(&net, copy_of_a(&net));

    let read = probe.take_read();
    assert!(read < 3 << 19, "one step read {} KiB", read >> 10);
    let (response, _) = probe.ask(Request::Query(Query::Status));
    assert!(matches!(response, Response::Answer(Answer::Status(status)) if status.earliest > 2));
}
