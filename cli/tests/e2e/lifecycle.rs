//! Creating, stopping and resuming testnets, and leaving nothing behind.

use crate::harness::*;
use nix::sys::signal::Signal;
use serde_json::Value;
use std::{collections::BTreeSet, fs, net::UdpSocket, os::unix::fs::PermissionsExt};

fn column(report: &Value, key: &str) -> Vec<Value> {
    report["validators"].as_array().unwrap().iter().map(|validator| validator[key].clone()).collect()
}

fn pids(report: &Value) -> Vec<u32> {
    column(report, "pid").iter().filter_map(|pid| pid.as_u64()?.try_into().ok()).collect()
}

fn foreground(net: &Net) -> Background {
    let up = net.spawn("testnet up --validators 2 --json");
    wait_until("the testnet to be ready", || up.stdout().ends_with('\n'));
    up
}

#[test]
fn down_keeps_the_data_and_the_ports_and_reset_deletes_them() {
    let net = Net::empty();
    let first = net.json("testnet up --detach --validators 2");
    assert_eq!(pids(&first).into_iter().filter(|pid| is_alive(*pid)).collect::<BTreeSet<_>>().len(), 2);
    assert_eq!(column(&first, "data_dir")[1], net.file(1, "store").to_str().unwrap());
    assert_eq!(fs::metadata(net.file(1, "key.toml")).unwrap().permissions().mode() & 0o777, 0o600);
    assert_eq!(pids(&net.json("testnet up --detach")), pids(&first));
    net.pay("alice", "bob", 5);
    let balance = net.balance("bob");

    net.json("testnet down");
    wait_until("the processes to be gone", || net.processes().is_empty());
    assert_eq!(column(&net.json("testnet status"), "up"), [false, false]);
    assert!(!net.log(0).contains("fatal"), "{}", net.log(0));

    let second = net.json("testnet up --detach");
    assert_eq!((&second["chain"], column(&second, "address")), (&first["chain"], column(&first, "address")));
    assert_eq!(net.balance("bob"), balance);

    fs::write(net.dir().join("notes.txt"), "mine").unwrap();
    net.json("testnet reset");
    wait_until("the processes to be gone", || net.processes().is_empty());
    let left: Vec<_> = fs::read_dir(net.dir()).unwrap().map(|entry| entry.unwrap().file_name()).collect();
    assert_eq!(left, ["notes.txt"]);
    assert_ne!(net.json("testnet up --detach --validators 1")["chain"], first["chain"]);
}

#[test]
fn flags_that_contradict_the_genesis_are_an_error() {
    let net = Net::up("--validators 1 --epoch 5m --fund erin=9");
    net.json("testnet up --detach --validators 1 --epoch 300s --signatures ed25519 --fund erin=1x9");
    for flags in
        ["--validators 4", "--signatures bls", "--epoch 1h", "--auto-unlock-after 1s", "--fund erin=8", "--stakes 3"]
    {
        let message = net.error(&format!("testnet up --detach {flags}"), 2, "usage");
        assert_mentions(&message, &[flags.split(' ').next().unwrap(), "cuttlefish testnet reset"]);
    }
    assert_mentions(&net.error("testnet up --detach --byzantine 1=silent", 2, "usage"), &["no validator 1"]);
    assert_mentions(&net.error("testnet kill 1", 2, "usage"), &["no validator 1"]);
    net.pay("alice", "bob", 1);
}

#[test]
fn bad_flags_create_no_testnet() {
    let net = Net::empty();
    for flags in ["--validators 0", "--epoch 10ms", "--epoch 10", "--validators 3 --stakes 1,2", "--byzantine 4=silent"]
    {
        net.error(&format!("testnet up --detach {flags}"), 2, "usage");
    }
    assert_mentions(&net.error("testnet status", 1, "not_found"), &["cuttlefish testnet up"]);
    assert_eq!(net.json("testnet down")["stopped"], false);
    net.json("testnet up --detach --validators 1");
}

#[test]
fn simultaneous_ups_of_one_folder_make_one_testnet() {
    let net = Net::empty();
    let ups = [(); 3].map(|()| net.spawn("testnet up --detach --validators 2 --json"));
    let [first, second, third] = ups.map(|up| up.finish().expect(0).json());
    for other in [second, third] {
        assert_eq!((&other["chain"], pids(&other)), (&first["chain"], pids(&first)));
    }
    net.pay("alice", "bob", 1);
}

