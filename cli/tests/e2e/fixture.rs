//! Testnets stored by releases, which every later one must open. `scripts/make-fixture` made them.

use crate::harness::*;
use cuttlefish_node::Peer;
use serde_json::Value;
use std::{fs, path::Path};

const FIXTURES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures");

/// The ports in its genesis may be anybody's now, so it takes those of a stopped testnet.
fn move_to_the_ports_of(lender: &Net, net: &Net) {
    let mut network = net.network();
    let members = network.genesis.committee.members().iter().enumerate();
    let peers: Vec<_> = members
        .map(|(index, member)| Peer { key: member.key, address: lender.config(index).listen.to_string() })
        .collect();
    for index in 0..peers.len() {
        let lent = lender.config(index);
        net.edit_config(index, |config| {
            (config.listen, config.metrics, config.addresses) = (lent.listen, lent.metrics, peers.clone());
        });
    }
    network.addresses = peers.into_iter().map(|peer| (peer.key, peer.address)).collect();
    network.save(net.dir()).unwrap();
}

#[test]
fn each_stored_testnet_opens_with_its_history_and_its_lock_and_goes_on() {
    let mut archives: Vec<_> = fs::read_dir(FIXTURES).unwrap().map(|entry| entry.unwrap().path()).collect();
    archives.retain(|path| path.extension().is_some_and(|extension| extension == "gz"));
    assert!(!archives.is_empty(), "there is no archive in {FIXTURES}");
    archives.iter().for_each(|archive| open_and_go_on(archive));
}

fn open_and_go_on(archive: &Path) {
    eprintln!("opening {}", archive.display());
    let lender = Net::up("--validators 2");
    lender.json("testnet down");
    let net = Net::empty();
    Background::start(net.program("tar").args(["--extract", "--gzip", "--file"]).arg(archive)).finish().expect(0);
    move_to_the_ports_of(&lender, &net);
    let expected: Value = serde_json::from_slice(&fs::read(net.dir().join("expected.json")).unwrap()).unwrap();
    let text = |key: &str| expected[key].as_str().unwrap();

    let up = net.json("testnet up --detach");
    assert_eq!((&up["chain"], &up["epoch"]), (&expected["chain"], &1.into()));
    for account in ["bob", "erin"] {
        assert_eq!(net.json(&format!("balance {account}"))["balance"], expected[account]["balance"]);
    }
    assert!(net.json(&format!("tx {}", text("payment")))["checkpoint"].is_u64());
    assert_eq!(net.json(&format!("object {}", text("locked")))["locks"].as_array().unwrap().len(), 2);

    assert_eq!(net.pay("frank", "bob", 1)["path"], "consensus");
    net.json("testnet reweight 0 120");
    assert_eq!(net.audit()["replayed_from"], 0);
}
