use crate::{net::*, scripts::*};
use cuttlefish_cores::{
    Cores, Message, Output, Role, Settings, Ticket,
    store::{StoreError, Table, Write, WriteBatch},
};
use cuttlefish_crypto::Epoch;
use cuttlefish_protocol::{
    Address, Amount, Argument, Command, Refusal, TxDigest, Version,
    wire::{Answer, Named, Query, Read, Request, Response},
};
use std::time::Duration;

#[test]
fn owners_with_adjacent_addresses_list_only_their_own_before_and_after_a_restart() {
    let mut net = TestNet::new();
    let owners = [0xfd, 0xfe, 0xff].map(|last| Address(std::array::from_fn(|at| if at == 31 { last } else { 0xff })));
    let [gas] = net.coins(ALICE);
    let commands = owners.map(|owner| Command::CreateCounter { owner });
    net.settle(&net.transaction(&[&gas], commands.into(), &[ALICE]));

    for _ in 0..2 {
        for owner in owners {
            assert_eq!(net.owned_at(A, owner).iter().map(|object| object.holder()).collect::<Vec<_>>(), [Some(owner)]);
        }
        net.restart(A);
    }
}

#[test]
fn a_long_listing_joins_settled_objects_and_the_overlay_across_pages() {
    let mut net = TestNet::new();
    let [first, second] = net.coins(CAROL);
    let splits = vec![Command::Split { coin: Argument::Input(0), amount: Amount(1) }; 600];
    net.settle(&net.transaction(&[&first], splits.clone(), &[CAROL]));
    net.finalize_at(HONEST, &net.transaction(&[&second], [splits, vec![give(0, BOB)]].concat(), &[CAROL]));

    let listed = net.owned_at(A, CAROL.address());

    assert_eq!(listed.len(), 3 + 1200);
    assert!(listed.is_sorted_by(|before, after| before.id < after.id));
}

#[test]
fn listings_and_names_follow_the_overlay_as_it_grows_is_undone_and_settles() {
    let mut net = TestNet::new();
    let [coin, other] = net.coins(ALICE);
    let named = |net: &mut TestNet, bytes| net.query(A, Query::Names(vec![Address(bytes)]));
    let his = net.owned_at(A, DAVE.address());
    let gift = net.certify(HONEST, &net.transfer(&coin, ALICE, DAVE));
    let kept = net.finalize_at(HONEST, &net.transfer(&other, ALICE, DAVE));
    net.deliver_to(A, &gift).unwrap();
    assert_eq!(net.owned_at(A, DAVE.address()).len(), 3);
    assert_eq!(named(&mut net, gift.digest().0), Answer::Names(vec![Some(Named::Transaction)]));

    let received = net.object_at(A, other.id);
    let passed_on = net.finalize_at(HONEST, &net.transfer(&received, DAVE, BOB));
    assert_eq!(net.owned_at(A, DAVE.address()).len(), 2);

    net.unlock_at([B, C, Z], &net.request(&[&coin], ALICE));
    assert_eq!(net.owned_at(A, DAVE.address()), his);
    assert_eq!(named(&mut net, gift.digest().0), Answer::Names(vec![None]));

    for certificate in [kept, passed_on] {
        net.order(&certificate);
        assert_eq!(net.owned_at(A, DAVE.address()), his);
        assert_eq!(net.owned_at(A, BOB.address()).len(), 5);
    }
}

#[test]
fn a_page_looks_at_only_so_many_objects_that_came_and_went_in_the_overlay() {
    let mut net = TestNet::new();
    let [coin] = net.coins(CAROL);
    for _ in 0..5 {
        let gas = net.object_at(A, coin.id);
        let splits = vec![Command::Split { coin: Argument::Input(0), amount: Amount(1) }; 900];
        let certificate = net.finalize_at(HONEST, &net.transaction(&[&gas], splits, &[CAROL]));
        let effects = net.deliver_to(A, &certificate).unwrap();
        let ids = [coin.id].into_iter().chain(effects.created().map(|(reference, _)| reference.id));
        let inputs: Vec<_> = ids.map(|id| net.object_at(A, id)).collect();
        let merges = (1..=900).map(|from| Command::Merge { into: Argument::Input(0), from: Argument::Input(from) });
        net.finalize_at(HONEST, &net.transaction(&Vec::from_iter(&inputs), merges.collect(), &[CAROL]));
    }

    let first = net.query(A, Query::Owned { holder: CAROL.address(), after: None });

    assert!(matches!(first, Answer::Owned { more: Some(_), .. }));
    assert_eq!(net.owned_at(A, CAROL.address()).len(), 4);
}

#[test]
fn an_objects_history_comes_newest_first() {
    let mut net = TestNet::new();
    let [coin] = net.coins(ALICE);
    let spends = [1, 2, 3].map(|version| {
        let coin = net.everywhere(coin.id);
        (Version(version), net.settle(&net.transfer(&coin, ALICE, ALICE)).transaction)
    });

    let history = net.query(A, Query::History { id: coin.id, before: Some(Version(3)) });

    assert_eq!(history, Answer::History(vec![spends[1], spends[0]]));
}

