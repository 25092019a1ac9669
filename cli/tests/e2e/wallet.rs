//! A wallet that does not hurt its owner.

use crate::harness::*;
use cuttlefish_client::{
    Client,
    wallet::{Intent, Keyring, Purse, Spender},
};
use cuttlefish_protocol::{
    Amount, Refusal, SignedTransaction, Status,
    wire::{Request, Response},
};
use nix::sys::signal::Signal;
use serde_json::{Value, json};
use std::{future::poll_fn, pin::pin, task::Poll, time::Duration};

const FUNDS: &str = "--fund solo=10000 --fund payee=1";

pub fn in_flight(net: &Net) -> Vec<SignedTransaction> {
    let journals = net.wallet().in_flight(net.network().genesis.chain()).unwrap();
    journals.into_iter().flat_map(|(_, entries)| entries).map(|entry| entry.signed).collect()
}

/// Leaves a payment as a wallet does that dies between the votes and the certificate.
pub fn crash_paying(net: &Net, amount: u64) -> SignedTransaction {
    let (solo, wallet) = (net.address("solo"), net.wallet());
    let intent = Intent::new(solo).pay(Purse::native(solo), net.address("payee"), Amount(amount));
    // On one thread nothing is sent while we look, and dropping the runtime is the crash.
    tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap().block_on(async {
        let client = Client::connect(net.network()).unwrap().with_timeout(DEADLINE);
        let spender = Spender::new(client, wallet.keyring(&[solo]).unwrap()).with_journal(wallet);
        let mut paying = pin!(spender.run(&intent));
        poll_fn(|cx| {
            assert!(paying.as_mut().poll(cx).is_pending());
            if in_flight(net).is_empty() { Poll::Pending } else { Poll::Ready(()) }
        })
        .await;
    });
    let signed = in_flight(net).remove(0);
    certify(&net.client(), &signed);
    signed
}

fn recovered(signed: &SignedTransaction, outcome: &str) -> Value {
    json!([{"digest": signed.transaction.digest(), "outcome": outcome}])
}

#[test]
fn after_a_crash_the_wallet_finishes_or_releases_and_says_which() {
    let net = Net::up(FUNDS);

    let stuck = crash_paying(&net, 100);
    assert_eq!(net.json("wallet pending")["pending"][0]["account"], "solo");
    assert_eq!(net.pay("solo", "payee", 20)["recovered"], recovered(&stuck, "finished"));
    assert_eq!(net.balance("payee"), 121);

    let stuck = crash_paying(&net, 300);
    let again = net.pay("solo", "payee", 300);
    assert_eq!((digest_of(&again), &again["recovered"]), (stuck.transaction.digest(), &recovered(&stuck, "finished")));
    assert_eq!(net.balance("payee"), 421);
    net.pay("solo", "payee", 300);
    assert_eq!(net.balance("payee"), 721);

    let stuck = crash_paying(&net, 1000);
    let client = net.client();
    block_on(client.unlock(unlock_of(&client.committee(), &net.coins("solo")[0], &net.key("solo")))).unwrap();
    let said = net.text("pay --from solo --to payee --amount 4");
    assert_mentions(&said, &[&format!("released the earlier transaction {}", stuck.transaction.digest())]);

    let expired = crash_paying(&net, 1000);
    (0..3).for_each(|_| drop(net.json("testnet advance-epoch")));
    assert_eq!(net.json("wallet resume")["recovered"], recovered(&expired, "released"));

    assert_eq!((net.balance("payee"), in_flight(&net)), (725, vec![]));
    net.audit();
}

#[test]
fn a_payment_killed_while_it_unlocks_is_made_once() {
    let net = Net::up(&format!("{FUNDS} --hold-consensus"));
    let coin = net.equivocate("solo");
    let paying = net.spawn("pay --from solo --to payee --amount 100");
    wait_until("the unlock's flags", || net.json(&format!("object {coin}"))["flags"].as_array().unwrap().len() >= 3);
    assert_mentions(&net.error("pay --from solo --to bob --amount 1 --timeout 200ms", 1, "timeout"), &["solo", "busy"]);
    paying.signal(Signal::SIGKILL);
    assert_eq!(paying.finish().status, None);
    let stuck = in_flight(&net).remove(0);

    net.json("testnet up --detach --hold-consensus=false");

    assert_eq!(net.pay("solo", "payee", 100)["recovered"], recovered(&stuck, "finished"));
    assert_eq!(net.balance("payee"), 101);
    net.audit();
}

