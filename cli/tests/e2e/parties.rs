//! Objects and transactions with several owners, and who may lock and unlock them.

use crate::harness::*;
use cuttlefish_client::{
    Client, Error, Path,
    wallet::{Account, Intent, Keyring, Proposal, Purse, Spender, Standing, Wallet, now},
};
use cuttlefish_protocol::{
    Amount, Command, Object, ObjectId, Refusal, SignedTransaction, SignedUnlock, UnlockCertificate, UnlockOutcome,
    policy::{Policy, Rule, Term},
    wire::{Request, Response},
};
use futures_util::future::join_all;
use serde_json::Value;

fn create(net: &Net, arguments: &str) -> ObjectId {
    net.json(arguments)["created"][0].as_str().unwrap().parse().unwrap()
}

fn read(client: &Client, id: ObjectId) -> Object {
    block_on(client.object(id)).unwrap().unwrap()
}

fn spender(net: &Net, account: &str) -> Spender {
    Spender::new(net.client(), net.wallet().keyring(&[net.address(account)]).unwrap())
}

/// Collects every vote, and tells no validator the result.
fn certify_unlock(client: &Client, unlock: &SignedUnlock) -> UnlockCertificate {
    let vote_in = |(_, answer)| if let Ok(Response::UnlockVote(vote)) = answer { Some(vote) } else { None };
    let votes = eventually("every vote on the unlock", || {
        let answers = block_on(client.ask_all(Request::Unlock(Box::new(unlock.clone())))).unwrap();
        answers.into_iter().map(vote_in).collect::<Option<Vec<_>>>()
    });
    UnlockCertificate::new(unlock.request.clone(), votes)
}

fn assert_untouched(net: &Net, id: ObjectId) {
    for (validator, report) in block_on(net.client().reports(id)).unwrap() {
        let holds = report.unwrap().holds;
        assert!(holds.iter().all(|hold| hold.lock.is_none() && !hold.flagged), "{validator} holds {holds:?}");
    }
}

#[test]
fn swaps_and_collective_objects_are_final_with_consensus_stopped() {
    let net = Net::up("--hold-consensus");
    let mut digests = Vec::new();
    let mut fast = |arguments: &str| -> Value {
        let report = net.json(arguments);
        assert_eq!((report["status"].as_str(), report["path"].as_str()), (Some("success"), Some("fast")), "{report}");
        digests.push(digest_of(&report));
        report["created"][0].clone()
    };
    net.json("policy new board '2 of (key(alice), key(bob), key(carol))'");
    let minutes = fast("data create --from alice --owner board --text draft");
    fast(&format!("data set {minutes} --from board --signer bob --signer carol --sponsor bob --text final"));
    net.json(&format!("swap --from board --give {minutes} --with dave --take 900 --sponsor carol --out swap.toml"));
    net.json("sign swap.toml --as alice --as carol --as dave");
    fast("submit swap.toml");
    let currency = fast("currency create shell --from dave");
    fast(&format!("currency mint {currency} --to board --amount 50 --from dave"));
    fast(&format!("pay --from board --to alice --amount 50 --currency {currency}"));

    assert_eq!(net.json(&format!("object {minutes}"))["owner"], net.address("dave").to_string());
    assert!(net.json(&format!("tx {}", digests[0]))["checkpoint"].is_null());
    assert!((0..4).all(|index| net.await_health(index, |_| true).checkpoint == 0));

    net.json("testnet up --detach --hold-consensus=false");
    net.await_checkpointed(digests.clone());
    assert!(net.json(&format!("tx {}", digests[0]))["checkpoint"].is_number());
    net.audit();
}

