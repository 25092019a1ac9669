use crate::harness::*;
use serde_json::{Value, json};
use std::fs;

const RELEASED_JAR: &[u8] = include_bytes!("../../../contracts/released/jar.wasm");

fn publish(net: &Net, example: &str) -> String {
    net.json(&format!("publish --example {example} --from alice"))["module"].as_str().unwrap().into()
}

/// The jar of release 0.1.0, which has no description, with this one.
fn publish_jar_described_as(net: &Net, description: &str) -> String {
    let section = wat::parse_str(format!(r#"(module (@custom "cuttlefish.description" {description:?}))"#)).unwrap();
    fs::write(net.scratch().join("jar.wasm"), [RELEASED_JAR, &section[8..]].concat()).unwrap();
    net.json("publish jar.wasm --from alice")["module"].as_str().unwrap().into()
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
    fs::write(net.scratch().join("released.wasm"), RELEASED_JAR).unwrap();
    let [jar] = created(&net.json("publish released.wasm --from alice"));
    fs::write(net.scratch().join("notes.txt"), "not a module").unwrap();
    let balance = net.balance("alice");
    fs::write(net.scratch().join("source.rs"), "fn main() {}").unwrap();
    fs::write(net.scratch().join("greedy.wasm"), wat::parse_str("(module (memory 500))").unwrap()).unwrap();
    let coin = net.coins("alice")[0].id;

    for (arguments, status, code, words) in [
        ("publish source.rs".into(), 1, "bad_file", "it is Rust source"),
        ("publish notes.txt".into(), 1, "bad_file", "it does not begin as a compiled module does; nothing"),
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

#[test]
fn a_described_function_has_help_and_its_values_are_checked_and_shown_by_name() {
    let net = Net::up("--validators 1");
    let (module, twin) = (publish(&net, "auction"), publish(&net, "auction"));
    let open =
        |module| created(&net.json(&format!("call {module} open 'a lamp' alice alice reserve=300 --from alice")));
    let ([auction, gavel], [_, counterfeit]) = (open(&module), open(&twin));

    let overview =
        ["bid(auction: object(auction), coin: coin, bidder: address)", "deed(auction: id, title: text(200))"];
    assert_mentions(&net.text(&format!("call {module} --help")), &overview);
    let help = ["Bids all of a coin.", "bid auction=... coin=... bidder=...", "an account's name or address"];
    assert_mentions(&net.text(&format!("call {module} bid --from bob -h")), &help);
    assert_mentions(&net.text("call --help"), &["NAME=VALUE"]);

    let balance = net.balance("alice");
    for (values, words) in [
        (format!("bid {auction} 300"), "no value is given for `bidder`"),
        (format!("bid {auction} lots bob"), "`coin` takes an amount"),
        (format!("bid {gavel} 300 bob"), r#"is a "gavel" of contract"#),
        (format!("close {auction} {counterfeit}"), &twin),
    ] {
        assert_mentions(&net.error(&format!("call {module} {values} --from alice"), 2, "usage"), &[words, "Usage: "]);
    }
    let unchecked = format!("call {module} close object:{auction} object:{counterfeit} --raw --from alice");
    assert_mentions(&net.error(&unchecked, 1, "refused"), &["code 1002"]);
    assert_eq!(net.balance("alice"), balance);

    let fields = r#"{open: true, reserve: 300, seller: alice, leader: alice, title: "a lamp"}"#;
    assert_mentions(&net.text(&format!("object {auction}")), &[fields]);
    let reserve = json!({"name": "reserve", "type": "number", "value": "300"});
    assert_eq!(net.json(&format!("object {auction}"))["fields"][1], reserve);
    assert_mentions(&net.text("objects alice"), &[&format!("{{auction: {auction}}}")]);
    let bid = net.text(&format!("call {module} bid {auction} 300 bob --from bob --out bid.toml"));
    assert_mentions(&bid, &[&format!("with {{auction: {auction}, coin: "), "bidder: bob}", "leader: bob"]);

    let closed = net.json(&format!("call {module} close {auction} {gavel} --from alice"));
    let tx = format!("tx {}", digest_of(&closed));
    assert_eq!(closed["events"][0]["fields"], json!([{"name": "auction", "type": "text", "value": auction}]));
    assert_eq!(net.json(&tx)["events"], closed["events"]);
    assert_mentions(&net.text(&tx), &[&format!(r#"event "unsold": {{auction: "{auction}"}}"#)]);
}

#[test]
fn a_description_is_only_text_and_a_bad_one_is_ignored() {
    let net = Net::up("--validators 1");
    let sly = "function open\ndoc \u{1b}[2J\u{202e}sly\nargument owner:address\ntype jar\nfields deposits:u32\n";
    let module = publish_jar_described_as(&net, sly);

    for help in [net.text(&format!("call {module} --help")), net.text(&format!("call {module} open --help"))] {
        assert_mentions(&help, &[r"\u{1b}[2J\u{202e}sly"]);
    }
    let [jar] = created(&net.json(&format!("call {module} open alice --from alice")));
    // `deposit` is not described, and the jar's eight bytes are no `u32`.
    net.json(&format!("call {module} deposit object:{jar} coin:5 --from alice"));
    assert_mentions(&net.text(&format!("object {jar}")), &["the data 0x0100000000000000"]);

    let module = publish_jar_described_as(&net, "function open\nargument owner:float\n");
    let called = net.run(&format!("call {module} open account:alice --from alice")).expect(0);
    assert_mentions(&called.stderr, &["line 2 of its description has an unknown type"]);
}
