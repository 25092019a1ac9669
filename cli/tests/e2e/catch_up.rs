//! A validator that is behind by rounds, by epochs, or by everything.

use crate::harness::*;
use cuttlefish_crypto::Epoch;
use cuttlefish_protocol::{Refusal, wire::Request};
use std::fs;

/// With validator 0 dead, nothing is final unless validator 3 signs and orders too.
#[track_caller]
fn assert_validator_3_pulls_its_weight(net: &Net) {
    net.json("testnet kill 0");
    net.await_checkpointed([digest_of(&net.pay("alice", "bob", 1))]);
    net.audit();
}

#[test]
fn within_an_epoch_it_fetches_the_commits() {
    let net = Net::up("");
    net.json("testnet kill 3");
    let load = Load::start(&net);
    net.await_health(0, |health| health.checkpoint >= 5);
    net.await_checkpointed(load.finish());

    net.json("testnet start 3");
    net.await_caught_up(0..4);
    assert!(net.metric(3, "commits_total") > 0.0);
    assert_eq!(net.metric(3, "followed_checkpoints_total"), 0.0);
    assert_validator_3_pulls_its_weight(&net);
}

#[test]
fn across_epochs_it_follows_the_checkpoints_under_load() {
    let net = Net::up("");
    let load = Load::start(&net);
    // With no history to keep, it would take a snapshot.
    net.await_health(3, |health| health.checkpoint >= 1);
    net.json("testnet kill 3");
    for _ in 0..2 {
        net.json("testnet advance-epoch");
        load.await_progress();
    }

    net.json("testnet start 3");
    net.await_health(3, |health| health.epoch == Epoch(2) && health.phase == "open");
    assert!(net.metric(3, "followed_checkpoints_total") > 0.0);
    assert_eq!(net.metric(3, "snapshots_installed_total"), 0.0);
    net.await_checkpointed(load.finish());
    assert_validator_3_pulls_its_weight(&net);
}

#[test]
fn past_the_pruning_horizon_it_takes_a_snapshot_and_signs_at_once() {
    let net = Net::up("--retain-epochs 1");
    net.await_checkpointed([digest_of(&net.pay("alice", "bob", 1))]);
    net.await_caught_up(0..4);
    net.json("testnet kill 3");
    for _ in 0..3 {
        net.pay("alice", "bob", 1);
        net.json("testnet advance-epoch");
    }
    (0..3).for_each(|index| net.await_metric(index, "earliest_checkpoint", |earliest| earliest > 2.0));

    net.json("testnet start 3");
    net.await_health(3, |health| health.epoch == Epoch(3) && health.phase == "open");
    assert_eq!(net.metric(3, "snapshots_installed_total"), 1.0);
    assert_validator_3_pulls_its_weight(&net);
}

#[test]
fn wiped_it_takes_a_snapshot_despite_a_liar_and_signs_nothing_for_two_epochs() {
    let net = Net::up("--fund many=3000x5 --byzantine 0=lies-in-reads");
    net.pay("alice", "bob", 1);
    net.json("testnet advance-epoch");
    let data_dir = net.json("testnet kill 3")["validators"][3]["data_dir"].take();
    fs::remove_dir_all(data_dir.as_str().unwrap()).unwrap();
    net.json("testnet start 3");
    wait_until("it to learn where the chain is", || net.log(3).contains("signs only from epoch 3"));
    net.await_metric(3, "snapshots_installed_total", |installed| installed == 1.0);
    // Until it signs again it counts in no read, so a liar as well would leave no quorum.
    net.json("testnet up --detach --byzantine 0=honest");

    let signed = transfer(net.client().chain(), &net.coins("carol")[0], &net.key("carol"), net.address("bob"));
    for epoch in [Epoch(1), Epoch(2)] {
        net.await_checkpointed([digest_of(&net.pay("alice", "bob", 1))]);
        net.await_caught_up(1..4);
        let refusal = Raw::open(&net, 3).refusal(Request::Transaction(signed.clone()));
        assert_eq!(refusal, Refusal::NotSigning { current: epoch });
        net.json("testnet advance-epoch");
    }
    assert_eq!(net.metric(3, "snapshots_installed_total"), 1.0);
    assert_mentions(&net.log(3), &["objects of the end of epoch 0"]);
    net.await_health(3, |health| health.epoch == Epoch(3) && health.phase == "open");
    assert_validator_3_pulls_its_weight(&net);
}
