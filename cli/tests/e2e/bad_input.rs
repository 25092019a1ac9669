//! Bad frames and requests get an error that names the cause, and change nothing.

use crate::harness::*;
use cuttlefish_client::TransactionBuilder;
use cuttlefish_crypto::{ChainId, Epoch};
use cuttlefish_protocol::{
    Abort, Amount, Certificate, Invalid, Quorum, Refusal, SignedTransaction, Status,
    wire::{Frame, MAX_FRAME_BYTES, Order, Query, Request, Response, WIRE_FORMAT},
};

#[test]
fn bad_requests_are_refused_by_cause_and_hold_nothing() {
    let net = Net::up("--validators 2");
    let (client, alice, bob) = (net.client(), net.key("alice"), net.address("bob"));
    let (chain, committee, coins) = (client.chain(), client.committee(), net.coins("alice"));
    let coin = &coins[0];
    let mut raw = Raw::open(&net, 0);
    let mut refusal_of = |signed| raw.refusal(Request::Transaction(signed));

    let mut forged = transfer(chain, coin, &alice, bob);
    forged.witness.signatures[0].1.0[5] ^= 1;
    assert_eq!(refusal_of(forged), Refusal::Invalid(Invalid::ForgedSignature(alice.public())));
    assert_eq!(refusal_of(transfer(chain, coin, &net.key("bob"), bob)), Refusal::Unauthorized { id: coin.id });

    let theirs = ChainId([7; 32]);
    assert_eq!(
        refusal_of(transfer(theirs, coin, &alice, bob)),
        Refusal::Invalid(Invalid::WrongChain { ours: chain, theirs })
    );

    let (balance, needed) = (coin.coin().unwrap(), Amount(u64::MAX));
    let overdraft = TransactionBuilder::new(chain, coin).budget(needed).build().unwrap();
    assert_eq!(refusal_of(SignedTransaction::new(overdraft, [&alice])), Refusal::InsufficientGas { balance, needed });

    let spender = block_on(client.execute(transfer(chain, &coins[1], &alice, bob))).unwrap().effects.transaction;
    let stale = refusal_of(transfer(chain, &coins[1], &alice, net.address("carol")));
    assert!(
        matches!(stale, Refusal::Spent { key, by, .. } if key == coins[1].reference() && by == Some(spender)),
        "{stale}"
    );

    let transaction = transfer(chain, coin, &alice, bob).transaction;
    let borrowed_votes = certify(&client, &transfer(chain, &coins[2], &alice, bob)).votes;
    for votes in [Quorum::new(Vec::new(), &committee), borrowed_votes] {
        let refusal =
            raw.refusal(Request::Certificate(Certificate { epoch: Epoch(0), transaction: transaction.clone(), votes }));
        assert!(matches!(refusal, Refusal::Invalid(Invalid::Votes(_))), "{refusal}");
    }

    let strangers = unlock_of(&committee, coin, &net.key("bob"));
    assert_eq!(raw.refusal(Request::Unlock(Box::new(strangers))), Refusal::Unauthorized { id: coin.id });
    let early = unlock_of(&committee.succeeded_by(committee.roster().clone()), coin, &alice);
    assert_eq!(raw.refusal(Request::Unlock(Box::new(early))), Refusal::WrongEpoch { current: Epoch(0) });
    assert_eq!(raw.refusal(Request::Operator(Order::EndEpoch(Epoch(0)))), Refusal::NotOperator);

    let report = raw.report(coin.id);
    assert_eq!(report.object.as_ref(), Some(coin));
    assert!(report.holds.iter().all(|hold| hold.lock.is_none() && !hold.flagged), "{report:?}");
    block_on(client.execute(transfer(chain, coin, &alice, bob))).unwrap();
    net.audit();
}

#[test]
fn splitting_off_more_than_a_coin_holds_aborts_and_moves_only_the_fee() {
    let net = Net::up("--validators 1 --fund solo=1000");
    let (client, coin, before) = (net.client(), net.coins("solo").remove(0), net.balance("bob"));
    let mut builder = TransactionBuilder::new(client.chain(), &coin);
    builder.pay(builder.gas(), Amount(5000), net.address("bob"));
    let signed = SignedTransaction::new(builder.budget(Amount(100)).build().unwrap(), [&net.key("solo")]);

    let effects = block_on(client.execute(signed)).unwrap().effects;
    assert!(matches!(effects.status, Status::Aborted { cause: Abort::InsufficientBalance { .. }, .. }), "{effects:?}");
    assert_eq!((net.balance("solo"), net.balance("bob")), (1000 - effects.fee.0, before));
}

#[test]
fn bad_frames_end_the_connection_with_the_cause_and_nothing_else() {
    let net = Net::up("--validators 1");
    let pid = net.validators()[0]["pid"].clone();
    let status = Frame::encode_requests(&[(0, Request::Query(Query::Status))]).remove(0);
    let frames = [
        (Vec::new(), "malformed"),
        (vec![9; 100], "malformed"),
        (status[..status.len() - 1].to_vec(), "malformed"),
        ([&status[..], &[0]].concat(), "malformed"),
        (vec![0, 0xff, 0xff, 0xff, 0x7f], "malformed"),
        (Frame::encode_responses(&[(0, Response::Done)]).remove(0).to_vec(), "closed the connection"),
        (Frame::encode_peer(&vec![1; 40].into()).to_vec(), "closed the connection"),
        (vec![0; MAX_FRAME_BYTES + 1], "over the limit"),
    ];
    for (frame, cause) in frames {
        let mut raw = Raw::open_with(&net, 0, |options| options.max_frame_bytes = 2 * MAX_FRAME_BYTES);
        raw.send_bytes(frame);
        assert_mentions(&raw.next().unwrap_err().to_string(), &[cause]);
    }

    let mut newer = Raw::open_with(&net, 0, |options| (options.oldest_wire_version, options.wire_version) = (99, 99));
    assert_mentions(&newer.next().unwrap_err().to_string(), &[&format!("wire format {WIRE_FORMAT}"), "99"]);
    let mut stray = Raw::open_with(&net, 0, |options| options.chain = [7; 32]);
    assert_mentions(&stray.next().unwrap_err().to_string(), &["chain 0707"]);

    net.pay("alice", "bob", 1);
    assert_eq!(net.validators()[0]["pid"], pid);
}
