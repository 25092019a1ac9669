use crate::{net::*, scripts::*};
use cuttlefish_cores::{
    Cores, Settings,
    store::{StoreError, Table, Write, WriteBatch},
};
use cuttlefish_protocol::{
    Address, Amount, Argument, Command, Version,
    wire::{Answer, Query},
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
