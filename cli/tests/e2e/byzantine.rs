//! `testnet up --byzantine`.

use crate::harness::*;
use cuttlefish_node::Behaviour;

#[test]
fn one_misbehaving_validator_of_four_changes_no_result() {
    let net = Net::up("");
    let mut expected = net.balance("bob");
    for behaviour in Behaviour::of_a_process() {
        let up = net.json(&format!("testnet up --detach --byzantine 3={behaviour}"));
        assert_eq!(up["validators"][3]["byzantine"], behaviour.to_string());

        net.pay("alice", "bob", 10);
        let (coin, carol) = (net.coins("carol").remove(0), net.key("carol"));
        for (index, to) in [(0, "alice"), (1, "dave")] {
            let rival = transfer(net.network().genesis.chain(), &coin, &carol, net.address(to));
            Raw::open(&net, index).obtain_vote(&rival);
        }
        let moved = net.json(&format!("transfer {} --from carol --to bob", coin.id));
        assert_eq!((&moved["status"], &moved["path"]), (&"success".into(), &"consensus".into()), "{behaviour}");

        expected += 10 + coin.coin().unwrap().0;
        assert_eq!(net.balance("bob"), expected, "{behaviour}");
    }
    net.json("testnet up --detach --byzantine 3=honest");
    net.await_caught_up(0..4);
    net.audit();
}

#[test]
fn the_flag_makes_a_validator_misbehave() {
    let net = Net::up("--byzantine 3=signs-everything --byzantine 2=lies-in-reads");
    let (coin, alice) = (net.coins("alice").remove(0), net.key("alice"));
    let mut raw = Raw::open(&net, 3);
    for to in ["bob", "carol"] {
        raw.obtain_vote(&transfer(net.client().chain(), &coin, &alice, net.address(to)));
    }

    let audit = net.run_audit().expect(1).json();
    assert_eq!(audit["consistent"], false);
    assert_eq!(audit["mismatches"][0]["validator"]["index"], 2, "{audit}");
}
