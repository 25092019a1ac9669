//! Epoch changes, and the pruning that follows them.

use crate::harness::*;
use cuttlefish_crypto::Epoch;
use cuttlefish_protocol::{Refusal, wire::Request};

#[test]
fn advancing_the_epoch_clears_locks_and_voids_what_was_signed_in_the_old_one() {
    let net = Net::up("--fund solo=1000");
    let (client, alice, coins) = (net.client(), net.key("alice"), net.coins("alice"));
    let coin = net.equivocate("solo");
    net.error("pay --from solo --to bob --amount 1 --no-unlock", 3, "locked");
    let withheld = certify(&client, &transfer(client.chain(), &coins[0], &alice, net.address("bob")));
    let withheld_unlock = unlock_of(&client.committee(), &coins[1], &alice);
    let final_just_before = digest_of(&net.pay("carol", "bob", 1));

    assert_eq!(net.json("testnet advance-epoch")["epoch"], 1);

    for index in 0..4 {
        net.await_health(index, |health| health.epoch == Epoch(1) && health.phase == "open");
        let mut raw = Raw::open(&net, index);
        assert_eq!(raw.report(coin).holds, []);
        for request in [Request::Certificate(withheld.clone()), Request::Unlock(Box::new(withheld_unlock.clone()))] {
            assert_eq!(raw.refusal(request), Refusal::WrongEpoch { current: Epoch(1) });
        }
    }
    assert_eq!(net.json("pay --from solo --to bob --amount 1 --no-unlock")["path"], "fast");
    assert_eq!(net.coins("alice"), coins);
    net.await_checkpointed([final_just_before]);
    net.audit();
}

#[test]
fn clients_ride_through_timed_epochs_with_unlocks_and_restarts() {
    let net = Net::up("--epoch 3s");
    let load = Load::start(&net);
    for (epoch, index) in (1..=3).zip(0..) {
        // The epoch may end in the middle of any of these, and then there is no lock left to release.
        let coin = net.coins("alice")[0].id;
        net.run(&format!("equivocate {coin} --from alice"));
        assert_eq!(net.json(&format!("transfer {coin} --from alice --to carol"))["status"], "success");
        net.json(&format!("testnet kill {index}"));
        net.await_health(3, |health| health.epoch >= Epoch(epoch));
        net.json(&format!("testnet start {index}"));
        load.await_progress();
    }
    net.await_checkpointed(load.finish());
    net.audit();
}

#[test]
fn an_idle_network_changes_epochs_on_time() {
    let net = Net::up("--epoch 2s --signatures bls");
    (0..4).for_each(|index| drop(net.await_health(index, |health| health.epoch >= Epoch(2))));
    net.pay("alice", "bob", 1);
    net.audit();
}

#[test]
fn no_validator_is_told_to_end_an_epoch_that_cannot_end() {
    let net = Net::up("");
    net.json("testnet kill 2");
    net.json("testnet kill 3");
    assert_mentions(&net.error("testnet advance-epoch --timeout 3s", 4, "no_quorum"), &["validator 2", "validator 3"]);
    assert_eq!(net.await_health(0, |_| true).phase, "open");

    net.json("testnet start 2");
    assert_eq!(net.json("testnet advance-epoch")["epoch"], 1);
}

#[test]
fn old_history_is_pruned_except_by_an_archive_and_the_audit_says_where_it_began() {
    let net = Net::up("--validators 2 --retain-epochs 1");
    net.edit_config(1, |config| config.archive = true);
    net.json("testnet kill 1");
    net.json("testnet start 1");
    let oldest = digest_of(&net.pay("alice", "bob", 1));
    for _ in 0..3 {
        net.json("testnet advance-epoch");
        net.pay("alice", "bob", 1);
    }
    net.await_metric(0, "earliest_checkpoint", |earliest| earliest > 1.0);
    assert_eq!(net.metric(1, "pruned_checkpoints_total"), 0.0);
    assert!(net.json(&format!("tx {oldest}"))["checkpoint"].is_u64());
    assert_eq!(net.audit()["replayed_from"], 0);

    let balance = net.balance("bob");
    net.json("testnet up --detach --retain-epochs 1");
    net.json("testnet advance-epoch");
    net.await_metric(1, "earliest_checkpoint", |earliest| earliest > 1.0);
    assert!(net.audit()["replayed_from"].as_u64() > Some(0));
    assert_eq!(net.balance("bob"), balance);
}