#[test]
fn a_stranger_sets_neither_lock_nor_flag() {
    let net = Net::up("--auto-unlock-after 1ms");
    net.json("policy new board 'or(2 of (key(alice), key(bob), key(dave)), and(key(dave), after(2100-01-01)))'");
    let Account::Policy(board) = net.wallet().account("board").unwrap() else { panic!("board is a policy") };
    let collective = create(&net, "data create --from alice --owner board --text ours");
    let child = create(&net, &format!("data create --from alice --owner parent:{collective} --text theirs"));
    let last = net.json("data create --from alice --text hers");
    let plain = last["created"][0].as_str().unwrap().parse().unwrap();
    net.await_checkpointed([digest_of(&last)]);
    net.await_caught_up(0..4);
    let (client, dave, key, gas) = (net.client(), net.address("dave"), net.key("dave"), net.coins("dave").remove(0));
    let refused = |request: Request| {
        for (_, answer) in block_on(client.ask_all(request)).unwrap() {
            assert!(matches!(answer, Ok(Response::Refused(Refusal::Unauthorized { .. }))), "{answer:?}");
        }
    };
    let forged = Policy::branch(Rule::Or, [Policy::leaf(Term::PublicKey(key.public())), Policy::Hidden(board.root())]);

    for id in [collective, child, plain] {
        let intent =
            Intent::new(dave).transfer(id, dave).on(collective, |object| Command::SetData { object, data: "x".into() });
        let intent = if id == plain { Intent::new(dave).transfer(id, dave) } else { intent };
        let mut theft =
            SignedTransaction::new(block_on(spender(&net, "dave").plan(&intent, 1)).unwrap().transaction, [&key]);
        theft.witness.policies = vec![board.clone(), forged.clone()];
        let own_input = read(&client, theft.transaction.gas_coin().id);
        let object = read(&client, id);
        let mut unlock = unlock_by(&client.committee(), &net.key("dave"), &[&object, &gas], &[]);
        unlock.witness.policies = theft.witness.policies.clone();

        refused(Request::Transaction(theft.clone()));
        refused(Request::Unlock(Box::new(unlock)));
        refused(Request::Unlock(Box::new(unlock_by(
            &client.committee(),
            &net.key("dave"),
            &[&object, &own_input],
            &[theft],
        ))));
        net.error(&format!("transfer {id} --from dave --to dave"), 1, "refused");
        net.error(&format!("equivocate {id} --from dave"), 1, "refused");
        net.error(&format!("unlock {id} --from dave"), 1, "refused");
        net.error(&format!("unlock {id} --from dave --auto"), 1, "refused");
        [id, own_input.id, gas.id].into_iter().for_each(|id| assert_untouched(&net, id));
    }
}

#[test]
fn a_stuck_swap_is_freed_by_either_party_and_by_a_stranger_only_after_the_delay() {
    let net = Net::up("--auto-unlock-after 1h --fund solo=10000");
    let (client, ticket) = (net.client(), create(&net, "data create --from bob --text ticket"));
    let coin = net.coins("solo")[0].id;
    let lock_swap = || {
        net.json(&format!("swap --from solo --give 500 --with bob --take {ticket} --out swap.toml"));
        net.json("sign swap.toml --as solo --as bob");
        let proposal = Proposal::read(&net.scratch().join("swap.toml")).unwrap();
        certify(&client, &proposal.signed_transaction(&Keyring::default(), now()).unwrap().unwrap());
    };

    lock_swap();
    let early = block_on(spender(&net, "carol").unlock(&[ticket], net.address("carol"), Standing::ThirdParty));
    assert_mentions(&early.unwrap_err().to_string(), &["can be unlocked by a third party in"]);
    assert!(net.json(&format!("object {ticket}"))["flags"].as_array().unwrap().is_empty());

    // As a co-signer, solo frees Bob's ticket.
    let before = read(&client, ticket).version;
    let freed = net.json(&format!("unlock {ticket} --from solo"));
    assert_eq!((freed["outcome"].as_str(), freed["fee"].as_str()), (Some("released"), Some("20")));
    assert_eq!(read(&client, ticket).version, before.next());

    // Bob frees only his ticket. That kills the swap, whose lock on solo's coin is then void.
    lock_swap();
    let locked = read(&client, coin);
    net.json(&format!("unlock {ticket} --from bob"));
    assert_eq!(read(&client, coin), locked);
    let paid = net.json("pay --from solo --to carol --amount 1 --no-unlock");
    assert_eq!((paid["path"].as_str(), net.balance("solo")), (Some("fast"), 10_000 - 20 - 14));
    net.audit();
}

