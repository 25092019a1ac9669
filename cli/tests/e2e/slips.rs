//! Mistakes that people make with addresses, keys and wallets' files, and the advice that they get.

use crate::harness::*;
use cuttlefish_client::wallet::{Account, NotAnAddress, Recipients};
use cuttlefish_crypto::PublicKey;
use cuttlefish_protocol::Address;
use serde_json::Value;
use std::fs;

const ZEROS: &str = "0000000000000000000000000000000000000000000000000000000000000000";

fn text(value: &Value) -> String {
    value.as_str().unwrap_or_else(|| panic!("{value} is no string")).into()
}

/// Runs the last command that a message quotes, with its placeholders filled in.
#[track_caller]
fn follow(net: &Net, message: &str, placeholders: &[(&str, &str)]) {
    let quoted = message.rsplit('`').find_map(|part| part.strip_prefix("cuttlefish "));
    let mut command = quoted.unwrap_or_else(|| panic!("there is no command in: {message}")).to_owned();
    for (placeholder, value) in placeholders {
        command = command.replace(placeholder, value);
    }
    net.json(&command);
}

#[test]
fn what_is_not_an_address_is_refused_even_if_a_validator_lies() {
    let net = Net::up("--byzantine 0=lies-in-reads");
    let note = text(&net.json("data create --from alice --text note")["created"][0]);
    let event = text(&net.json(&format!("event emit {note} --topic paid --from alice"))["events"][0]["key"]);
    let unlock = text(&net.json(&format!("unlock {note} --from alice"))["digest"]);
    net.json(&format!("data delete {note} --from alice"));
    let stranger = net.json("--wallet other wallet new erin");
    net.pay("alice", &text(&stranger["public_key"]), 500);
    assert_eq!(net.json(&format!("balance {}", text(&stranger["address"])))["balance"], "500");
    net.await_checkpointed([digest_of(&net.json("--wallet other pay --from erin --to erin --amount 1"))]);
    let paid = net.pay("alice", "bob", 1);
    let (genesis, before) = (net.network().genesis, net.balance("alice"));

    for (wrong, said) in [
        (text(&paid["digest"]), "transaction's digest"),
        (text(&paid["created"][0]), "object's id"),
        (note, "object's id"),
        (unlock, "unlock's digest"),
        (event, "event's key"),
        (net.key("bob").public().to_string(), "write bob"),
        (text(&stranger["public_key"]).replace("ed25519:", ""), "write ed25519:"),
        (genesis.chain().to_string(), "chain id"),
        (genesis.committee.members()[1].key.to_string(), "validator's key"),
        (Address::of_key(PublicKey([0; 32])).to_string(), "anybody can sign"),
    ] {
        assert_mentions(
            &net.error(&format!("pay --from alice --to {wrong} --amount 7"), 1, "refused"),
            &[&wrong, said],
        );
    }
    let secret = hex::encode(net.key("bob").seed());
    assert!(!net.error(&format!("pay --from alice --to {secret} --amount 7"), 1, "refused").contains(&secret));

    let (digest, coin) = (text(&paid["digest"]), net.coins("alice")[0].id);
    fs::write(net.scratch().join("rows.csv"), format!("to,amount\nbob,1\n{digest},2\n")).unwrap();
    for command in [
        "pay --from alice --file rows.csv".into(),
        format!("transfer {coin} --from alice --to {digest}"),
        format!("counter create --from alice --owner {digest}"),
        format!("currency create shell --from alice --issuer {digest}"),
        format!("build --from alice --send alice {digest} 5 --out gift.toml"),
        format!("faucet {digest}"),
    ] {
        assert_mentions(&net.error(&command, 1, "refused"), &["transaction's digest"]);
    }
    assert_mentions(&net.run(&format!("balance {digest}")).expect(0).stderr, &["transaction's digest"]);
    assert_eq!(net.balance("alice"), before);

    let fresh: Vec<_> = (0..600).map(|_| Account::generate().address()).collect();
    let many = fresh.iter().copied().chain([Address(coin.0)]);
    let refusals = block_on(Recipients::default().refusals(&net.client(), many)).unwrap();
    assert_eq!(refusals, [(Address(coin.0), NotAnAddress::Object)].into());
    net.pay("alice", &fresh[0].to_string(), 1);
}

