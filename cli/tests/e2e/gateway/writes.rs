use super::*;
use cuttlefish_crypto::Verifier;
use cuttlefish_protocol::{Address, Effects, Fact, Inclusion, ObjectId, Quorum, Receipt, Statement};

const FRIEND: Address = Address([9; 32]);

fn payment(amount: u64) -> Value {
    json!({"payments": [{"to": FRIEND, "amount": amount.to_string()}]})
}

/// A busy validator may miss one survey.
fn deadlock(api: &Api, coin: ObjectId) -> Value {
    let survey = || api.get(&format!("objects/{coin}/locks"));
    eventually("the deadlock to show", || Some(survey()).filter(|locks| locks["state"] == "deadlocked"))
}

#[test]
fn a_payment_is_final_once_with_proofs_that_hold_and_every_read_sees_it() {
    let net = Net::up("--signatures bls");
    let (api, key, committee) = (Api::of(&net), net.key("alice"), net.client().committee());
    let signed = api.signed(&key, payment(250));
    let trial = api.post("transactions/dry-run", &json!({"transaction": signed["transaction"]}));
    assert_eq!(api.get(&format!("accounts/{FRIEND}/balance"))["balance"], "0");

    let paid = api.post("transactions", &signed);

    assert_eq!(
        (&paid["status"], &paid["path"], &paid["effects"]),
        (&json!("success"), &json!("fast"), &trial["effects"])
    );
    assert_eq!(api.get(&format!("accounts/{FRIEND}/balance"))["balance"], "250");
    let effects: Effects = decoded(&paid["effects"]);
    decoded::<Quorum>(&paid["proof"])
        .verify(&Statement::Effects(effects.digest()), &committee, &Verifier::new())
        .unwrap();
    assert_eq!(api.post("transactions", &signed)["effects"], paid["effects"]);
    assert_eq!(api.get(&format!("accounts/{FRIEND}/balance"))["balance"], "250");

    let report = eventually("a checkpoint", || {
        Some(api.get(&format!("transactions/{}", effects.transaction))).filter(|seen| seen["stage"] == "checkpointed")
    });
    decoded::<Inclusion>(&report["inclusion"])
        .verify(&Fact::Effects(effects.digest()), &committee, &Verifier::new())
        .unwrap();
    assert!(report["voters"].as_array().unwrap().len() >= 3);
    wait_until("the list", || api.get("transactions?limit=1")["items"][0]["digest"] == paid["digest"]);
}

#[test]
fn payments_that_are_built_at_once_get_different_coins_however_many_each_needs() {
    let net = Net::up("--fund erin=120x1000 --fund dust=9x20");
    let (api, key) = (&Api::of(&net), &net.key("erin"));

    let built: Vec<_> = std::thread::scope(|scope| {
        [55_000, 55_000, 1, 1]
            .map(|amount| scope.spawn(move || api.signed(key, payment(amount))))
            .map(|one| one.join().unwrap())
            .into()
    });

    built.iter().for_each(|signed| assert_eq!(api.post("transactions", signed)["status"], "success"));
    assert_eq!(api.get(&format!("accounts/{FRIEND}/balance"))["balance"], "110002");
    let scattered = json!({"payer": net.address("dust"), "payments": payment(100)["payments"]});
    assert_eq!(
        api.error("transactions/build", &scattered, 422, "insufficient_funds")["merge_first"].as_array().unwrap().len(),
        5
    );
}

#[test]
fn a_refusal_names_its_cause_and_locks_nothing() {
    let net = Net::up("--validators 1 --fund solo=1000");
    let (api, key, solo) = (Api::of(&net), net.key("solo"), net.address("solo"));
    let mut overdraft = payment(1000);
    overdraft["payer"] = json!(solo);
    api.error("transactions/build", &overdraft, 422, "insufficient_funds");

    let (first, second) = (api.signed(&key, payment(1)), api.signed(&key, payment(2)));
    let forged = json!({"transaction": first["transaction"], "witness": second["witness"]});
    assert_mentions(text(&api.error("transactions", &forged, 422, "refused")["message"]), &["does not hold"]);
    let cut = json!({"transaction": "20ff", "witness": first["witness"]});
    assert_mentions(text(&api.error("transactions", &cut, 400, "usage")["message"]), &["bad transaction"]);

    let paid = api.post("transactions", &second);
    assert_eq!(api.error("transactions", &first, 422, "refused")["superseded_by"]["digest"], paid["digest"]);
}