#[test]
fn ctrl_c_stops_every_process_before_up_returns() {
    let net = Net::empty();
    let up = foreground(&net);
    assert_mentions(&net.error("testnet up", 1, "failed"), &["already running"]);
    net.json("testnet pause 1");
    up.signal(Signal::SIGINT);
    assert_eq!(pids(&up.await_exit().expect(0).json()).len(), 2);
    assert_eq!(net.processes(), [0; 0]);
}

#[test]
fn killing_up_takes_along_even_a_paused_validator_that_it_did_not_start() {
    let net = Net::empty();
    let up = foreground(&net);
    for command in ["kill", "start", "pause"] {
        net.json(&format!("testnet {command} 1"));
    }
    assert_eq!(column(&net.json("testnet status"), "state")[1], "paused");
    up.signal(Signal::SIGKILL);
    wait_until("the processes to be gone", || net.processes().is_empty());
}

#[test]
fn down_ends_a_foreground_up() {
    let net = Net::empty();
    let up = foreground(&net);
    net.json("testnet down");
    net.json("testnet up --detach");
    up.await_exit().expect(0);
    net.pay("alice", "bob", 1);
}

#[test]
fn the_demo_tells_its_story_and_cleans_up() {
    let net = Net::empty();
    let demo = net.run("demo --json").expect(0);
    assert_eq!(demo.json()["consistent"], true);
    assert_mentions(&demo.stderr, &["fast", "locked", "nlock", " ms"]);
    assert_eq!(net.processes(), [0; 0]);
    assert_eq!(fs::read_dir(net.scratch().join("tmp")).unwrap().count(), 0);
    assert!(!net.dir().exists());
}

#[test]
fn an_interrupted_or_killed_demo_cleans_up() {
    for signal in [Signal::SIGINT, Signal::SIGKILL] {
        let net = Net::empty();
        // This story waits for a time lock, so it is still running when the signal comes.
        let demo = net.spawn("demo multisig");
        wait_until("the demo's validators", || net.processes().len() >= 3);
        demo.signal(signal);
        assert_ne!(demo.await_exit().status, Some(0));
        let is_clean = || net.processes().is_empty() && fs::read_dir(net.scratch().join("tmp")).unwrap().count() == 0;
        wait_until("the demo's testnet to be gone", is_clean);
    }
}

#[test]
fn a_pid_that_now_belongs_to_another_process_is_left_alone() {
    let net = Net::up("--validators 1");
    net.json("testnet kill 0");
    let mut stranger = Background::start(net.program("sleep").arg("600"));
    fs::write(net.file(0, "pid"), format!("{}\n", stranger.pid())).unwrap();

    assert_eq!(net.validators()[0]["pid"], Value::Null);
    assert_mentions(&net.error("testnet pause 0", 1, "failed"), &["not running", "cuttlefish testnet start 0"]);
    for command in ["kill 0", "down", "reset"] {
        net.json(&format!("testnet {command}"));
    }
    assert!(!stranger.has_exited());
}

#[test]
fn a_validator_that_cannot_start_says_why_and_none_is_left_running() {
    let net = Net::up("--validators 2");
    net.json("testnet down");

    let squatter = eventually("the port", || UdpSocket::bind(net.config(1).listen).ok());
    assert_mentions(
        &net.error("testnet up --detach", 1, "failed"),
        &["validator 1", &net.config(1).listen.to_string()],
    );
    assert_eq!(net.processes(), [0; 0]);
    drop(squatter);

    fs::copy(net.file(0, "key.toml"), net.file(1, "key.toml")).unwrap();
    assert_mentions(&net.error("testnet up --detach", 1, "failed"), &["validator-1 exited", "the store belongs to"]);
    assert_eq!(net.processes(), [0; 0]);
    assert_mentions(&net.text("testnet logs 1"), &["the store belongs to"]);
    assert_mentions(&net.text("testnet logs"), &["validator-0 | ", "validator-1 | "]);
}

#[test]
fn up_does_not_say_ready_when_too_few_can_sign() {
    let net = Net::up("--validators 2");
    net.json("testnet kill 1");
    fs::remove_dir_all(net.file(1, "store")).unwrap();
    net.json("testnet start 1");
    let up = net.run("testnet up --detach --timeout 3s --json");
    assert!(matches!(up.json()["error"]["code"].as_str(), Some("timeout" | "no_quorum")), "{up:?}");
}