#[test]
fn an_idle_validator_writes_nothing() {
    let mut net = TestNet::new();
    let [coin] = net.coins(ALICE);
    net.settle(&net.transfer(&coin, ALICE, BOB));
    net.pass(Duration::from_secs(2));
    let state = |net: &mut TestNet| (net.status(A), net.validators[A].store.unsynced_batches());
    let before = state(&mut net);

    net.pass(Duration::from_secs(60));

    assert_eq!(state(&mut net), before);
}

#[test]
fn a_store_of_another_validator_or_format_is_refused() {
    let net = TestNet::new();
    let store = net.validators[A].store.clone();
    let open = |index: usize| {
        Cores::open(
            net.genesis.clone(),
            net.validators[index].signer.clone(),
            Settings::default(),
            store.clone(),
            net.now,
        )
        .err()
    };
    assert!(matches!(open(B), Some(StoreError::OtherValidator { .. })));

    for (format, refusal) in [(7, StoreError::UnknownFormat(7)), (1, StoreError::NotMigrated)] {
        let writes = vec![Write::Put { table: Table::Meta, key: b"format".into(), value: vec![format, 0, 0, 0] }];
        store.write(WriteBatch { writes, sync: true });

        assert_eq!(open(A), Some(refusal));
    }
}

#[test]
fn a_quorums_read_is_answered_only_in_its_epoch_and_not_from_a_replaced_store() {
    let mut net = TestNet::new();
    let [coin] = net.coins(ALICE);
    net.advance_epoch();
    net.wipe(C);
    net.start(C);
    net.until("C is in epoch 1", |net| net.status(C).epoch == Epoch(1));
    let current = Epoch(1);

    for read in
        [Read::Object(coin.id), Read::Owned { holder: ALICE.address(), after: None }, Read::Outcome(TxDigest([9; 32]))]
    {
        assert_eq!(net.ask(A, Request::Read { epoch: current, read }), net.ask(A, read.without_epoch()));
        for epoch in [Epoch(0), Epoch(2)] {
            assert_eq!(refusal(net.ask(A, Request::Read { epoch, read })), Refusal::WrongEpoch { current });
        }
        assert_eq!(refusal(net.ask(C, Request::Read { epoch: current, read })), Refusal::NotSigning { current });
    }
}

#[test]
fn a_restarted_validator_does_not_answer_a_quorums_read_without_its_fast_executions() {
    let mut net = TestNet::new();
    let [coin] = net.coins(ALICE);
    let payment = net.finalize_at(HONEST, &net.transfer(&coin, ALICE, BOB));
    net.crash(A);
    let (signer, store) = (net.validators[A].signer.clone(), net.validators[A].store.clone());
    let mut cores = Cores::open(net.genesis.clone(), signer, Settings::default(), store, net.now).unwrap();

    // The lock manager has not had its first step.
    for (read, role) in [(Read::Object(coin.id), Role::Queries), (Read::Outcome(payment.digest()), Role::Executor)] {
        cores.handle(Message::request(Ticket(1), Request::Read { epoch: Epoch(0), read }, false), net.now);
        let Some(Output::Send(routed)) = cores.core(Role::Ingress).written().pop() else { panic!("it is not routed") };
        cores.handle(routed, net.now);
        let is_busy = |output: &Output| matches!(output, Output::Reply(_, Response::Refused(Refusal::Busy { .. })));
        assert!(cores.core(role).written().iter().any(is_busy), "{read:?}");
    }

    net.start(A);
    let answer = net.ask(A, Request::Read { epoch: Epoch(0), read: Read::Object(coin.id) });
    let Response::Answer(Answer::Object(report)) = answer else { panic!("{answer:?}") };
    assert_eq!(report.object.unwrap().holder(), Some(BOB.address()));
}

#[test]
fn an_admitted_certificate_that_cannot_run_after_a_restart_holds_back_reads_until_it_has() {
    let mut net = TestNet::new();
    let [coin] = net.coins(ALICE);
    let parent = net.finalize_at([B, C, Z], &net.transfer(&coin, ALICE, BOB));
    let output = net.object_at(B, coin.id);
    let child = net.certify([B, C, Z], &net.transfer(&output, BOB, CAROL));
    net.send(A, Request::Certificate(child));
    let read = Request::Read { epoch: Epoch(0), read: Read::Object(coin.id) };

    // It cannot know whether it had run the child, on a settlement that was not synced.
    net.restart(A);
    assert!(matches!(refusal(net.ask(A, read.clone())), Refusal::Busy { .. }));

    net.order(&parent);
    let Response::Answer(Answer::Object(report)) = net.ask(A, read) else { panic!("it still refuses") };
    assert_eq!(report.object.unwrap().holder(), Some(CAROL.address()));
}
