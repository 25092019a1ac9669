//! What makes a testnet the same on every run: its accounts, and its gateway's port and origins.

use crate::harness::*;
use std::net::TcpListener;

#[test]
fn a_seed_gives_the_same_accounts_on_another_chain_and_never_replaces_a_key() {
    let net = Net::empty();
    let up = || net.run("testnet up --detach --validators 1 --seed shop --fund erin=5 --json").expect(0);
    let accounts = || ["alice", "bob", "erin", "faucet", "governance"].map(|name| net.address(name));
    let (first, addresses) = (up(), accounts());
    assert_mentions(&first.stderr, &["warning", "public"]);
    assert_eq!(addresses[0].to_string(), "6aa79b04962981c1c074e7ed4c1a34a15acd56cc4c3adf054d6c81c0a05b815f");
    assert_eq!(up().json()["chain"], first.json()["chain"]);
    assert_mentions(&net.error("testnet up --detach --seed other", 2, "usage"), &["--seed"]);

    net.json("testnet reset");
    assert_ne!(up().json()["chain"], first.json()["chain"]);
    assert_eq!(accounts(), addresses);

    net.json("testnet reset --keep-wallet");
    assert_mentions(&net.error("testnet up --detach --seed other", 2, "usage"), &["another alice"]);
    net.error("testnet up --detach --seed ''", 2, "usage");
    assert_eq!(accounts(), addresses);
}

#[test]
fn the_gateways_port_is_kept_and_never_given_up_for_another() {
    // A stopped testnet keeps its port from every other test.
    let lender = Net::up("--validators 1");
    lender.json("testnet down");
    let address = lender.config(0).listen;
    let (url, flag) = (format!("http://{address}"), format!("--gateway-port {}", address.port()));
    let net = Net::empty();

    let squatter = eventually("the port", || TcpListener::bind(address).ok());
    assert_mentions(&net.error(&format!("testnet up --detach {flag}"), 1, "failed"), &[&address.to_string()]);
    assert!(!net.dir().join("genesis.toml").exists());
    assert_ne!(net.json("testnet up --detach --validators 1")["gateway_url"], url);
    drop(squatter);

    assert_eq!(net.json(&format!("testnet up --detach {flag}"))["gateway_url"], url);
    net.json("faucet bob");
    net.json("testnet down");
    let squatter = eventually("the port", || TcpListener::bind(address).ok());
    assert_mentions(&net.error("testnet up --detach", 1, "failed"), &["--gateway-port"]);
    drop(squatter);
    assert_eq!(net.json("testnet up --detach")["gateway_url"], url);
}

#[test]
fn an_origin_applies_to_a_running_testnet_and_is_kept() {
    let (first, second) = ("http://localhost:3000", "http://localhost:4000");
    let net = Net::up("--validators 1");
    let allowed = || {
        [first, second].map(|origin| {
            let request = agent(DEADLINE).get(format!("{}/v1/network", net.network().gateway_url.unwrap()));
            request.header("Origin", origin).call().unwrap().status() == 200
        })
    };
    assert_eq!(allowed(), [false, false]);

    Background::start(net.command("testnet up --detach").env("CUTTLEFISH_ALLOW_ORIGIN", first)).finish().expect(0);
    assert_eq!(allowed(), [true, false]);
    for command in ["up --detach --delay 1ms", "snapshot start", "revert start", "down", "up --detach"] {
        net.json(&format!("testnet {command}"));
    }
    assert_eq!(allowed(), [true, false]);

    net.error("testnet up --detach --allow-origin '*'", 2, "usage");
    net.json(&format!("testnet up --detach --allow-origin {second}"));
    assert_eq!(allowed(), [false, true]);
    net.json("testnet up --detach --allow-origin none");
    assert_eq!(allowed(), [false, false]);
}
