//! Crashes, pauses, partitions and lost packets.

use crate::harness::*;
use cuttlefish_client::TransactionBuilder;
use cuttlefish_protocol::{
    Address, Contents, Refusal, SignedTransaction,
    wire::{Request, Response},
};
use nix::sys::signal::Signal;
use std::{
    net::UdpSocket,
    thread,
    time::{Duration, Instant},
};

fn pids_of(net: &Net, indices: &[usize]) -> Vec<u32> {
    let validators = net.validators();
    indices.iter().map(|index| validators[*index]["pid"].as_u64().unwrap() as u32).collect()
}

fn kill_at_once(net: &Net, pids: &[u32]) {
    pids.iter().for_each(|pid| signal(*pid, Signal::SIGKILL));
    wait_until("them to die", || net.validators().iter().all(|one| pids.iter().all(|pid| one["pid"] != *pid)));
}

#[test]
fn nothing_final_is_lost_when_one_two_or_all_are_killed_under_load() {
    let net = Net::up("");
    let load = Load::start(&net);
    for victims in [&[1][..], &[0, 3], &[0, 1, 2, 3], &[2], &[0, 1, 2, 3]] {
        kill_at_once(&net, &pids_of(&net, victims));
        net.json("testnet up --detach");
        load.await_progress();
    }
    let finalized = load.finish();
    let count = finalized.len();
    net.await_checkpointed(finalized);
    (0..4).for_each(|index| drop(net.await_health(index, |health| health.peers_connected == 3)));
    net.await_caught_up(0..4);
    assert_eq!(net.audit()["transactions"], count);
}

#[test]
fn the_network_resumes_when_all_are_killed_in_the_middle_of_an_epoch_change() {
    let net = Net::up("--delay 40ms");
    let load = Load::start(&net);
    let pids = pids_of(&net, &[0, 1, 2, 3]);
    let advance = net.spawn("testnet advance-epoch");
    net.await_health(0, |health| health.phase != "open" || health.epoch.0 > 0);
    kill_at_once(&net, &pids);
    net.json("testnet up --detach");
    // The command gives up if it asks for the committee while the restart is slow.
    let advanced = advance.finish();
    if advanced.status == Some(4) {
        net.json("testnet advance-epoch");
    } else {
        advanced.expect(0);
    }
    net.await_health(0, |health| health.epoch.0 > 0 && health.phase == "open");
    load.await_progress();
    net.await_checkpointed(load.finish());
    net.audit();
}

#[test]
fn a_lock_and_an_unlock_vote_outlive_a_crash() {
    let net = Net::up("");
    let (client, alice, coins) = (net.client(), net.key("alice"), net.coins("alice"));
    let [first, rival] = ["bob", "carol"].map(|to| transfer(client.chain(), &coins[0], &alice, net.address(to)));
    let mut raw = Raw::open(&net, 0);
    raw.obtain_vote(&first);
    let vote = raw.ask(Request::Unlock(Box::new(unlock_of(&client.committee(), &coins[1], &alice))));
    assert!(matches!(vote, Response::UnlockVote(_)), "{vote:?}");

    net.json("testnet kill 0");
    net.json("testnet start 0");

    let mut raw = Raw::open(&net, 0);
    let locked = Refusal::Locked { keys: vec![coins[0].reference()], rival: Box::new(first) };
    assert_eq!(raw.refusal(Request::Transaction(rival)), locked);
    let on_flagged_coin = certify(&client, &transfer(client.chain(), &coins[1], &alice, net.address("bob")));
    let effects = raw.ask(Request::Certificate(on_flagged_coin));
    assert!(matches!(effects, Response::Effects { ordered: true, .. }), "{effects:?}");
}

#[test]
fn a_split_in_halves_stops_checkpoints_but_not_payments_and_heals() {
    let net = Net::up("");
    net.json("testnet partition 0,1 2,3");
    let paid = net.pay("alice", "bob", 1);
    assert_eq!(paid["path"], "fast");
    let coin = net.equivocate("carol");
    let unlock = net.spawn(&format!("unlock {coin} --from carol --json"));
    wait_until("the unlock to be queued", || (0..4).any(|index| net.metric(index, "unsettled_items") >= 2.0));
    // Nothing announces that consensus is stuck, so it gets many times the time that a checkpoint takes.
    thread::sleep(Duration::from_secs(2));
    (0..4).for_each(|index| assert_eq!(net.await_health(index, |_| true).checkpoint, 0));

    net.json("testnet heal");
    net.await_checkpointed([digest_of(&paid)]);
    assert_eq!(unlock.finish().expect(0).json()["outcome"], "released");
    net.audit();
}

