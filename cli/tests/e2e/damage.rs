//! Validators whose files are damaged while they hold promises.

use crate::harness::*;
use cuttlefish_protocol::{
    Refusal,
    wire::{Query, Request},
};
use std::{fs, path::PathBuf};

const ARCHIVE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/testnet-0.1.0.tar.gz");

fn largest(net: &Net, index: usize, ending: &str) -> PathBuf {
    let files = fs::read_dir(net.file(index, "store")).unwrap().flatten().map(|file| file.path());
    let files = files.filter(|path| path.extension().is_some_and(|found| found == ending));
    files.max_by_key(|path| path.metadata().unwrap().len()).unwrap()
}

fn flip_a_bit(path: PathBuf, at: usize) {
    let mut bytes = fs::read(&path).unwrap();
    bytes[at] ^= 1;
    fs::write(path, bytes).unwrap();
}

#[test]
fn a_validator_that_lost_a_lock_to_a_flipped_bit_says_so_and_signs_again_only_two_epochs_later() {
    let net = Net::up("--validators 4");
    let (coin, key, chain) = (net.coins("alice").remove(0), net.key("alice"), net.network().genesis.chain());
    Raw::open(&net, 0).obtain_vote(&transfer(chain, &coin, &key, net.address("bob")));
    net.json("testnet kill 0");
    flip_a_bit(largest(&net, 0, "log"), 20);

    net.json("testnet start 0");

    let rival = transfer(chain, &coin, &key, net.address("carol"));
    let refusal = Raw::open(&net, 0).refusal(Request::Transaction(rival));
    assert!(matches!(refusal, Refusal::NotSigning { .. }), "{refusal:?}");
    assert_mentions(&net.log(0), &["is damaged", "was synced", "damaged-1"]);

    wait_until("it knows when to sign", || net.log(0).contains("signs only from epoch 2"));
    net.json("testnet kill 1");
    assert_mentions(&net.error("pay --from bob --to carol --amount 1 --timeout 10m", 4, "no_quorum"), &["validator 0"]);

    net.json("testnet start 1");
    net.json("testnet advance-epoch");
    net.json("testnet advance-epoch");
    net.await_health(0, |health| health.phase == "open");
    net.json("testnet kill 1");
    net.pay("bob", "carol", 1);
}

#[test]
fn damage_that_a_running_validator_meets_stops_it_and_the_next_start_sets_the_store_aside() {
    let net = Net::up("--validators 1 --fund many=2000x1");
    let coins = net.coins("many");
    net.json("testnet down");
    let node = net.spawn("node run --config net/validator-0");
    net.await_health(0, |health| health.phase == "open");
    let objects = largest(&net, 0, "sst");
    let whole = fs::read(&objects).unwrap();
    flip_a_bit(objects.clone(), whole.len() / 2);

    let mut raw = Raw::open(&net, 0);
    for coin in coins {
        raw.send([Request::Query(Query::Object(coin.id))]);
    }
    assert_mentions(&node.await_exit().expect(1).stderr, &["fatal: ", "is damaged", "checksum"]);

    // As in a table too large to be read through at the start.
    fs::write(objects, whole).unwrap();
    let _node = net.spawn("node run --config net/validator-0");
    net.await_health(0, |health| health.phase == "following");
    assert!(net.file(0, "store/damaged-1/DAMAGED").exists());
}

#[test]
fn a_released_store_with_a_flipped_bit_or_no_log_is_refused_though_it_has_no_mark() {
    let net = Net::empty();
    Background::start(net.program("tar").args(["--extract", "--gzip", "--file", ARCHIVE])).finish().expect(0);
    flip_a_bit(largest(&net, 0, "log"), 20);
    fs::remove_file(largest(&net, 1, "log")).unwrap();

    for index in 0..2 {
        let refusal = cuttlefish_node::RocksStore::open(net.file(index, "store")).err().unwrap();
        assert_mentions(&refusal.to_string(), &["is damaged"]);
    }
}
