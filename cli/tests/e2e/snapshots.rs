//! Saving a testnet, and returning to it.

use crate::harness::*;
use cuttlefish_client::Error;
use nix::sys::signal::Signal;
use serde_json::{Value, json};
use std::{env, fs, os::unix::fs::MetadataExt};

const DAY_MS: u64 = 24 * 3600 * 1000;

fn time_of(report: &Value) -> u64 {
    report["time_ms"].as_u64().unwrap()
}

/// `REVERT_ROUNDS=100` runs more of them.
#[test]
fn rounds_of_pay_lock_advance_and_revert_end_with_a_passing_audit() {
    let rounds = env::var("REVERT_ROUNDS").map_or(3, |rounds| rounds.parse().unwrap());
    let net = Net::up("");
    net.json("policy new vault 'and(key(carol), after(now+1d))'");
    net.pay("alice", "vault", 5000);
    let (start, before) = (time_of(&net.json("testnet snapshot start")), net.balance("bob"));

    for round in 1..=rounds {
        // The journal forgets the key too, or it would refuse another amount under it.
        let paid = digest_of(&net.json(&format!("pay --from alice --to bob --amount {round} --key order-1")));
        let coin = net.equivocate("dave");
        net.error("pay --from vault --to bob --amount 1000", 1, "refused");
        assert_eq!(net.json("testnet advance-time 2d")["epoch"], 1);
        net.pay("vault", "bob", 1000);
        assert_eq!(net.balance("bob"), before + round + 1000);

        let reverted = net.json("testnet revert start");

        assert_eq!(reverted["epoch"], 0);
        assert!(time_of(&reverted) < start + DAY_MS, "{reverted}");
        assert_eq!((net.balance("bob"), net.balance("vault")), (before, 5000));
        assert_eq!(net.json(&format!("object {coin}"))["locks"], json!([]));
        net.error(&format!("tx {paid}"), 1, "not_found");
    }
    net.await_checkpointed([digest_of(&net.pay("alice", "bob", 1))]);
    assert_eq!(net.audit()["transactions"], 2);
}

#[test]
fn locks_the_committee_and_the_journal_return_and_keys_made_since_stay() {
    let net = Net::up("");
    let coin = net.equivocate("dave");
    let locks = || net.json(&format!("object {coin}"))["locks"].take();
    let (locked, pending) = (locks(), net.json("wallet pending"));
    net.json("testnet snapshot four");

    let erin = net.json("wallet new erin")["address"].take();
    net.json("testnet add-validator");
    assert_eq!(locks(), json!([]));
    net.json("testnet snapshot five");
    ["testnet kill 0", "testnet kill 1"].iter().for_each(|command| drop(net.json(command)));
    net.error("pay --from alice --to bob --amount 7 --timeout 2s", 4, "no_quorum");
    let journal = net.dir().join("wallet/journal").join(net.network().genesis.chain().to_string());
    fs::create_dir_all(&journal).unwrap();
    fs::write(journal.join("written-since"), "").unwrap();

    assert_eq!(net.json("testnet revert four")["validators"].as_array().unwrap().len(), 4);
    assert_eq!((locks(), net.json("wallet pending")), (locked, pending));
    assert!(!journal.join("written-since").exists());
    assert_eq!(json!(net.address("erin")), erin);
    net.json("faucet erin");

    let five = net.json("testnet revert five");
    assert_eq!((&five["epoch"], five["validators"].as_array().unwrap().len()), (&1.into(), 5));
    assert_eq!(net.balance("erin"), 0);
    net.await_checkpointed([digest_of(&net.pay("alice", "erin", 1))]);
    net.audit();
}

