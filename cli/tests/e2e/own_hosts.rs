//! `genesis` and `node run`, without `testnet`.

use crate::harness::*;
use nix::sys::signal::Signal;
use std::fs;

#[test]
fn a_validators_folder_runs_wherever_it_is_moved_and_stops_cleanly() {
    // A stopped testnet keeps its port from every other test.
    let lender = Net::up("--validators 1");
    lender.json("testnet down");
    let port = lender.config(0).listen.port();

    let net = Net::empty();
    net.json(&format!("genesis --addresses localhost:{port} --no-test-accounts --fund erin=2x500 --fund frank=1"));
    fs::rename(net.dir().join("validator-0"), net.scratch().join("host")).unwrap();
    let node = net.spawn("node run --config host --json");
    wait_until("it to serve", || net.run("balance erin").status == Some(0));

    assert_eq!(net.balance("erin"), 1000);
    net.await_checkpointed([digest_of(&net.pay("erin", "frank", 10))]);
    net.audit();
    assert_mentions(&net.error("testnet reset", 1, "not_found"), &["did not make"]);
    assert_mentions(&net.run("node run --config host").expect(1).stderr, &["error: "]);

    node.signal(Signal::SIGTERM);
    assert_eq!(node.await_exit().expect(0).json()["stopped"], true);
}

#[test]
fn genesis_gives_each_validator_only_its_own_key_and_never_replaces_a_network() {
    let net = Net::empty();
    let flags = "genesis --addresses validator-{}:9000 --stakes 5,3,1 --metrics-port 9100";
    let made = net.json(flags);
    for (index, stake) in [5, 3, 1].into_iter().enumerate() {
        let listed = &made["validators"][index];
        assert_eq!((&listed["address"], &listed["stake"]), (&format!("validator-{index}:9000").into(), &stake.into()));
        let key = cuttlefish_node::read_key_file(net.file(index, "key.toml")).unwrap().identity().public();
        assert_eq!(listed["key"], key.to_string());
        let mut files: Vec<_> =
            fs::read_dir(net.file(index, "")).unwrap().map(|file| file.unwrap().file_name()).collect();
        files.sort();
        assert_eq!(files, [".gitignore", "genesis.toml", "key.toml", "node.toml", "store"]);
        assert_eq!(net.config(index).metrics.to_string(), "0.0.0.0:9100");
    }

    assert_mentions(&net.error(flags, 1, "failed"), &["already holds a network", "--keep-existing"]);
    let kept = net.json(&format!("{flags} --keep-existing"));
    assert_eq!((&kept["chain"], &kept["created"]), (&made["chain"], &false.into()));
    assert_mentions(&net.error(&format!("{flags} --keep-existing --signatures bls"), 2, "usage"), &["--signatures"]);

    let key = fs::read(net.file(0, "key.toml")).unwrap();
    fs::remove_file(net.dir().join("genesis.toml")).unwrap();
    assert_mentions(&net.error(&format!("{flags} --keep-existing"), 1, "failed"), &["earlier network"]);
    assert_eq!(fs::read(net.file(0, "key.toml")).unwrap(), key);
}

#[test]
fn genesis_takes_a_governance_policy_and_refuses_bad_addresses() {
    let net = Net::empty();
    let undialable = ["host", "host:0", "'a b:1'", "2001:db8::1,2001:db8::2", "'0.0.0.0:900{}'", "'[::]:1'"];
    for addresses in undialable.into_iter().chain(["a:1,a:1", "a:1,A:01", "a:1,b:1 --validators 3"]) {
        net.error(&format!("genesis --addresses {addresses}"), 2, "usage");
    }
    assert!(!net.dir().exists());
    assert_mentions(&net.error("genesis --addresses a:1 --governance 'key(nobody)'", 2, "usage"), &["nobody"]);
    net.json("genesis --addresses a:1 --governance 'or(key(alice), key(bob))'");
    assert_eq!(net.network().genesis.governance, net.address("governance"));
}
