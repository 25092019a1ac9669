//! An account's history, from the command line and the gateway.

use crate::harness::*;
use serde_json::Value;

fn digests(list: &Value) -> Vec<Value> {
    list.as_array().unwrap().iter().map(|item| item["digest"].clone()).collect()
}

/// Also checks that small pages give the same as one large one.
fn history(net: &Net, account: &str) -> Vec<Value> {
    let (mut listed, mut cursor) = (Vec::new(), String::new());
    loop {
        let page = net.json(&format!("history {account} --limit 2 {cursor}"));
        listed.extend(digests(&page["transactions"]));
        match page["next"].as_str() {
            Some(next) => cursor = format!("--cursor {next}"),
            None => break,
        }
    }
    assert_eq!(listed, digests(&net.json(&format!("history {account}"))["transactions"]));
    listed
}

#[test]
fn it_lists_what_an_account_gave_and_got_whatever_one_validator_says() {
    let net = Net::up("--byzantine 0=lies-in-reads --fund solo=5000");
    assert_eq!(net.text("history solo").trim(), "no transactions");
    let mut expected = Vec::new();
    let mut run = |command: &str| {
        let report = net.json(command);
        net.await_checkpointed([digest_of(&report)]);
        expected.insert(0, report["digest"].clone());
        report
    };
    run("pay --from solo --to bob --amount 11");
    let coin = run("pay --from alice --to solo --amount 22")["created"][0].take();
    let currency = net.json("currency create shell --from dave")["created"][0].take();
    net.json("testnet advance-epoch");
    run(&format!("currency mint {} --to solo --amount 33 --from dave", currency.as_str().unwrap()));
    // Nothing in this one's effects names its giver.
    run(&format!("transfer {} --from solo --to bob --sponsor carol", coin.as_str().unwrap()));
    run("counter create --from solo");

    assert_eq!(history(&net, "solo"), expected);
    assert_mentions(&net.text("history solo"), &["pay 11 to bob", "pay 22 to solo", "mint 33 for solo"]);
    let url = format!("{}/v1/accounts/{}/history?limit=4", net.network().gateway_url.unwrap(), net.address("solo"));
    let get = |url: &str| -> Value {
        serde_json::from_reader(agent(DEADLINE).get(url).call().unwrap().into_body().into_reader()).unwrap()
    };
    let first = get(&url);
    let second = get(&format!("{url}&cursor={}", first["next"].as_str().unwrap()));
    assert_eq!([digests(&first["items"]), digests(&second["items"])].concat(), expected);
    assert_eq!((&second["next"], &second["pruned"]), (&Value::Null, &false.into()));
    net.error("history solo --cursor soon", 2, "usage");
}

#[test]
fn it_waits_for_a_payment_that_is_final_and_ends_where_history_is_pruned() {
    let net = Net::up("--validators 1 --retain-epochs 1");
    let old = net.pay("alice", "bob", 1)["digest"].take();
    assert_eq!(history(&net, "bob"), [old]);

    net.json("testnet advance-epoch");
    net.json("testnet advance-epoch");
    let new = net.pay("alice", "bob", 2)["digest"].take();

    wait_until("the old payment to be pruned", || history(&net, "bob") == [new.clone()]);
    assert_eq!(net.json("history bob")["pruned"], true);
    net.error("history bob --cursor 5000-0", 1, "not_found");
}
