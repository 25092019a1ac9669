//! A command acts on the testnet in the folder that it names, or fails and changes nothing.

use crate::harness::*;
use std::fs;

#[test]
fn a_stopped_copy_of_a_folder_does_nothing_to_the_original() {
    let (net, copy) = (Net::up(""), Net::empty());
    net.json("testnet snapshot start");
    net.json("testnet down");
    Background::start(net.program("cp").arg("-a").args([net.dir(), copy.dir()])).finish().expect(0);
    net.json("testnet up --detach");
    net.json("testnet kill 0");
    let (before, config) = (net.balance("bob"), copy.config(0));

    for command in [
        "pay --from alice --to bob --amount 111",
        "balance bob",
        "faucet bob",
        "bench --rate 1 --duration 1s",
        "gateway --listen 127.0.0.1:0",
        "testnet up --detach --delay 1ms",
        "testnet start 0",
        "testnet advance-epoch",
        "testnet advance-time 2h",
        "testnet add-validator",
        "testnet revert start",
    ] {
        assert_mentions(&copy.error(command, 1, "failed"), &["copies of one testnet"]);
    }
    assert_eq!((copy.processes(), copy.config(0)), (vec![], config));
    copy.json("testnet down");
    assert_eq!((net.balance("bob"), &net.json("testnet status")["epoch"]), (before, &0.into()));

    net.json("testnet down");
    copy.json("testnet up --detach");
    copy.pay("alice", "bob", 111);
    assert_mentions(&net.error("balance bob", 1, "failed"), &["copies of one testnet"]);
}

#[test]
fn a_running_testnet_stays_with_its_folder_when_that_is_moved() {
    let (net, moved) = (Net::up("--validators 1"), Net::empty());
    let chain = net.network().genesis.chain();
    fs::rename(net.dir(), moved.dir()).unwrap();
    net.json("testnet up --detach --validators 1");
    let (there, here) = (moved.balance("bob"), net.balance("bob"));

    moved.pay("alice", "bob", 5);
    moved.json("faucet carol");
    moved.json("testnet snapshot later");

    assert_eq!(moved.json("testnet status")["chain"], chain.to_string());
    assert_eq!((moved.balance("bob"), net.balance("bob")), (there + 5, here));
    assert!(!net.dir().join("wallet/journal").join(chain.to_string()).exists());
    moved.audit();
    net.audit();
}

#[test]
fn the_processes_of_a_deleted_folder_end() {
    let net = Net::up("--validators 1");
    assert_eq!(net.processes().len(), 2);
    fs::remove_dir_all(net.dir()).unwrap();
    wait_until("the processes to be gone", || net.processes().is_empty());
}

#[test]
fn a_wallet_that_outlives_its_chain_brings_nothing_of_it_to_the_next() {
    let net = Net::up("--validators 2");
    let (alice, before) = (net.address("alice"), net.balance("bob"));
    net.json("testnet advance-time 1s");
    net.equivocate("alice");
    net.json("testnet reset --keep-wallet");

    assert_eq!(net.json("testnet up --detach --validators 2")["clock_offset_ms"], 0);

    assert_eq!(net.address("alice"), alice);
    assert_eq!(net.pay("alice", "bob", 5)["path"], "fast");
    assert_eq!(net.balance("bob"), before + 5);
}
