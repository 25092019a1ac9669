//! Files as people save and mistype them, and formats of other releases.

use crate::harness::*;
use cuttlefish_crypto::encoding::encode;
use cuttlefish_node::cores::store::Table;
use std::{fs, path::PathBuf};

/// With the name that an error gives each one's format.
fn documents(net: &Net) -> Vec<(PathBuf, &'static str)> {
    let in_dir = |name| net.dir().join(name);
    vec![
        (in_dir("genesis.toml"), "genesis"),
        (in_dir("network.toml"), "network"),
        (in_dir("testnet.toml"), "testnet"),
        (in_dir("wallet/wallet.toml"), "wallet"),
        (in_dir("wallet/accounts/alice.toml"), "account"),
        (net.file(0, "genesis.toml"), "genesis"),
        (net.file(0, "node.toml"), "validator config"),
        (net.file(0, "key.toml"), "key"),
    ]
}

/// Upper-case hex, stray spaces and CRLF.
fn retyped(text: &str) -> String {
    let is_hex = |part: &str| part.len() >= 64 && part.bytes().all(|byte| byte.is_ascii_hexdigit());
    let parts =
        text.split('"').map(|part| if is_hex(part) { format!(" {} ", part.to_uppercase()) } else { part.into() });
    parts.collect::<Vec<_>>().join("\"").lines().map(|line| format!("  {line} \t\r\n")).collect()
}

/// What the first command to read the files says, of those that read them all.
fn first_complaint(net: &Net) -> String {
    let failed = ["testnet up --detach", "balance alice"]
        .into_iter()
        .map(|command| net.run(command))
        .find(|outcome| outcome.status != Some(0));
    let complaint = failed.expect("every command succeeded").expect(1).stderr;
    net.json("testnet down");
    complaint
}

#[test]
fn files_read_the_same_however_an_editor_saved_them() {
    let net = Net::up("--validators 1 --delay 0ms");
    let (chain, balance) = (net.json("testnet status")["chain"].clone(), net.balance("alice"));
    let clean: Vec<_> =
        documents(&net).into_iter().map(|(path, _)| (fs::read_to_string(&path).unwrap(), path)).collect();
    let savers: [fn(&str) -> Vec<u8>; 3] = [
        |text| format!("\u{feff}{text}").into_bytes(),
        |text| format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
        |text| text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
    ];
    for save in savers {
        net.json("testnet down");
        clean.iter().for_each(|(text, path)| fs::write(path, save(&retyped(text))).unwrap());
        assert_eq!(net.json("testnet up --detach")["chain"], chain);
        assert_eq!(net.balance("alice"), balance);
    }
    net.pay("alice", "bob", 1);
}

#[test]
fn an_unknown_format_or_key_is_refused_by_name() {
    let net = Net::up("--validators 1 --delay 0ms");
    net.json("testnet down");
    for (path, kind) in documents(&net) {
        let (clean, name) = (fs::read_to_string(&path).unwrap(), path.file_name().unwrap().to_str().unwrap());
        fs::write(&path, clean.replacen("format = 1", "format = 99", 1)).unwrap();
        assert_mentions(&first_complaint(&net), &[name, &format!("{kind} format 99")]);
        fs::write(&path, format!("retian_epochs = 3\n{clean}")).unwrap();
        assert_mentions(&first_complaint(&net), &[name, "line 1", "retian_epochs"]);
        fs::write(&path, clean).unwrap();
    }

    net.tamper(0, Table::Meta, b"format", |_| encode(&99_u32));
    assert_mentions(&first_complaint(&net), &["store format 99"]);
    net.tamper(0, Table::Meta, b"format", |_| encode(&1_u32));
    net.json("testnet up --detach");
    net.pay("alice", "bob", 1);
}

#[test]
fn a_mistyped_value_names_its_line() {
    let net = Net::empty();
    net.json("genesis --addresses 127.0.0.1:1");
    let clean = fs::read_to_string(net.file(0, "node.toml")).unwrap();
    fs::write(net.scratch().join("node.toml"), format!("delay = \"5 parsecs\"\n{clean}")).unwrap();
    assert_mentions(&net.error("node run", 1, "bad_file"), &["node.toml", "line 1", "duration"]);
    fs::write(net.scratch().join("node.toml"), clean.replace("archive = ", "archive =\u{a0}")).unwrap();
    assert_mentions(&net.error("node run", 1, "bad_file"), &["U+00A0"]);
    assert_mentions(&net.error("node run --config missing.toml", 1, "bad_file"), &["missing.toml"]);
}
