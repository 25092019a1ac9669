//! Testnets stored by releases, which every later one must open. `scripts/make-fixture` made them.

use crate::harness::*;
use cuttlefish_node::Peer;
use cuttlefish_protocol::{ObjectId, rules::Rules};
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
    for account in ["alice", "bob"] {
        assert_eq!(net.json(&format!("history {account}"))["transactions"][0]["digest"], text("payment"));
    }
    assert_eq!(net.json(&format!("object {}", text("locked")))["locks"].as_array().unwrap().len(), 2);

    assert_eq!(net.pay("frank", "bob", 1)["path"], "consensus");
    net.json("testnet reweight 0 120");
    assert_eq!(net.audit()["replayed_from"], 0);
    upgrade_with_a_validator_away(&net);
}

fn upgrade_with_a_validator_away(net: &Net) {
    let newest = Rules::NEWEST.number;
    let before = net.json("testnet reweight 1 1000")["rules"].clone();
    net.json("testnet kill 0");
    if before != newest {
        assert_mentions(&net.error("upgrade --from governance", 1, "refused"), &["validator 0", "--allow-unready"]);
    }

    // As if an earlier attempt had been killed between stopping a validator and starting it.
    net.json("testnet kill 1");
    fs::write(net.file(1, "restarting"), "").unwrap();

    assert_eq!(net.json("testnet upgrade")["rules"], newest);

    net.pay("alice", "bob", 1);
    net.json("testnet start 0");
    net.await_health(0, |health| health.rules == newest && health.phase == "open");
    // From here on nothing is final without the validator that was away.
    let epoch = net.json("testnet reweight 1 100")["epoch"].clone();
    net.pay("alice", "bob", 1);
    let audit = net.audit();
    assert_eq!((&audit["replayed_from"], &audit["rules"]), (&0.into(), &newest.into()));
    assert_eq!(net.json("testnet upgrade")["epoch"], epoch, "a second upgrade has nothing to do");
    assert_eq!(net.json("upgrade --from governance")["rules"], newest);
}

#[test]
fn a_new_chain_starts_on_the_newest_rules_and_stops_at_unknown_ones() {
    let (net, unknown) = (Net::up("--validators 1"), Rules::NEWEST.number + 1);
    assert_eq!(net.json("testnet status")["rules"], Rules::NEWEST.number);
    net.json(&format!("event emit {} --topic rules --payload {unknown} --from governance", ObjectId::COMMITTEE));

    let _ending = net.spawn("testnet advance-epoch");

    let advice = format!("install a later release that knows rules {unknown}");
    wait_until("the validator to stop", || net.log(0).contains(&advice) && net.validators()[0]["pid"].is_null());
    assert_mentions(&net.error("testnet up --detach", 1, "failed"), &[&advice]);
}