#[test]
fn a_conflict_is_explained_and_its_transactions_lock_nothing_when_replayed() {
    let net = Net::up(FUNDS);
    let (coin, client) = (net.equivocate("solo"), net.client());
    let holds = || block_on(client.reports(coin)).unwrap().into_iter().flat_map(|(_, report)| report.unwrap().holds);
    let mut rivals: Vec<_> = holds().filter_map(|hold| hold.lock).collect();
    rivals.dedup();
    let [first, second] = [0, 1].map(|rival| rivals[rival].transaction.digest().to_string());

    let refusal = net.error("pay --from solo --to payee --amount 100 --no-unlock", 3, "locked");
    assert_mentions(&refusal, &[&first, &second, &format!("cuttlefish unlock {coin} --from solo")]);
    assert_eq!(net.json(&format!("unlock {coin} --from solo"))["outcome"], "released");
    let paid = net.pay("solo", "payee", 7);
    assert_eq!((&paid["path"], &paid["recovered"]), (&json!("fast"), &json!([])));
    net.await_checkpointed([digest_of(&paid)]);
    net.await_caught_up(0..4);

    for rival in rivals {
        for (_, answer) in block_on(client.ask_all(Request::Transaction(rival))).unwrap() {
            assert!(matches!(answer, Ok(Response::Refused(Refusal::Spent { .. }))), "{answer:?}");
        }
    }
    assert_eq!((holds().count(), net.balance("payee"), in_flight(&net)), (0, 8, vec![]));
}

#[test]
fn validators_that_call_a_live_payment_dead_cannot_double_it() {
    let net = Net::up(&format!("{FUNDS} --byzantine 3=claims-spent"));
    assert_eq!(net.pay("solo", "payee", 100)["path"], "fast");
    net.equivocate("solo");
    let replaced = net.pay("solo", "payee", 100);
    assert_eq!((&replaced["unlocked"], net.balance("payee")), (&json!(true), 201));

    // More liars than the network tolerates can stop a payment, but prove nothing.
    net.json("testnet up --detach --byzantine 2=claims-spent");
    let refusal = net.error("pay --from solo --to payee --amount 1000", 1, "refused");
    let sent = in_flight(&net).remove(0);
    assert_mentions(&refusal, &["none can prove", "not known whether it will run"]);
    net.error("pay --from solo --to payee --amount 1000", 1, "refused");
    assert_eq!(in_flight(&net), std::slice::from_ref(&sent));

    net.json("testnet up --detach --byzantine 2=honest --byzantine 3=honest");
    block_on(net.client().execute(sent.clone())).unwrap();
    assert_eq!(digest_of(&net.pay("solo", "payee", 1000)), sent.transaction.digest());
    assert_eq!(net.balance("payee"), 1201);
    net.audit();
}

#[test]
fn processes_that_share_a_wallet_take_turns_and_small_coins_are_merged() {
    let net = Net::up(&format!("{FUNDS} --fund dust=120x100"));
    let payers: Vec<_> = (0..8).map(|_| net.spawn("--json pay --from solo --to payee --amount 100")).collect();
    for paid in payers.into_iter().map(|payer| payer.finish().expect(0).json()) {
        assert_eq!((&paid["unlocked"], &paid["fee"], &paid["recovered"]), (&json!(false), &json!("13"), &json!([])));
    }
    assert_eq!((net.balance("payee"), net.balance("solo")), (801, 10_000 - 8 * 113));

    let fee: u64 = net.pay("dust", "payee", 11_000)["fee"].as_str().unwrap().parse().unwrap();
    assert_eq!((net.balance("payee"), net.balance("dust")), (11_801, 1_000 - fee));
}

#[test]
fn a_thousand_chained_transfers_see_their_own_writes_while_a_validator_lags() {
    let net = Net::up("--fund ping=1000000 --fund pong=1");
    net.edit_config(3, |config| config.delay = Duration::from_millis(150));
    net.json("testnet kill 3");
    net.json("testnet start 3");
    let (client, coin, ends) = (net.client(), net.coins("ping")[0].id, ["ping", "pong"].map(|name| net.address(name)));
    let spender = Spender::new(client.clone(), Keyring::of(["ping", "pong"].map(|name| net.key(name))))
        .without_unlocking()
        .with_listener(|notice| panic!("a chain of transfers needs no recovery: {notice}"));

    for hop in 0..1000 {
        let done = block_on(spender.run(&Intent::new(ends[hop % 2]).transfer(coin, ends[1 - hop % 2]))).unwrap();
        let read = block_on(client.object(coin)).unwrap().unwrap();
        assert_eq!((&done.effects.status, done.effects.output(&coin)), (&Status::Success, Some(&read.reference())));
    }
}