#[test]
fn a_client_that_outlives_a_revert_says_so_and_sends_nothing_into_the_new_history() {
    let net = Net::up("");
    net.json("testnet snapshot start");
    let (client, coin) = (net.client(), net.coins("alice").remove(0));
    let payment = transfer(client.chain(), &coin, &net.key("alice"), net.address("bob"));
    block_on(client.execute(payment.clone())).unwrap();

    net.json("testnet revert start");

    // Until its links notice the restart, it may still find no quorum.
    wait_until("the client to notice", || block_on(client.balance(net.address("bob"))).unwrap_err() == Error::Reverted);
    assert_eq!(block_on(client.execute(payment)).unwrap_err(), Error::Reverted);
    assert_eq!(net.coins("alice")[0], coin);
}

#[test]
fn a_revert_that_is_killed_half_way_lets_nothing_run_until_it_is_finished() {
    let net = Net::up("");
    let before = net.balance("bob");
    net.json("testnet snapshot start");
    net.pay("alice", "bob", 5);
    // The revert cannot finish while a journal is in use.
    let journal = net.dir().join("wallet/journal").join(net.network().genesis.chain().to_string());
    let in_use = fs::File::create(journal.join("held")).unwrap();
    in_use.lock().unwrap();
    let revert = net.spawn("testnet revert start");
    wait_until("the revert to begin", || net.dir().join("revert.unfinished").exists());
    revert.signal(Signal::SIGKILL);
    revert.await_exit();
    drop(in_use);

    for command in ["testnet start 0", "node run --config net/validator-0", "balance bob", "testnet snapshot other"] {
        assert_mentions(&net.error(command, 1, "failed"), &["revert", "testnet up"]);
    }
    net.error("testnet snapshot --delete start", 1, "failed");
    net.json("testnet up --detach");

    assert_eq!(net.balance("bob"), before);
    net.await_checkpointed([digest_of(&net.pay("alice", "bob", 6))]);
    assert_eq!(net.audit()["transactions"], 1);
}

#[test]
fn snapshots_share_table_files_hold_no_keys_and_are_listed_and_deleted() {
    let net = Net::up("--validators 2");
    net.json("testnet kill 1");
    let saved = net.json("testnet snapshot b");
    assert_eq!([0, 1].map(|index| saved["validators"][index]["up"].clone()), [true, false]);
    // What a snapshot that was killed half way leaves.
    fs::create_dir_all(net.dir().join("snapshots/.draft/validator-0/store/half")).unwrap();
    net.json("testnet snapshot a");
    let names = || {
        let listed = net.json("testnet snapshot --list")["snapshots"].take();
        Vec::from_iter(listed.as_array().unwrap().iter().map(|one| one["name"].clone()))
    };
    assert_eq!(names(), ["a", "b"]);
    let copy = net.dir().join("snapshots/a/validator-1");
    let files = fs::read_dir(copy.join("store")).unwrap().map(|file| file.unwrap().path());
    let tables: Vec<_> = files.filter(|file| file.extension().is_some_and(|kind| kind == "sst")).collect();
    assert!(!tables.is_empty() && tables.iter().all(|table| table.metadata().unwrap().nlink() > 1));
    assert!(!copy.join("key.toml").exists());

    let pids = || Vec::from_iter(net.validators().iter().map(|validator| validator["pid"].clone()));
    let running = pids();
    assert_mentions(&net.error("testnet snapshot a", 1, "failed"), &["already", "--delete a"]);
    for command in ["snapshot ../x", "snapshot ''", "revert .draft", "snapshot", "snapshot a --list"] {
        net.error(&format!("testnet {command}"), 2, "usage");
    }
    fs::remove_dir_all(copy.join("store")).unwrap();
    net.error("testnet revert a", 1, "bad_file");
    net.json("testnet snapshot --delete a");
    assert_mentions(&net.error("testnet revert a", 1, "not_found"), &["--list"]);
    assert_eq!((names(), pids()), (vec![json!("b")], running));

    net.json("testnet revert b");
    net.pay("alice", "bob", 1);
    net.json("testnet reset");
    assert_eq!(fs::read_dir(net.dir()).unwrap().count(), 0);
}
