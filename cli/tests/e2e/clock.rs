//! Clocks that are moved on purpose, or were wrong.

use crate::harness::*;
use cuttlefish_client::{Client, Error, ValidatorLink};
use cuttlefish_protocol::{
    Refusal,
    wire::{Order, Request},
};
use std::fs;

#[test]
fn time_locks_and_auto_unlock_follow_at_validators_that_were_down_or_paused_too() {
    let net = Net::up("--epoch 365d --auto-unlock-after 1d");
    net.json("policy new vault 'and(key(carol), after(now+2d))'");
    net.pay("alice", "vault", 5000);
    let coin = net.equivocate("dave");
    assert_ne!(net.run(&format!("unlock {coin} --from bob --auto --timeout 3s")).status, Some(0));
    net.json("testnet advance-time 1d");
    assert_eq!(net.json(&format!("unlock {coin} --from bob --auto"))["outcome"], "released");
    net.error("pay --from vault --to bob --amount 1", 1, "refused");

    ["kill 1", "pause 2"].iter().for_each(|fault| drop(net.json(&format!("testnet {fault}"))));
    let moved = net.json("testnet advance-time 1d --timeout 60s");
    assert_eq!((&moved["clock_offset_ms"], &moved["epoch"]), (&(2 * 24 * 3600 * 1000).into(), &0.into()));
    ["start 1", "resume 2", "kill 0"].iter().for_each(|step| drop(net.json(&format!("testnet {step}"))));

    net.pay("vault", "bob", 1);
    net.json("policy new later 'and(key(carol), after(now+1d))'");
    net.pay("alice", "later", 5000);
    net.error("pay --from later --to bob --amount 1", 1, "refused");
}

#[test]
fn only_the_operator_of_a_testnets_validator_moves_its_clock() {
    let net = Net::up("--validators 1");
    let order = Order::MoveClock { offset_ms: 10 * 3600 * 1000 };
    assert_eq!(Raw::open(&net, 0).refusal(Request::Operator(order.clone())), Refusal::NotOperator);
    net.json("testnet down");

    let (config, network) = (net.config(0), net.network());
    let key = cuttlefish_node::read_key_file(net.file(0, "key.toml")).unwrap();
    // It is in a testnet's folder there, but of another chain.
    let other = Net::up("--validators 1");
    fs::rename(net.file(0, ""), other.dir().join("host")).unwrap();
    let _node = other.spawn("node run --config net/host");
    let answer = block_on(async {
        ValidatorLink::as_operator(&network, &config.listen.to_string(), key.identity()).unwrap().order(order).await
    });

    assert_eq!(answer, Err(Error::Declined(Refusal::FixedClock)));
    let client = block_on(async { Client::connect(network) }).unwrap().with_timeout(DEADLINE);
    assert_eq!(block_on(client.refresh()).unwrap().epoch().0, 0);
}

#[test]
fn epochs_go_on_ending_after_a_fast_clock_is_put_right() {
    let net = Net::up("--epoch 3s");
    net.json("testnet advance-time 8h");
    net.await_checkpointed([digest_of(&net.pay("alice", "bob", 1))]);
    net.json("testnet down");
    fs::remove_file(net.dir().join("timeline.toml")).unwrap();

    let resumed = net.json("testnet up --detach")["epoch"].as_u64().unwrap();

    net.await_checkpointed([digest_of(&net.pay("alice", "bob", 2))]);
    net.await_health(0, |health| health.epoch.0 >= resumed + 2);
}
