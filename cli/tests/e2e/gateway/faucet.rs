use super::*;
use cuttlefish_client::wallet::{Intent, Keyring, Purse, Spender};
use cuttlefish_protocol::{
    Address, Amount,
    wire::{Request, Response},
};
use nix::sys::signal::Signal;
use std::{collections::BTreeSet, thread};

const COIN: u64 = 1_000_000_000;

#[test]
fn a_hundred_requests_the_moment_it_is_ready_are_all_served_without_an_unlock() {
    let net = Net::up("");
    let api = &Api::of(&net);
    let addresses: Vec<_> = (0..100).map(|number| Address([1 + number % 50; 32])).collect();

    let grants: Vec<_> = thread::scope(|scope| {
        let ask = |address| scope.spawn(move || api.post("faucet", &json!({"address": address})));
        let asked: Vec<_> = addresses.iter().map(ask).collect();
        asked.into_iter().map(|asked| asked.join().unwrap()).collect()
    });

    assert_eq!(grants.iter().map(|grant| text(&grant["coin"]["id"])).collect::<BTreeSet<_>>().len(), 100);
    for (address, grant) in addresses.iter().zip(&grants) {
        assert_eq!(api.get(&format!("objects/{}", text(&grant["coin"]["id"])))["owner"]["address"], json!(address));
    }
    assert_eq!(api.get(&format!("accounts/{}/balance", addresses[0]))["balance"], (2 * COIN).to_string());
    assert_eq!(api.all("unlocks?limit=200"), [Value::Null; 0]);
    net.audit();
}

#[test]
fn the_command_funds_a_new_account_and_names_a_gateway_that_is_down() {
    let net = Net::up("--validators 1");
    net.json("wallet new erin");
    let sent = net.json("faucet erin");
    assert_eq!(net.json(&format!("tx {}", digest_of(&sent)))["status"], "success");
    assert_eq!(net.balance("erin"), COIN);
    assert_mentions(&net.error("faucet nobody", 1, "not_found"), &["nobody"]);

    net.json("testnet down");
    assert_mentions(&net.error("faucet erin", 1, "failed"), &["no gateway answers", "testnet up"]);
}

#[test]
fn after_a_crash_the_half_signed_payment_is_finished_and_nothing_is_unlocked() {
    let net = Net::up("");
    let (client, faucet, stranded) = (net.client(), net.address("faucet"), Address([7; 32]));
    let url = net.network().gateway_url;
    signal(net.json("testnet status")["gateway_pid"].as_u64().unwrap() as u32, Signal::SIGKILL);
    wait_until("the gateway to die", || net.json("testnet status")["gateway_pid"].is_null());
    // What a gateway leaves that dies while it asks for votes: two of four have signed.
    let keyring = Keyring::of([net.key("faucet")]);
    let intent = Intent::new(faucet).pay(Purse::native(faucet), stranded, Amount(COIN));
    let plan = block_on(Spender::new(client.clone(), keyring.clone()).plan(&intent, 2)).unwrap();
    let signed = keyring.sign(plan.transaction, &plan.inputs, cuttlefish_client::wallet::now()).unwrap();
    for member in &client.committee().roster().members()[..2] {
        let ask = || block_on(client.ask(member.key, Request::Transaction(signed.clone())));
        wait_until("a vote", || matches!(ask(), Ok(Response::Vote { .. })));
    }

    assert_eq!(net.json("testnet up --detach")["gateway_url"], json!(url));
    net.json("wallet new erin");
    net.json("faucet erin");

    assert_eq!((net.balance("erin"), net.balance(&stranded.to_string())), (COIN, COIN));
    assert_eq!(Api::of(&net).all("unlocks?limit=200"), [Value::Null; 0]);
}

#[test]
fn a_coin_that_somebody_else_has_locked_does_not_stop_the_faucet() {
    let net = Net::up("");
    let next = json!({"payer": net.address("faucet"), "payments": [{"amount": COIN.to_string()}]});
    let coin = Api::of(&net).post("transactions/build", &next)["transaction"]["gas"].take();
    net.json(&format!("equivocate {} --from faucet", text(&coin)));
    net.json("wallet new erin");

    net.json("faucet erin");

    assert_eq!(net.balance("erin"), COIN);
    let unlock = eventually("the unlock's checkpoint", || Api::of(&net).all("unlocks?limit=200").pop());
    assert_eq!(unlock["receipt"]["spends"][0]["key"]["id"], coin);
}
