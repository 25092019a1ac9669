//! Adding, removing and re-weighting validators.

use crate::harness::*;
use cuttlefish_client::{Error, TransactionBuilder};
use cuttlefish_crypto::Roster;
use cuttlefish_protocol::{
    ObjectId, Refusal, SignedTransaction,
    policy::{Policy, Term},
};
use std::fs;

fn stakes(net: &Net) -> Vec<u64> {
    block_on(net.client().refresh()).unwrap().roster().members().iter().map(|member| member.stake.0).collect()
}

#[test]
fn the_committee_grows_is_reweighted_and_shrinks_under_load() {
    let net = Net::up("");
    let load = Load::start(&net);

    assert_eq!(net.json("testnet add-validator --stake 90")["index"], 4);
    assert_eq!(stakes(&net), [100, 100, 100, 100, 90]);
    // Now there is no quorum without the newcomer.
    net.json("testnet kill 0");
    load.await_progress();
    net.json("testnet start 0");

    net.json("testnet reweight 1 130");
    let pid = net.validators()[2]["pid"].as_u64().unwrap();
    net.json("testnet remove-validator 2");
    assert_eq!(stakes(&net), [100, 130, 90, 100]);
    wait_until("the removed validator to exit", || !is_alive(pid.try_into().unwrap()));
    assert_mentions(&net.error("testnet start 2", 2, "usage"), &["was removed", "0, 1, 3, 4"]);
    let targets = fs::read_to_string(net.dir().join("prometheus/testnet-targets.yml")).unwrap();
    assert_mentions(&targets, &[&net.config(4).metrics.to_string(), "validator-4", "job: gateway"]);
    assert!(!targets.contains("validator-2"), "{targets}");

    load.await_progress();
    net.await_checkpointed(load.finish());
    net.await_caught_up([0, 1, 3, 4]);
    net.audit();
}

#[test]
fn a_client_that_knows_only_genesis_follows_to_a_committee_of_strangers() {
    let net = Net::up("--validators 1 --signatures bls");
    assert_mentions(&net.error("testnet remove-validator 0", 2, "usage"), &["1 to 128"]);
    let old_client = net.client();
    net.json("testnet add-validator");
    block_on(old_client.refresh()).unwrap();
    net.json("testnet remove-validator 0");
    net.json("testnet down");
    net.json("testnet up --detach");

    fs::remove_file(net.dir().join("committees.cache")).unwrap();
    net.pay("alice", "bob", 1);
    assert_eq!(block_on(old_client.refresh()).unwrap().size(), 1);
    net.audit();
}

#[test]
fn one_governor_alone_cannot_change_the_committee() {
    let net = Net::up("--validators 2");
    let client = net.client();
    let mut builder = TransactionBuilder::new(client.chain(), &net.coins("alice")[0]);
    let object = builder.input(&block_on(client.object(ObjectId::COMMITTEE)).unwrap().unwrap());
    builder.set_committee(object, Roster::new(client.committee().roster().members()[..1].to_vec()).unwrap());
    let mut signed = SignedTransaction::new(builder.build().unwrap(), [&net.key("alice"), &net.key("governor-1")]);
    let cuttlefish_client::wallet::Account::Policy(policy) = net.wallet().account("governance").unwrap() else {
        panic!("governance is no policy");
    };
    signed.witness.policies.push(policy);

    let refused = block_on(client.execute(signed.clone()));
    assert_eq!(refused, Err(Error::Refused(Refusal::Unauthorized { id: ObjectId::COMMITTEE })));
    signed.witness.sign(&net.key("governor-3"), signed.transaction.digest().0);
    block_on(client.execute(signed)).unwrap();
    net.json("testnet advance-epoch");
    assert_eq!(stakes(&net), [100]);
    net.audit();
}

#[test]
fn a_proof_of_another_networks_event_follows_its_committee() {
    let origin = Net::up("--validators 1");
    let net = Net::up(&format!("--validators 1 --foreign {}", origin.dir().display()));
    origin.json("testnet add-validator");
    origin.json("testnet remove-validator 0");

    let there = origin.client();
    let mut builder = TransactionBuilder::new(there.chain(), &origin.coins("alice")[0]);
    builder.emit(builder.gas(), "shipped", "order 7");
    let emitted = block_on(there.execute(SignedTransaction::new(builder.build().unwrap(), [&origin.key("alice")])));
    let event = emitted.unwrap().effects.events[0].key();
    let proof = block_on(there.event_proof(event)).unwrap();
    assert_eq!(proof.changes.len(), 2);

    let (here, alice, coin) = (net.client(), net.key("alice"), net.coins("alice").remove(0));
    let policy = Policy::leaf(Term::EventOccurred { chain: there.chain(), event });
    block_on(here.execute(transfer(here.chain(), &coin, &alice, policy.root()))).unwrap();
    let escrow = block_on(here.object(coin.id)).unwrap().unwrap();
    let mut release = transfer(here.chain(), &escrow, &alice, net.address("bob"));
    release.witness.policies.push(policy);
    release.witness.proofs.push(proof);

    let mut without_changes = release.clone();
    without_changes.witness.proofs[0].changes.clear();
    let refused = block_on(here.execute(without_changes));
    assert!(matches!(refused, Err(Error::Refused(Refusal::Invalid(_)))), "{refused:?}");
    block_on(here.execute(release)).unwrap();
    assert!(net.coins("bob").iter().any(|owned| owned.id == coin.id));
}