#[test]
fn a_stranger_cannot_make_a_true_address_pass_for_a_key() {
    let net = Net::up("--validators 1 --fund stranger=1000");
    let mut addresses = std::iter::repeat_with(|| Account::generate().address());
    let victim = addresses.find(|address| PublicKey(address.0).check().is_ok()).unwrap();
    net.pay("alice", &format!("ed25519:{victim}"), 1);
    // The gas coin itself, so that the account looks as if it had paid a fee.
    let coin = net.coins("stranger")[0].id;
    net.await_checkpointed([digest_of(&net.json(&format!("transfer {coin} --from stranger --to ed25519:{victim}")))]);

    net.pay("bob", &victim.to_string(), 5);

    assert_eq!(net.json(&format!("balance {victim}"))["balance"], "5");
}

#[test]
fn a_key_for_which_anybody_or_nobody_can_sign_is_refused() {
    let net = Net::empty();
    let alice = text(&net.json("wallet new alice")["address"]);
    let export = |name: &str, line: String| {
        fs::write(net.scratch().join(name), format!("format = 1\n[account]\n{line}\n")).unwrap();
    };
    export("public.toml", format!("public_key = \"{ZEROS}\""));
    export("secret.toml", format!("secret_key = \"{ZEROS}\""));
    let genesis = "genesis --addresses 127.0.0.1:1";
    for command in [
        format!("policy new vault 'or(key(alice), key(ed25519:{ZEROS}))'"),
        format!("wallet import open ed25519:{ZEROS}"),
        "wallet import open public.toml".into(),
        "wallet import open secret.toml".into(),
        format!("{genesis} --governance 'key(ed25519:{ZEROS})'"),
        format!("{genesis} --governance {}", Address::of_key(PublicKey([0; 32]))),
        format!("{genesis} --fund {}=5", Address::of_key(PublicKey([0; 32]))),
    ] {
        assert_mentions(&net.error(&command, 2, "usage"), &["anybody can sign"]);
    }
    assert_mentions(&net.error(&format!("policy new vault 'key(ed25519:{alice})'"), 2, "usage"), &["address of alice"]);
    assert_mentions(&net.error(&format!("wallet import typo ed25519:02{}", &ZEROS[2..]), 2, "usage"), &["no secret"]);
    assert_mentions(&net.error(&format!("policy new vault 'object({alice})'"), 2, "usage"), &["address of alice"]);
    let bare_key = net.key("alice").public();
    assert_mentions(&net.error(&format!("{genesis} --fund {bare_key}=5"), 2, "usage"), &["public key"]);

    let validator = text(&net.json(genesis)["validators"][0]["key"]);
    let edited = fs::read_to_string(net.dir().join("genesis.toml")).unwrap().replace(&validator, ZEROS);
    fs::write(net.dir().join("genesis.toml"), edited).unwrap();
    assert_mentions(&net.error("balance alice", 1, "bad_file"), &["validator 0", "anybody can sign"]);
}

#[test]
fn a_damaged_or_missing_file_costs_only_what_it_held() {
    let net = Net::up("--validators 1");
    let file = |name: &str| net.dir().join("wallet").join(name);
    net.json("wallet export carol --secret --out carol.toml");
    for junk in [".DS_Store", "._alice.toml", "alice copy.toml", "alice.toml~"] {
        fs::write(file("accounts").join(junk), [0xff, 0, 0x80]).unwrap();
    }
    assert_eq!(net.run("wallet list").expect(0).stderr, "");

    fs::write(file("accounts/carol.toml"), "").unwrap();
    fs::write(file("accounts/faucet.toml"), "format = 1\n[account]\n").unwrap();
    let listed = net.run("--json wallet list").expect(0);
    assert_mentions(&listed.stderr, &["carol.toml: it is empty", "faucet.toml: it holds no key"]);
    assert_eq!(listed.json()["damaged"][0]["name"], "carol");
    net.json("testnet down");
    net.json("testnet up --detach");
    net.pay("alice", "bob", 1);

    let advice = net.error("pay --from carol --to bob --amount 1", 1, "bad_file");
    fs::remove_file(file("accounts/carol.toml")).unwrap();
    follow(&net, &advice, &[("FILE", "carol.toml")]);

    let losses: [fn(&std::path::Path); 2] =
        [|path| fs::remove_file(path).unwrap(), |path| fs::write(path, [0; 11]).unwrap()];
    for lose in losses {
        lose(&file("wallet.toml"));
        let listed = net.run("wallet list").expect(0);
        assert_mentions(&listed.stdout, &["alice", "carol"]);
        assert_mentions(&listed.stderr, &["wallet.toml"]);
        net.pay("carol", "bob", 1);
        assert_eq!(fs::read_to_string(file("wallet.toml")).unwrap(), "format = 1\n");
    }
}