#[test]
fn an_item_that_only_a_long_paused_validator_has_is_ordered_once() {
    let net = Net::up("");
    let (client, alice, coins) = (net.client(), net.key("alice"), net.coins("alice"));
    let sign = |builder: &TransactionBuilder| SignedTransaction::new(builder.build().unwrap(), [&alice]);
    let mut builder = TransactionBuilder::new(client.chain(), &coins[0]);
    let counter = builder.create_counter(Address::of_key(alice.public()));
    let created = block_on(client.execute(sign(builder.share(counter)))).unwrap().effects;
    net.await_checkpointed([created.transaction]);
    let counter = created.created().next().unwrap().0.id;
    let read_counter = || block_on(client.object(counter)).unwrap().unwrap();
    let mut builder = TransactionBuilder::new(client.chain(), &coins[1]);
    let argument = builder.input(&read_counter());
    let certificate = certify(&client, &sign(builder.increment(argument)));

    net.await_caught_up(0..4);
    net.json("testnet partition 3");
    let mut raw = Raw::open(&net, 3);
    raw.send([Request::Certificate(certificate.clone())]);
    net.await_metric(3, "consensus_pending_bytes", |bytes| bytes > 0.0);
    net.json("testnet pause 3");
    let (load, paused_at) = (Load::start(&net), net.await_health(0, |_| true).round);
    net.await_health(0, |health| health.round > paused_at + cuttlefish_consensus::Parameters::default().gc_depth + 10);
    load.finish();
    assert_eq!(read_counter().contents, Contents::Counter(0));

    net.json("testnet resume 3");
    net.json("testnet heal");
    net.await_checkpointed([certificate.digest()]);
    net.await_caught_up(0..4);
    assert_eq!(read_counter().contents, Contents::Counter(1));
    net.audit();
}

#[test]
fn a_validator_left_alone_redials_at_a_measured_pace() {
    let net = Net::up("--validators 2");
    net.json("testnet kill 1");
    let dead_peer = eventually("the port", || UdpSocket::bind(net.config(1).listen).ok());
    dead_peer.set_read_timeout(Some(DEADLINE)).unwrap();
    net.await_health(0, |health| health.peers_connected == 0);

    let (started, mut dials) = (Instant::now(), 0);
    while started.elapsed() < Duration::from_secs(2) {
        // QUIC pads the first datagrams of a connection to this size.
        dials += usize::from(dead_peer.recv(&mut [0; 2048]).unwrap() >= 1200);
    }
    assert!(dials < 100, "{dials} datagrams");

    drop(dead_peer);
    net.json("testnet start 1");
    net.await_checkpointed([digest_of(&net.pay("alice", "bob", 1))]);
}

/// Dropping datagrams also turns off segmentation offload and MTU discovery, so none is over 1200 bytes.
#[test]
fn the_network_works_with_small_lossy_datagrams_and_logs_its_buffers() {
    let net = Net::up_with("", |config| config.testing.loss = 0.05);

    let load = Load::start(&net);
    let coin = net.equivocate("alice");
    assert_eq!(net.json(&format!("unlock {coin} --from alice"))["outcome"], "released");
    net.await_checkpointed(load.finish());
    net.audit();
    assert_mentions(&net.log(0), &["UDP buffers", "receive_bytes="]);
}

#[test]
fn checkpoints_agree_with_the_shallowest_garbage_collection_and_a_slow_validator() {
    let net = Net::up_with("", |config| config.testing.gc_depth = Some(2));

    let load = Load::start(&net);
    for _ in 0..3 {
        let coin = net.equivocate("alice");
        net.json("testnet pause 3");
        net.json(&format!("unlock {coin} --from alice"));
        load.await_progress();
        net.json("testnet resume 3");
    }
    net.await_checkpointed(load.finish());
    net.await_caught_up(0..4);
    net.audit();
}
