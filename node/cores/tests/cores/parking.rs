//! What a validator that orders children before their parents can make the others read and keep.

use crate::{
    costs::{bundle, make, uncached},
    net::*,
    probe::*,
};
use cuttlefish_cores::store::Table;
use cuttlefish_protocol::{Amount, Argument, Certificate, Command, Object, Quorum, SignedTransaction, Statement, Vote};

const SPLIT: Command = Command::Split { coin: Argument::Input(0), amount: Amount(5000) };

/// Makes it final, and leaves it unordered. Gives what it created too.
fn run_fast(net: &mut TestNet, gas: &Object, commands: Vec<Command>) -> (Certificate, Vec<Object>) {
    let gas = net.object_at(A, gas.id);
    let certificate = net.finalize_at(HONEST, &net.transaction(&[&gas], commands, &[ALICE]));
    let effects = net.deliver_to(A, &certificate).unwrap();
    (certificate, effects.created().map(|(reference, _)| net.object_at(A, reference.id)).collect())
}

/// Signs as the honest validators would, which spares them the reading of its inputs.
fn certify_unread(net: &TestNet, SignedTransaction { transaction, .. }: SignedTransaction) -> Certificate {
    let statement = Statement::Transaction(transaction.digest());
    let vote = |index: usize| Vote::sign_all([&statement], &net.committee, &net.validators[index].signer).unwrap();
    let votes = Quorum::new(HONEST.into_iter().flat_map(vote).collect(), &net.committee);
    Certificate { epoch: net.committee.epoch(), transaction, votes }
}

#[test]
fn parked_items_that_do_not_fit_in_memory_run_from_the_store_in_their_order() {
    let mut net = uncached(2);
    let [coin] = net.coins(ALICE);
    let parent = net.finalize_at(HONEST, &net.transfer(&coin, ALICE, BOB));
    let output = net.object_at(A, coin.id);
    let child = net.finalize_at(HONEST, &net.transfer(&output, BOB, CAROL));
    let output = net.object_at(A, coin.id);
    let grandchild = net.certify(HONEST, &net.transfer(&output, CAROL, DAVE));
    net.order(&grandchild);
    net.order(&child);
    assert_eq!(net.rows(A, Table::Parked).len(), 2);
    net.restart(B);

    net.order(&parent);

    assert_eq!(net.everywhere(coin.id).holder(), Some(DAVE.address()));
    assert_eq!(net.rows(A, Table::Parked), []);
}

#[test]
fn a_parked_item_is_not_read_again_for_each_input_that_arrives() {
    let mut net = uncached(2);
    let [maker, gas] = net.coins(ALICE);
    let (parents, coins): (Vec<_>, Vec<_>) = (0..32).map(|_| run_fast(&mut net, &maker, vec![SPLIT])).unzip();
    let inputs: Vec<_> = [&gas].into_iter().chain(coins.iter().flatten()).collect();
    let junk = Command::SetData { object: Argument::Input(0), data: vec![7; 120 << 10].into() };
    let child = net.certify(HONEST, &net.transaction(&inputs, vec![junk], &[ALICE]));
    net.order_through(Z, &child);
    let before = copy_of_a(&net);

    net.order_bytes(Z, bundle(parents));

    assert!(net.effects(&child).is_some());
    let read = Probe::settling_again(&net, before).take_read();
    assert!(read < 4 * (120 << 10), "a parked item of 120 KiB made the executor read {} KiB", read >> 10);
}

#[test]
fn an_item_that_finds_no_room_to_wait_is_skipped_and_runs_when_it_is_ordered_again() {
    let mut net = TestNet::new();
    let [maker] = net.coins(ALICE);
    let coins = make(&mut net, &maker, vec![SPLIT; 132]);
    let create = Command::CreateData { owner: ALICE.address(), data: "".into() };
    let freezes = (0..511).map(|position| Command::Freeze { object: Argument::Created(position) });
    let commands: Vec<_> = vec![create; 511].into_iter().chain(freezes).collect();
    let (parents, frozen): (Vec<_>, Vec<_>) = (0..2).map(|_| run_fast(&mut net, &maker, commands.clone())).unzip();
    // With 1,023 inputs, each takes 128 places of the 16,384.
    let child = |gas| {
        let inputs: Vec<_> = [gas].into_iter().chain(frozen.iter().flatten()).collect();
        certify_unread(&net, net.transaction(&inputs, vec![], &[]))
    };
    let children: Vec<_> = coins.iter().map(child).collect();

    for (count, some) in children.chunks(12).enumerate() {
        net.order_bytes(Z, bundle(some.to_vec()));
        if count == 5 {
            net.restart(B);
        }
    }

    assert_eq!(ALL.map(|index| net.rows(index, Table::Parked).len()), [128; 4]);
    net.order_bytes(A, bundle(parents));
    assert!(net.effects(&children[127]).is_some() && net.effects(&children[128]).is_none());
    net.order(&children[128]);
    assert!(net.effects(&children[128]).is_some());
}