#[test]
fn git_stages_no_secret_key() {
    let net = Net::up("--validators 1");
    let git = |arguments: &[&str]| Background::start(net.program("git").args(arguments)).finish().expect(0).stdout;
    let staged_secrets = || {
        git(&["add", "."]);
        let holds_a_secret = |name: &&str| name.ends_with("key.toml") || name.contains("accounts/");
        git(&["ls-files"]).lines().filter(holds_a_secret).map(String::from).collect::<Vec<_>>()
    };
    git(&["init", "--quiet"]);
    net.json("--wallet laptop wallet new erin");
    net.json("--dir hosts genesis --addresses 127.0.0.1:1");
    net.json("testnet down");
    assert_eq!(staged_secrets(), [""; 0]);

    // As release 0.1.0 left it.
    fs::remove_file(net.file(0, ".gitignore")).unwrap();
    fs::remove_file(net.dir().join("wallet/accounts/.gitignore")).unwrap();
    net.json("testnet up --detach");
    net.json("testnet down");
    assert_eq!(staged_secrets(), [""; 0]);

    assert_mentions(&net.run("wallet export bob --secret --out bob.toml").expect(0).stderr, &["Git repository"]);
}

#[test]
fn advice_works_when_it_is_followed() {
    let net = Net::up("--validators 2");
    let erin = text(&net.json("--wallet erins wallet new erin")["address"]);
    net.pay("alice", &erin, 500);
    net.json(&format!("swap --from alice --give 5 --with {erin} --take 7 --out swap.toml"));
    follow(&net, &net.error("submit swap.toml", 1, "refused"), &[("--as ACCOUNT", "--as alice")]);
    let advice = net.error("submit swap.toml", 1, "refused");
    assert!(!advice.contains("import"), "{advice}");
    follow(&net, &advice, &[("sign", "--wallet erins sign"), ("ACCOUNT", "erin"), ("--as alice", "--as erin")]);
    net.json("submit swap.toml");

    net.json("policy new later 'and(key(bob), after(2100-01-01))'");
    net.pay("alice", "later", 500);
    let spend = "pay --from later --to bob --amount 5";
    net.json(&format!("{spend} --out early.toml"));
    let signed = net.text("sign early.toml --as bob");
    for said in [net.error(spend, 1, "refused"), net.error("submit early.toml", 1, "refused"), signed] {
        assert_mentions(&said, &["locked until 2100-01-01T00:00:00Z"]);
        assert!(!said.contains("--out") && !said.contains("--as"), "{said}");
    }

    // An owner with no coin of its own needs its sponsor for the unlock too.
    net.json("wallet new poor");
    let note = text(&net.json("data create --from alice --owner poor --text note")["created"][0]);
    net.json(&format!("equivocate {note} --from poor --sponsor dave"));
    let change = format!("data set {note} --text new --from poor --sponsor dave --no-unlock");
    follow(&net, &net.error(&change, 3, "locked"), &[]);
    net.json(&change);

    let emitted = net.json(&format!("event emit {note} --topic paid --payload rent --from poor --sponsor dave"));
    assert_mentions(&net.text(&format!("tx {}", text(&emitted["digest"]))), &[r#"event "paid": "rent""#]);

    net.json("--dir hosts genesis --addresses 127.0.0.1:1");
    let unreachable = net.error("--dir hosts balance alice --timeout 200ms", 4, "no_quorum");
    assert!(!unreachable.contains("testnet status"), "{unreachable}");
}
