use crate::harness::*;
use serde_json::Value;
use std::fs;

fn publish(net: &Net, example: &str) -> String {
    net.json(&format!("publish --example {example} --from alice"))["module"].as_str().unwrap().into()
}

fn created<const N: usize>(report: &Value) -> [String; N] {
    serde_json::from_value::<Vec<String>>(report["created"].clone()).unwrap().try_into().unwrap()
}

#[test]
fn a_game_is_played_while_consensus_is_held_back() {
    let net = Net::up("--validators 4 --hold-consensus");
    let game = publish(&net, "game");
    net.json("policy new table 'or(key(alice), key(bob))'");
    let start = net.json(&format!("call {game} start account:table account:alice account:bob --from alice"));
    let [board, x, o] = created(&start);
    let play = |player, seat, cell| format!("call {game} play object:{board} object:{seat} {cell} --from {player}");

    assert_mentions(&net.error(&play("bob", &o, 5), 1, "refused"), &["code 3", "other player's turn"]);
    assert_mentions(&net.error(&play("bob", &x, 5), 1, "refused"), &["not authorised", &x]);
    let moves = [("alice", &x, 1), ("bob", &o, 4), ("alice", &x, 2), ("bob", &o, 5), ("alice", &x, 3)];
    let reports = moves.map(|(player, seat, cell)| net.json(&play(player, seat, cell)));

    assert!(reports.iter().all(|report| report["path"] == "fast"), "{reports:?}");
    let won = &reports[4]["events"][0];
    assert_eq!((won["topic"].as_str(), won["emitter"].as_str()), (Some("x-won"), Some(&*game)));
    assert_mentions(&net.text(&format!("object {board}")), &["XXXOO....", "table", &game]);
    assert_eq!(net.json(&format!("tx {}", digest_of(&reports[4])))["checkpoint"], Value::Null);

    net.json("testnet up --detach --hold-consensus=false");
    net.await_checkpointed(reports.iter().map(digest_of));
    net.audit();
}

#[test]
fn an_auction_runs_in_consensus_order_and_its_money_is_audited() {
    let net = Net::up("--validators 4");
    let module = publish(&net, "auction");
    let open = format!("call {module} open 'text:a lamp' 100 account:alice account:alice --from alice");
    let [auction, gavel] = created(&net.json(&open));
    let [alice, bob, carol] = ["alice", "bob", "carol"].map(|account| net.balance(account));
    let bobs_coins = net.coins("bob").len();
    let bid =
        |bidder, amount| format!("call {module} bid object:{auction} coin:{amount} account:{bidder} --from {bidder}");

    let first = net.json(&bid("bob", 100));
    assert_eq!(net.coins("bob").len(), bobs_coins, "the emptied coin was left behind");
    let low = net.run(&format!("{} --send-if-aborting --json", bid("carol", 100))).expect(1).json();
    let second = net.json(&bid("carol", 150));
    assert_mentions(low["cause"].as_str().unwrap(), &["code 3", "does not beat"]);
    assert!([&first, &low, &second].iter().all(|report| report["path"] == "consensus"));
    assert_eq!(net.json(&format!("object {auction}"))["balance"], "150");
    net.await_checkpointed([digest_of(&second)]);
    net.audit();

    let close = net.json(&format!("call {module} close object:{auction} object:{gavel} --from alice"));
    let [_, deed] = created(&close);
    assert_mentions(&net.text("objects carol"), &[&deed, "deed"]);
    assert_eq!(net.balance("alice"), alice + 150 - fee_of(&close));
    assert_eq!(net.balance("bob"), bob - fee_of(&first));
    assert_eq!(net.balance("carol"), carol - 150 - fee_of(&low) - fee_of(&second));
    net.await_checkpointed([digest_of(&close)]);
    net.audit();
}

#[test]
fn an_endless_loop_costs_its_caller_and_nobody_else() {
    let net = Net::up("--validators 4");
    let spin = wat::parse_str(r#"(module (memory (export "memory") 1) (func (export "spin") (loop (br 0))))"#).unwrap();
    fs::write(net.scratch().join("spin.wasm"), spin).unwrap();
    let [module] = created(&net.json("publish spin.wasm --from alice"));

    assert_mentions(&net.error(&format!("call {module} spin --from bob"), 1, "refused"), &["fuel"]);
    let report = net.run(&format!("call {module} spin --from bob --send-if-aborting --json")).expect(1).json();

    assert_eq!((report["status"].as_str(), fee_of(&report)), (Some("aborted"), 513));
    net.await_checkpointed([digest_of(&report), digest_of(&net.pay("bob", "carol", 1))]);
    net.audit();
}

#[test]
fn mistakes_are_named_before_anything_is_sent() {
    let net = Net::up("--validators 1");
    let jar = publish(&net, "jar");
    let balance = net.balance("alice");
    fs::write(net.scratch().join("source.rs"), "fn main() {}").unwrap();
    fs::write(net.scratch().join("greedy.wasm"), wat::parse_str("(module (memory 500))").unwrap()).unwrap();
    let coin = net.coins("alice")[0].id;

    for (arguments, status, code, words) in [
        ("publish source.rs".into(), 1, "bad_file", "not valid WebAssembly"),
        ("publish greedy.wasm".into(), 1, "bad_file", "500 pages of memory, but the limit is 32"),
        ("publish absent.wasm".into(), 1, "bad_file", "absent.wasm"),
        (format!("call {jar} shake"), 2, "usage", "it has deposit, open, smash, withdraw"),
        (format!("call {coin} open"), 2, "usage", "not a contract"),
        (format!("call {jar} open alice"), 2, "usage", "account:NAME"),
        (format!("call {jar} open {}", "1 ".repeat(17)), 2, "usage", "at most 16"),
        (format!("call {jar} open"), 1, "refused", "argument 0"),
        (format!("call {jar} open 7"), 1, "refused", "not of the expected type"),
    ] {
        assert_mentions(&net.error(&format!("{arguments} --from alice"), status, code), &[words]);
    }
    assert_eq!(net.balance("alice"), balance);
}

#[test]
fn a_call_in_a_file_says_what_it_does_and_a_contracts_event_opens_a_policy() {
    let net = Net::up("--validators 4");
    let module = publish(&net, "jar");
    let [jar] = created(&net.json(&format!("call {module} open account:alice --from alice")));
    net.json(&format!("policy new reward 'and(key(bob), event({module}, \"smashed\", \"{jar}\"))'"));
    net.pay("alice", "reward", 1000);

    net.json(&format!("call {module} deposit object:{jar} coin:25 --from alice --out deposit.toml"));
    let words = net.text("inspect deposit.toml");
    assert_mentions(&words, &[&format!("calls \"deposit\" of contract {module}"), &jar, "alice pays 25", "holding 25"]);
    net.json("sign deposit.toml --as alice");
    net.json("submit deposit.toml");
    let claim = "pay --from reward --to bob --amount 500";
    assert_mentions(&net.error(claim, 1, "refused"), &["not authorised"]);

    let smash = net.json(&format!("call {module} smash object:{jar} account:carol --from alice"));
    net.await_checkpointed([digest_of(&smash)]);
    net.json(claim);
}