#[test]
fn a_locked_coin_is_explained_and_an_unlock_runs_the_payment() {
    let net = Net::up("--fund solo=1000");
    let (api, key, coin) = (Api::of(&net), net.key("solo"), net.equivocate("solo"));
    let locks = deadlock(&api, coin);
    let rivals: Vec<_> =
        locks["rivals"].as_array().unwrap().iter().map(|rival| &rival["transaction"]["digest"]).collect();
    let signed = api.signed(&key, payment(100));
    let conflict = api.error("transactions", &signed, 409, "locked")["conflicts"][0].take();
    assert!(rivals.len() == 2 && rivals.contains(&&conflict["transaction"]), "{conflict}");

    let wanted = json!({"payer": net.address("solo"), "objects": [], "replacement": signed["transaction"]});
    let request = api.post("unlocks/build", &wanted);
    let unlock = json!({"request": request["bcs"], "witness": witness(&key, &request), "replacement_witness": signed["witness"]});
    let unlocked = api.post("unlocks", &unlock);

    assert_eq!(unlocked["outcome"], "replaced");
    let statement = Statement::Receipt(decoded::<Receipt>(&unlocked["receipt"]).digest());
    decoded::<Quorum>(&unlocked["proof"]).verify(&statement, &net.client().committee(), &Verifier::new()).unwrap();
    assert_eq!(api.get(&format!("accounts/{FRIEND}/balance"))["balance"], "100");
    assert_eq!(api.get(&format!("objects/{coin}/locks"))["state"], "free");
    assert_eq!(api.get(&format!("unlocks/{}", text(&request["digest"])))["receipt"], unlocked["receipt"]);
}

#[test]
fn an_unlock_whose_replacement_has_run_does_not_call_it_superseded() {
    let net = Net::up("--validators 1 --fund solo=1000");
    let (api, key) = (Api::of(&net), net.key("solo"));
    let [ours, rival] = [100, 200].map(|amount| api.signed(&key, payment(amount)));
    let [with_ours, with_rival] = [&ours, &rival].map(|signed| {
        let wanted = json!({"payer": net.address("solo"), "objects": [], "replacement": signed["transaction"]});
        let request = api.post("unlocks/build", &wanted);
        json!({"request": request["bcs"], "witness": witness(&key, &request), "replacement_witness": signed["witness"]})
    });
    let paid = api.post("transactions", &ours);
    net.await_checkpointed([digest_of(&paid)]);

    let has_run = api.error("unlocks", &with_ours, 422, "refused");
    let is_dead = api.error("unlocks", &with_rival, 422, "refused");

    assert_eq!(has_run["superseded_by"], Value::Null);
    assert_mentions(text(&has_run["message"]), &["submit the replacement again"]);
    assert_eq!(is_dead["superseded_by"]["digest"], paid["digest"]);
}

#[test]
fn a_third_party_unlocks_with_a_rival_that_the_gateway_shows() {
    let net = Net::up("--auto-unlock-after 100ms");
    let (api, coin) = (Api::of(&net), net.equivocate("alice"));
    let rival = deadlock(&api, coin)["rivals"][0]["signed"].take();
    let request = api.post("unlocks/build", &json!({"payer": net.address("bob"), "objects": [coin]}));

    let unlock = json!({"request": request["bcs"], "witness": witness(&net.key("bob"), &request), "attached": [rival]});

    assert_eq!(api.post("unlocks", &unlock)["outcome"], "released");
}

#[test]
fn the_builder_and_the_faucet_refuse_what_is_not_an_address() {
    let net = Net::up("--validators 1");
    let (api, alice) = (Api::of(&net), net.address("alice"));
    let paid = net.pay("alice", "bob", 1);
    for (wrong, said) in [
        (paid["digest"].clone(), "transaction's digest"),
        (paid["created"][0].clone(), "object's id"),
        (json!(net.key("bob").public()), "public key"),
        (api.get("network")["chain"].take(), "chain id"),
    ] {
        for (path, body) in [
            ("faucet", json!({"address": wrong})),
            ("transactions/build", json!({"payer": alice, "payments": [{"to": wrong, "amount": "1"}]})),
            ("transactions/build", json!({"payer": alice, "commands": [{"type": "create_counter", "owner": wrong}]})),
        ] {
            assert_mentions(text(&api.error(path, &body, 422, "refused")["message"]), &[said]);
        }
    }

    let give = json!({"type": "give_to_parent", "object": net.coins("alice")[0].id, "parent": net.address("bob")});
    api.error("transactions/build", &json!({"payer": alice, "commands": [give]}), 404, "not_found");

    let (mut members, zeros) = (api.get("committee")["members"].take(), "00".repeat(32));
    members[0]["key"] = json!(zeros);
    let command = json!({"type": "set_committee", "object": zeros, "members": members});
    let error = api.error("transactions/build", &json!({"payer": alice, "commands": [command]}), 400, "usage");
    assert_mentions(text(&error["message"]), &["anybody can sign"]);
}
