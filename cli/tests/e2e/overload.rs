//! More requests than a validator takes, and clients that do not stay for the answers.

use crate::harness::*;
use cuttlefish_client::{Path, TransactionBuilder};
use cuttlefish_protocol::{
    Address, Amount, Refusal, SignedTransaction, UnlockOutcome, UnlockRequest, UnlockRequestData,
    wire::{Answer, Query, Request, Response},
};
use futures_util::future::{join_all, try_join_all};
use std::{
    iter::repeat_n,
    sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed},
    thread,
};

#[track_caller]
fn await_empty_queues(net: &Net, index: usize) {
    for gauge in ["admission_bytes", "unsettled_items", "unsettled_bytes", "overlay_transactions"] {
        net.await_metric(index, gauge, |value| value == 0.0);
    }
}

#[test]
fn a_flood_gets_busy_answers_and_starves_no_other_client() {
    const BURST: usize = 6000;
    let net = Net::up_with("--validators 1", |config| config.limits.transactions_mib = 8);
    let signed = transfer(net.client().chain(), &net.coins("carol")[0], &net.key("carol"), net.address("bob"));
    let coin = net.coins("alice")[0].id;

    let (enough, busy) = (AtomicBool::new(false), AtomicUsize::new(0));
    let flood = || {
        let mut raw = Raw::open(&net, 0);
        while !enough.load(Relaxed) {
            raw.send(repeat_n(Request::Transaction(signed.clone()), BURST));
            for _ in 0..BURST {
                match raw.next().unwrap().1 {
                    Response::Refused(Refusal::Busy { retry_after_ms: 1.. }) => drop(busy.fetch_add(1, Relaxed)),
                    response => assert!(matches!(response, Response::Vote { .. }), "{response:?}"),
                }
            }
        }
    };
    thread::scope(|scope| {
        scope.spawn(flood);
        let others = scope.spawn(|| {
            wait_until("a busy answer", || busy.load(Relaxed) > 0);
            let mut raw = Raw::open(&net, 0);
            for coin in net.coins("dave") {
                raw.obtain_vote(&transfer(signed.transaction.chain, &coin, &net.key("dave"), net.address("bob")));
            }
            assert_eq!(net.json(&format!("unlock {coin} --from alice"))["outcome"], "released");
            net.pay("alice", "bob", 1);
        });
        let outcome = others.join();
        enough.store(true, Relaxed);
        outcome.unwrap();
    });
    await_empty_queues(&net, 0);
    assert!(net.metric(0, "process_resident_memory_bytes") < f64::from(512 << 20));
}

#[test]
fn waiting_requests_block_no_query_and_those_who_hang_up_free_their_room() {
    let net = Net::up("--hold-consensus --fund many=20x1000");
    let (client, owner, mut raw) = (net.client(), net.key("many"), Raw::open(&net, 0));
    let mut certificates = Vec::new();
    for coin in net.coins("many") {
        certificates.push(certify(&client, &transfer(client.chain(), &coin, &owner, net.address("bob"))));
        // The flag sends the certificate by consensus, which is held.
        raw.ask(Request::Unlock(Box::new(unlock_of(&client.committee(), &coin, &owner))));
    }
    let waiting = || certificates.iter().cloned().map(Request::Certificate).cycle().take(1000);

    raw.send(waiting());
    net.await_metric(0, "unanswered_requests", |requests| requests >= 1000.0);
    assert!(matches!(raw.ask(Request::Query(Query::Status)), Response::Answer(Answer::Status(_))));
    drop(raw);
    let received = || net.metric(0, "requests_total{kind=\"certificate\"");
    for leavers in 2..=4 {
        let mut leaver = Raw::open(&net, 0);
        leaver.send(waiting());
        wait_until("the requests to arrive", || received() >= f64::from(1000 * leavers));
    }
    // What stays is a few bytes for each of the bounded number of waiters on a certificate.
    net.await_metric(0, "admission_bytes", |bytes| bytes < 500_000.0);

    net.json("testnet up --detach --hold-consensus=false");
    net.await_checkpointed(certificates.iter().map(|certificate| certificate.digest()));
    await_empty_queues(&net, 0);
}

#[test]
fn more_rival_unlocks_than_fit_in_flight_are_all_answered() {
    let net = Net::up_with("--fund many=12x100000", |config| config.limits.max_unsettled = 2);
    let (client, owner, coins) = (net.client(), net.key("many"), net.coins("many"));

    // For each coin, three requests with different replacements, each sent twice.
    let unlock = |coin, recipient: u8| {
        let replacement = transfer(client.chain(), coin, &owner, Address([recipient; 32]));
        let mut signed = unlock_of(&client.committee(), coin, &owner);
        let data = UnlockRequestData { replacement: Some(replacement.transaction), ..(*signed.request).clone() };
        signed.request = UnlockRequest::new(data).unwrap();
        signed.witness = Default::default();
        signed.witness.sign(&owner, signed.request.digest().0);
        signed.replacement_witness = replacement.witness;
        client.unlock(signed)
    };
    let rivals = coins.iter().map(|coin| join_all([1, 2, 3, 1, 2, 3].map(|recipient| unlock(coin, recipient))));
    for outcomes in block_on(join_all(rivals)) {
        let mut winners = Vec::new();
        for outcome in outcomes {
            match outcome {
                Ok(unlocked) if unlocked.receipt.outcome == UnlockOutcome::Replaced => winners.push(unlocked.receipt),
                Ok(_) | Err(cuttlefish_client::Error::Superseded { .. }) => {}
                Err(error) => panic!("an unlock got no verdict: {error}"),
            }
        }
        winners.dedup();
        assert_eq!(winners.len(), 1);
    }
    assert_eq!(net.balance("many"), 0);
    (0..4).for_each(|index| await_empty_queues(&net, index));
    net.audit();
}

#[test]
fn many_transactions_read_one_frozen_object_at_once_and_none_locks_it() {
    let net = Net::up("--fund many=30x1000");
    let (client, owner) = (net.client(), net.key("many"));
    let mut builder = TransactionBuilder::new(client.chain(), &net.coins("alice")[0]);
    let data = builder.create_data(net.address("alice"), "terms");
    let signed = SignedTransaction::new(builder.freeze(data).build().unwrap(), [&net.key("alice")]);
    let id = block_on(client.execute(signed)).unwrap().effects.created().next().unwrap().0.id;
    let frozen = block_on(client.object(id)).unwrap().unwrap();

    let read = |coin| {
        let mut builder = TransactionBuilder::new(client.chain(), coin);
        builder.input(&frozen);
        builder.pay(builder.gas(), Amount(1), Address([1; 32]));
        client.execute(SignedTransaction::new(builder.build().unwrap(), [&owner]))
    };
    let coins = net.coins("many");
    let finalized = block_on(try_join_all(coins.iter().map(read))).unwrap();
    assert!(finalized.iter().all(|finalized| finalized.path == Path::Fast));
    for index in 0..4 {
        assert_eq!(Raw::open(&net, index).report(id).holds, []);
    }
    assert_eq!(block_on(client.object(id)).unwrap(), Some(frozen));
}
