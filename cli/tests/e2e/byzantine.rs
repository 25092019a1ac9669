//! `testnet up --byzantine`.

use crate::harness::*;
use cuttlefish_client::Client;
use cuttlefish_node::Behaviour;
use cuttlefish_protocol::EntryId;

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

    // Only a lie that arrives before the read ends is seen, and the liar may be asked last for a checkpoint.
    wait_until("a read to name the liar", || {
        let warnings = net.run("balance dave").expect(0).stderr;
        assert!(warnings.lines().all(|line| line.starts_with("warning: validator 2 (")), "{warnings}");
        warnings.contains("is faulty")
    });
    let (digest, asked) = (digest_of(&net.pay("dave", "bob", 1)), net.network());
    let lies = eventually("a record to name the liar", || {
        block_on(async {
            let client = Client::connect(asked.clone()).unwrap();
            client.wait_for_record(EntryId::Transaction(digest)).await.unwrap();
            Some(client.lies()).filter(|lies| !lies.is_empty())
        })
    });
    assert!(matches!(&lies[..], [lie] if lie.validator.index.0 == 2 && lie.what.contains("history")), "{lies:?}");

    let audit = net.run_audit().expect(1).json();
    assert_eq!(audit["consistent"], false);
    assert_eq!(audit["mismatches"][0]["validator"]["index"], 2, "{audit}");
}
