//! The index behind an account's history.

use crate::{net::*, scripts::*};
use cuttlefish_cores::{
    Settings,
    store::{Migration, Table, Write, WriteBatch},
};
use cuttlefish_crypto::encoding::encode;
use cuttlefish_protocol::{
    Amount, Argument, Command, Refusal, SignedTransaction, TxDigest,
    policy::{Policy, Term},
    wire::{Activity, Answer, Place, Query, Request},
};
use std::num::NonZeroU64;

fn page(net: &mut TestNet, user: User, before: Place, limit: u16) -> Activity {
    let Answer::Activity(page) = net.query(A, Query::Activity { account: user.address(), before, limit }) else {
        panic!("the answer is of another kind");
    };
    page
}

/// Also gives the floor of the last page.
fn history(net: &mut TestNet, user: User, limit: u16) -> (Vec<TxDigest>, Place) {
    let (mut digests, mut before) = (Vec::new(), (net.status(A).certified, u64::MAX));
    loop {
        let Activity { items, floor, keeps_older } = page(net, user, before, limit);
        assert!(items.len() <= limit.into() && floor < before);
        digests.extend(items.iter().map(|item| item.effects.transaction));
        if !keeps_older {
            return (digests, floor);
        }
        before = floor;
    }
}

#[test]
fn pages_list_givers_and_takers_across_epochs_until_they_are_pruned() {
    let mut net = TestNet::with(Settings { retain_epochs: NonZeroU64::new(2), ..Settings::default() });
    let ([first, second, third], [carols]) = (net.coins(ALICE), net.coins(CAROL));
    let oldest = net.settle(&net.transfer(&first, ALICE, BOB)).transaction;
    net.advance_epoch();
    let older = net.settle(&net.transfer(&second, ALICE, BOB)).transaction;
    let others = net.settle(&net.transfer(&carols, CAROL, BOB)).transaction;
    let newest = net.settle(&net.transfer(&third, ALICE, ALICE)).transaction;
    net.advance_epoch();

    for limit in [1, 2, 100] {
        assert_eq!(history(&mut net, ALICE, limit), (vec![newest, older, oldest], (0, u64::MAX)));
        assert_eq!(history(&mut net, BOB, limit).0, [others, older, oldest]);
        assert_eq!(history(&mut net, DAVE, limit).0, []);
    }
    let ahead = Query::Activity { account: ALICE.address(), before: (1000, 0), limit: 1 };
    assert_eq!(refusal(net.ask(A, Request::Query(ahead))), Refusal::Pending);
    assert_eq!(net.rows(A, Table::Activity).len(), 7);

    net.advance_epoch();
    net.until("epoch 0 is pruned", |net| net.rows(A, Table::Activity).len() == 5);
    let earliest = net.status(A).earliest;
    assert_eq!(history(&mut net, ALICE, 100), (vec![newest, older], (earliest - 1, u64::MAX)));
}

#[test]
fn migrating_a_store_builds_the_index_that_settling_would_have() {
    let mut net = TestNet::new();
    let ([issuers], [bobs, given], [carols, unlocked]) = (net.coins(DAVE), net.coins(BOB), net.coins(CAROL));
    let run = |net: &mut TestNet, signed: SignedTransaction| {
        let written = net.settle(&signed).written;
        written.iter().map(|(output, _)| net.object_at(A, output.id)).collect::<Vec<_>>()
    };
    let create = Command::CreateCurrency { issuer: DAVE.address(), name: "shell".into() };
    let signed = net.transaction(&[&issuers], vec![create], &[DAVE]);
    let created = run(&mut net, signed);
    let mint = Command::Mint { capability: Argument::Input(1), amount: Amount(5), to: ALICE.address() };
    let signed = net.transaction(&[&created[0], &created[1]], vec![mint], &[DAVE]);
    let shells = run(&mut net, signed).remove(2);
    let signed = net.transfer(&given, BOB, ALICE);
    let given = run(&mut net, signed).remove(0);
    net.advance_epoch();

    // Alice gives her regulated coin and her other coin away, and others pay the fees.
    let mut signed = net.transaction(&[&bobs, &shells], vec![give(1, CAROL)], &[BOB, ALICE]);
    let holder = Policy::leaf(Term::PublicKey(ALICE.key().public()));
    signed.witness.policies.push(Policy::regulated(holder, created[1].id));
    run(&mut net, signed);
    net.unlock_at(HONEST, &net.request(&[&unlocked], CAROL));
    net.settle(&net.transaction(&[&carols, &given], vec![give(1, BOB)], &[CAROL, ALICE]));

    let (expected, store) = (net.rows(A, Table::Activity), net.validators[A].store.clone());
    assert_eq!(expected.len(), 1 + 2 + 2 + 3 + 1 + 3);
    let writes = vec![
        Write::DeleteRange { table: Table::Activity, from: Vec::new(), to: vec![u8::MAX; 128] },
        Write::Put { table: Table::Meta, key: b"format".into(), value: encode(&1u32) },
    ];
    store.write(WriteBatch { writes, sync: true });
    let migration = Migration::of(store.clone(), &net.genesis, net.validators[A].signer.key()).unwrap();
    while let Some(batch) = migration.next_batch() {
        store.write(batch);
    }

    assert_eq!(net.rows(A, Table::Activity), expected);
}
