//! The main job: paying on the fast path and recovering a locked coin, at every size and with both schemes.

use crate::harness::*;

const FORTUNE: u64 = 1_000_000;

/// `solo` has one coin, so the locked coin has to pay for its own unlock. Gives what it all cost.
#[track_caller]
fn lock_unlock_and_spend(net: &Net) -> u64 {
    let coin = net.equivocate("solo");
    let refusal = net.error("pay --from solo --to bob --amount 7 --no-unlock", 3, "locked");
    assert_mentions(&refusal, &[&coin.to_string(), "cuttlefish unlock"]);

    let unlocked = net.json(&format!("unlock {coin} --from solo"));
    assert_eq!(unlocked["outcome"], "released", "{unlocked}");
    let paid = net.pay("solo", "bob", 7);
    assert_eq!(paid["path"], "fast", "{paid}");
    fee_of(&unlocked) + fee_of(&paid) + 7
}

/// `tolerated` validators may fail, and one more leaves no quorum.
fn main_job(validators: usize, tolerated: usize, scheme: &str) {
    let net = Net::up(&format!("--validators {validators} --signatures {scheme} --fund solo={FORTUNE}"));
    let bob_before = net.balance("bob");
    let paid = net.pay("alice", "bob", 100);
    assert_eq!(paid["path"], "fast", "{paid}");
    assert_eq!(net.balance("bob"), bob_before + 100);
    let tx = format!("tx {}", digest_of(&paid));
    wait_until("the payment's checkpoint", || net.json(&tx)["checkpoint"].is_u64());

    let mut spent = 0;
    if validators > 1 {
        spent += lock_unlock_and_spend(&net);
        (0..tolerated).for_each(|index| drop(net.json(&format!("testnet kill {index}"))));
        spent += lock_unlock_and_spend(&net);
    } else {
        // One validator cannot be split, but it can hold a lock that nobody finishes.
        let (coin, key) = (net.coins("solo").remove(0), net.key("solo"));
        Raw::open(&net, 0).obtain_vote(&transfer(net.client().chain(), &coin, &key, net.address("carol")));
        net.error("pay --from solo --to bob --amount 7 --no-unlock", 3, "locked");
        spent += fee_of(&net.json(&format!("unlock {} --from solo", coin.id)));
        spent += fee_of(&net.pay("solo", "bob", 7)) + 7;
    }
    assert_eq!(net.balance("solo"), FORTUNE - spent);

    net.json(&format!("testnet kill {tolerated}"));
    let failure = net.error("pay --from carol --to bob --amount 1 --timeout 3s", 4, "no_quorum");
    (0..=tolerated).for_each(|index| assert_mentions(&failure, &[&format!("validator {index} ")]));

    (0..=tolerated).for_each(|index| drop(net.json(&format!("testnet start {index}"))));
    net.await_checkpointed([digest_of(&net.pay("alice", "bob", 1))]);
    net.await_caught_up(0..validators);
    let audit = net.audit();
    assert!(audit["transactions"].as_u64() >= Some(4) && audit["checkpoints"].as_u64() >= Some(2), "{audit}");
}

macro_rules! main_job {
    ($($name:ident: $validators:expr, $tolerated:expr, $scheme:expr;)*) => {$(
        #[test]
        fn $name() {
            main_job($validators, $tolerated, $scheme);
        }
    )*};
}

main_job! {
    one_validator_with_ed25519: 1, 0, "ed25519";
    four_validators_with_ed25519: 4, 1, "ed25519";
    five_validators_with_ed25519: 5, 1, "ed25519";
    seven_validators_with_ed25519: 7, 2, "ed25519";
    one_validator_with_bls: 1, 0, "bls";
    four_validators_with_bls: 4, 1, "bls";
    five_validators_with_bls: 5, 1, "bls";
    seven_validators_with_bls: 7, 2, "bls";
}

#[test]
fn payments_and_unlocks_finish_whichever_validator_is_dead() {
    let net = Net::up(&format!("--fund solo={FORTUNE}"));
    let mut spent = 0;
    for index in 0..4 {
        net.json(&format!("testnet kill {index}"));
        spent += lock_unlock_and_spend(&net);
        net.json(&format!("testnet start {index}"));
        net.await_caught_up(0..4);
    }
    assert_eq!(net.balance("solo"), FORTUNE - spent);
    net.audit();
}

#[test]
fn a_quorum_is_counted_in_stake() {
    let net = Net::up("--stakes 7,1,1,1");
    (1..4).for_each(|index| drop(net.json(&format!("testnet kill {index}"))));
    net.await_checkpointed([digest_of(&net.pay("alice", "bob", 1))]);

    net.json("testnet up --detach");
    net.json("testnet kill 0");
    assert_mentions(&net.error("pay --from bob --to alice --amount 1 --timeout 3s", 4, "no_quorum"), &["validator 0 "]);
}

#[test]
fn an_overdraft_is_refused_and_costs_nothing() {
    let net = Net::up("--validators 1 --fund solo=500");
    assert_mentions(&net.error("pay --from solo --to bob --amount 501", 1, "insufficient_funds"), &["500"]);
    assert_eq!(net.balance("solo"), 500);
}

#[test]
fn the_delay_is_paid_on_each_of_the_fast_paths_three_trips() {
    let net = Net::up("--validators 2 --delay 150ms");
    let paid = net.pay("alice", "bob", 1);
    assert!(paid["latency_ms"].as_f64().unwrap() >= 450.0, "{paid}");
}
