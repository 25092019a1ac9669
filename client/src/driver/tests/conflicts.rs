use super::*;

#[test]
fn a_split_names_the_object_both_rivals_and_who_holds_which() {
    let mut net = Net::new();
    let coin = net.coin(0);
    let (to_bob, to_carol) = (transfer(&coin, BOB), transfer(&coin, CAROL));
    net.lock_at(&[A, B], &to_bob);
    net.lock_at(&[C, Z], &to_carol);

    let error = net.execute(&transfer(&coin, ALICE)).unwrap_err();

    let (bob, carol) = (to_bob.transaction.digest(), to_carol.transaction.digest());
    let rivals = format!("by transaction {bob} at validators 0, 1, and by transaction {carol} at validators 2, 3");
    assert_eq!(error.to_string(), format!("object {} is locked {rivals}", coin.reference()));
    assert_eq!(net.took.as_millis(), 2);
}

#[test]
fn one_lock_is_reported_soon_when_the_deciding_validator_is_dead_or_silent() {
    for fault in
        [Net::kill, Net::silence, |net: &mut Net, z| net.script(z, refusing(Refusal::Busy { retry_after_ms: 1 }))]
    {
        let mut net = Net::new();
        let coin = net.coin(0);
        net.lock_at(&[B], &transfer(&coin, CAROL));
        fault(&mut net, Z);

        let Err(Error::Locked(conflict)) = net.execute(&transfer(&coin, BOB)) else { panic!("no conflict") };

        assert_eq!((indices(&conflict.voters), indices(&conflict.rivals[0].validators)), (vec![A, C], vec![B]));
        assert!(net.took < SECOND);
    }
}

#[test]
fn one_lock_does_not_stop_a_quorum_that_is_a_little_slow() {
    let mut net = Net::new();
    let coin = net.coin(0);
    net.lock_at(&[Z], &transfer(&coin, CAROL));
    net.script(C, refusing_at_first(1, Refusal::Busy { retry_after_ms: 300 }));

    net.execute(&transfer(&coin, BOB)).unwrap();
}

#[test]
fn a_rival_that_spends_none_of_our_inputs_is_no_conflict() {
    let mut net = Net::new();
    let (ours, other) = (net.coin(0), net.coin(1));
    net.script(Z, refusing(Refusal::Locked { keys: vec![ours.reference()], rival: Box::new(transfer(&other, BOB)) }));
    net.script(C, refusing_at_first(1, Refusal::Busy { retry_after_ms: 3000 }));

    net.execute(&transfer(&ours, BOB)).unwrap();
}

#[test]
fn final_effects_of_another_spender_prove_a_transaction_dead() {
    let mut net = Net::new();
    let coin = net.coin(0);
    let winner = net.execute(&transfer(&coin, CAROL)).unwrap();

    let Err(Error::Superseded { key, by }) = net.execute(&transfer(&coin, BOB)) else { panic!("not proved") };

    assert_eq!((key, by.effects), (coin.reference(), winner.effects));
}

#[test]
fn spent_without_proof_is_only_cannot_tell() {
    let mut net = Net::new();
    let (ours, other) = (net.coin(0), net.coin(1));
    let unrelated = net.execute(&transfer(&other, CAROL)).unwrap().effects.transaction;

    for by in [None, Some(TxDigest([9; 32])), Some(unrelated)] {
        for validator in [A, B, C, Z] {
            net.script(validator, move |model, request| match request {
                Request::Transaction(signed) => {
                    Some(Refusal::Spent { key: *signed.transaction.gas_coin(), by, settled: true }.into())
                }
                other => model.answer(other),
            });
        }

        assert_eq!(net.execute(&transfer(&ours, BOB)), Err(Error::Stale { key: ours.reference(), by }));
        assert!(net.took < TIMEOUT / 4);
    }
}

#[test]
fn a_spender_that_only_a_liar_has_signed_proves_nothing() {
    let mut net = Net::new();
    let coin = net.coin(0);
    net.models[Z].run(Action::User(transfer(&coin, CAROL).transaction));
    net.script(C, refusing_at_first(6, Refusal::Busy { retry_after_ms: 500 }));
    let payment = transfer(&coin, BOB);

    assert_eq!(net.execute(&payment).unwrap().effects.transaction, payment.transaction.digest());
    assert!(net.count(A, |request| matches!(request, Request::Read { read: Read::Outcome(_), .. })) > 0);
    assert_eq!(net.driver.running(), 0);
}

#[test]
fn an_outcome_is_final_effects_or_unknown_to_a_quorum() {
    let mut net = Net::new();
    let (paid, unpaid) = (transfer(&net.coin(0), BOB), transfer(&net.coin(1), BOB));
    let effects = net.execute(&paid).unwrap().effects;
    net.models[Z].effects.clear();
    net.models[Z].run(Action::User(unpaid.transaction.clone()));

    net.start(Operation::Outcome(paid.transaction.digest()));
    assert_eq!(net.finalized().unwrap().effects, effects);
    assert_eq!(net.run(Operation::Outcome(unpaid.transaction.digest())).err(), Some(Error::Unknown));
}
