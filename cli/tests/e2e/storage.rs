//! Stores that are tampered with, corrupt, full or busy.

use crate::harness::*;
use cuttlefish_client::TransactionBuilder;
use cuttlefish_crypto::encoding::{decode, encode};
use cuttlefish_node::cores::store::{Slot, Stored, Table};
use cuttlefish_protocol::{
    Address, Amount, Contents, Object, ObjectData, SignedTransaction,
    wire::{Query, Request, Response},
};
use std::fs;

fn bulky(net: &Net, coin: &Object, account: &str, bytes: usize) -> SignedTransaction {
    let mut builder = TransactionBuilder::new(net.network().genesis.chain(), coin);
    builder.create_data(net.address(account), vec![7; bytes]);
    SignedTransaction::new(builder.build().unwrap(), [&net.key(account)])
}

#[test]
fn the_audit_fails_on_a_tampered_store_and_names_the_validator() {
    for (validators, scheme) in [(4, "ed25519"), (1, "bls")] {
        let net = Net::up(&format!("--validators {validators} --signatures {scheme}"));
        let (victim, coin) = (validators - 1, net.coins("carol").remove(0));
        net.await_checkpointed([digest_of(&net.pay("alice", "bob", 1))]);
        net.audit();

        net.json(&format!("testnet kill {victim}"));
        net.tamper(victim, Table::Objects, &coin.id.0, |value| {
            let richer = Object::new(ObjectData { contents: Contents::Coin(Amount(1 << 60)), ..(*coin).clone() });
            encode(&Stored { slot: Slot::Live(richer), ..decode(&value).unwrap() })
        });
        net.json(&format!("testnet start {victim}"));

        let audit = net.run_audit().expect(1).json();
        assert_eq!(audit["consistent"], false);
        let mismatches = audit["mismatches"].as_array().unwrap();
        assert!(mismatches.iter().any(|mismatch| mismatch["validator"]["index"] == victim), "{audit}");
    }
}

#[test]
fn a_validator_whose_checkpoint_differs_reports_that_and_exits() {
    let net = Net::up("--validators 4");
    let coin = net.coins("carol").remove(0);
    net.json("testnet kill 3");
    net.tamper(3, Table::Objects, &coin.id.0, |value| {
        let richer = Object::new(ObjectData { contents: Contents::Coin(Amount(1 << 60)), ..(*coin).clone() });
        encode(&Stored { slot: Slot::Live(richer), ..decode(&value).unwrap() })
    });
    let node = net.spawn("node run --config net/validator-3 --report-fault-for 1h");
    net.await_caught_up(0..4);

    // Validator 3 drops this one, and finds out when it next builds a checkpoint.
    let dropped = block_on(net.client().execute(bulky(&net, &coin, "carol", 1))).unwrap();
    net.await_checkpointed([dropped.effects.transaction]);
    net.pay("alice", "bob", 1);
    net.await_metric(3, "fault{cause=\"checkpoint_mismatch\"", |fault| fault == 1.0);
    net.await_health(0, |health| health.peers_connected == 2);

    node.signal(nix::sys::signal::Signal::SIGTERM);
    assert_mentions(&node.await_exit().expect(1).stderr, &["fatal: ", "cannot go on safely", "checkpoint"]);
}

#[test]
fn a_panic_in_an_actor_ends_the_process_with_a_failure() {
    let net = Net::up("--validators 1");
    let coin = net.coins("alice")[0].id;
    net.json("testnet down");
    net.tamper(0, Table::Objects, &coin.0, |_| vec![0xff]);
    let node = net.spawn("node run --config net/validator-0");
    net.await_health(0, |health| health.phase == "open");

    let mut raw = Raw::open(&net, 0);
    raw.send([Request::Query(Query::Object(coin))]);
    assert_mentions(&node.await_exit().expect(1).stderr, &["fatal: ", "panicked", "corrupt"]);
}

#[test]
fn a_failed_write_stops_the_validator_and_every_vote_it_gave_is_stored() {
    let net = Net::up("--validators 1 --fund many=100x100000");
    let coins = net.coins("many");
    net.json("testnet down");
    let limited = r#"ulimit -f 2048 && exec "$0" node run --config net/validator-0"#;
    let node = Background::start(net.program("sh").args(["-c", limited, BINARY]));
    net.await_health(0, |health| health.phase == "open");

    let (mut raw, mut voted) = (Raw::open(&net, 0), Vec::new());
    for coin in &coins {
        let signed = bulky(&net, coin, "many", 50_000);
        raw.send([Request::Transaction(signed.clone())]);
        match raw.next() {
            Ok((_, Response::Vote { .. })) => voted.push((coin.id, signed)),
            Ok(other) => panic!("expected a vote, not {other:?}"),
            Err(_) => break,
        }
    }
    assert!((1..coins.len()).contains(&voted.len()), "{} votes", voted.len());
    assert_mentions(&node.await_exit().expect(1).stderr, &["fatal: ", "the store", "File too large"]);

    net.json("testnet up --detach");
    let mut raw = Raw::open(&net, 0);
    for (coin, signed) in voted {
        assert!(raw.report(coin).holds[0].lock == Some(signed), "the lock on {coin} is lost");
    }
    net.pay("alice", "bob", 1);
    net.audit();
}

#[test]
fn the_write_ahead_log_stays_bounded_though_some_tables_are_cold() {
    const BUFFERS_MIB: usize = 16;
    let net =
        Net::up_with("--validators 1 --fund many=100x100000", |config| config.limits.write_buffers_mib = BUFFERS_MIB);

    // Each is written several times: as a lock, a queued certificate, a batch, an entry and an object.
    let client = net.client();
    let finalize = |coin| block_on(client.execute(bulky(&net, coin, "many", 120_000))).unwrap().effects.transaction;
    let finalized: Vec<_> = net.coins("many").iter().map(finalize).collect();
    net.await_checkpointed(finalized);

    let bytes_in = |extension: &str| {
        let files = fs::read_dir(net.file(0, "store")).unwrap().flatten();
        let files = files.filter(|file| file.path().extension().is_some_and(|found| found == extension));
        files.filter_map(|file| Some(file.metadata().ok()?.len() as usize)).sum::<usize>()
    };
    wait_until("the log to be cut", || bytes_in("log") <= BUFFERS_MIB << 20 && bytes_in("sst") > BUFFERS_MIB << 20);
}

#[test]
fn neighbouring_owners_see_only_their_own_objects_also_after_a_restart() {
    let ending_in = |last| Address(std::array::from_fn(|place| if place == 31 { last } else { 0x55 }));
    // All zeros is the committee object's id, which is refused as an address.
    let lowest = Address(std::array::from_fn(|place| u8::from(place == 31)));
    let owners = [lowest, ending_in(0), ending_in(1), ending_in(0xff), Address([0xff; 32])];
    let funds: String = owners.iter().zip(1..).map(|(owner, n)| format!(" --fund {owner}={n}x{n}")).collect();
    let net = Net::up(&format!("--validators 1{funds}"));
    for _ in 0..2 {
        for (owner, n) in owners.iter().zip(1..) {
            let objects = net.json(&format!("objects {owner}"))["objects"].take();
            let balances: Vec<_> = objects.as_array().unwrap().iter().map(|coin| coin["balance"].clone()).collect();
            assert_eq!(balances, vec![n.to_string(); n]);
        }
        assert_eq!(net.balance(&ending_in(2).to_string()), 0);
        net.json("testnet kill 0");
        net.json("testnet start 0");
    }
}