#[test]
fn an_unlock_pays_its_fee_in_each_case() {
    let net = Net::up("--hold-consensus");
    let (client, coins, key) = (net.client(), net.coins("alice"), net.key("alice"));
    let payment = |coin| transfer(client.chain(), coin, &key, net.address("bob"));
    let unlock = |keys: &[&Object]| unlock_by(&client.committee(), &net.key("alice"), keys, &[]);

    let (carried, own_gas) = (payment(&coins[0]), payment(&coins[6]));
    for signed in [&carried, &own_gas] {
        assert_eq!(block_on(client.execute(signed.clone())).unwrap().path, Path::Fast);
    }
    let with_certificate = certify_unlock(&client, &unlock(&[&coins[0], &coins[1]]));
    let with_no_op = certify_unlock(&client, &unlock(&[&coins[2], &coins[3]]));
    let too_late = certify_unlock(&client, &unlock(&[&coins[4], &coins[5]]));
    let with_spent_gas = certify_unlock(&client, &unlock(&[&coins[6]]));
    assert_eq!([&with_certificate, &with_no_op, &too_late].map(|unlock| unlock.carried.len()), [1, 0, 0]);
    net.json("testnet up --detach --hold-consensus=false");
    assert_eq!(block_on(client.execute(payment(&coins[4]))).unwrap().path, Path::Consensus);

    for (certificate, outcome) in [
        (with_certificate, UnlockOutcome::Executed),
        (with_no_op, UnlockOutcome::Released),
        (too_late, UnlockOutcome::Executed),
    ] {
        let request = certificate.request.clone();
        block_on(client.ask_all(Request::UnlockCertificate(certificate))).unwrap();
        let receipt = block_on(client.receipt(request.digest())).unwrap().unwrap().receipt;
        assert_eq!((receipt.outcome, receipt.fee), (outcome, Amount(20)));
        assert_eq!(read(&client, request.gas.id).coin(), coins[0].coin().unwrap().checked_sub(Amount(20)));
    }
    // A transaction that spends the unlock's gas coin leaves it nothing to pay with, and the unlock nothing to do.
    assert_eq!(with_spent_gas.carried.len(), 1);
    assert!(matches!(block_on(client.unlock(unlock(&[&coins[6]]))), Err(Error::Superseded { .. })));
    assert_eq!([0, 2, 4].map(|n| read(&client, coins[n].id).holder() == Some(net.address("bob"))), [true, false, true]);
    net.audit();
}

#[test]
fn uncoordinated_wallets_that_pay_from_one_coin_all_finish_once() {
    let net = Net::up("--fund payee=1");
    net.json("policy new club 'or(key(alice), key(bob), key(carol), key(dave))'");
    net.pay("alice", "club", 100_000);
    let (club, payee) = (net.address("club"), net.address("payee"));
    let member = |name| {
        let own = Wallet::open_or_create(net.scratch().join(name)).unwrap();
        [name, "club"].iter().for_each(|name| _ = own.add(name, &net.wallet().account(name).unwrap()).unwrap());
        Spender::new(net.client(), own.keyring(&[club]).unwrap()).with_journal(own)
    };
    let pay_thrice = async |(spender, amount): (Spender, u64)| {
        let mut fees = 0;
        for _ in 0..3 {
            fees +=
                spender.run(&Intent::new(club).pay(Purse::native(club), payee, Amount(amount))).await.unwrap().fee.0;
        }
        fees
    };
    let members = ["alice", "bob", "carol", "dave"].map(member).into_iter().zip([100; 4]);

    let fees: u64 = block_on(join_all(members.map(pay_thrice))).iter().sum();

    assert_eq!((net.balance("payee"), net.balance("club")), (1_201, 100_000 - 1_200 - fees));
    net.audit();
}
