use super::*;

#[test]
fn a_payment_takes_two_round_trips_under_either_scheme() {
    for scheme in [Scheme::Ed25519, Scheme::Bls] {
        let mut net = Net::with([1; 4], scheme, Verifier::new());
        let payment = transfer(&net.coin(0), BOB);

        let done = net.execute(&payment).unwrap();

        assert_eq!((net.took.as_millis(), done.path), (4, Path::Fast));
        let (committee, verifier) = (&net.models[A].committee, &Verifier::new());
        let Finality::Quorum { votes, .. } = done.proof else { panic!("not signed effects") };
        votes.verify(&Statement::Effects(done.effects.digest()), committee, verifier).unwrap();
        done.certificate.unwrap().verify(committee, verifier).unwrap();
    }
}

#[test]
fn a_silent_validator_is_not_waited_for_but_gets_the_certificate() {
    let mut net = Net::new();
    net.silence(Z);
    let payment = transfer(&net.coin(0), BOB);

    net.execute(&payment).unwrap();

    assert_eq!((net.took.as_millis(), net.count(Z, is_certificate)), (4, 1));
}

#[test]
fn a_forged_vote_stays_out_of_the_certificate() {
    let mut net = Net::new();
    net.script(Z, |model, _| {
        Some(Response::Vote { epoch: Epoch(0), vote: model.vote(Statement::Transaction(TxDigest([9; 32]))) })
    });
    let payment = transfer(&net.coin(0), BOB);

    let voters = net.execute(&payment).unwrap().certificate.unwrap().votes.signers();

    assert_eq!(voters.iter().map(usize::from).collect::<Vec<_>>(), [A, B, C]);
}

#[test]
fn another_validators_vote_does_not_count_twice() {
    let mut net = Net::new();
    let mut copy_of_a = net.models[A].clone();
    let coin = net.coin(0);
    copy_of_a.objects.insert(coin.id, coin.clone());
    net.script(Z, move |_, request| copy_of_a.answer(request));
    net.silence(C);

    assert!(matches!(net.execute(&transfer(&coin, BOB)), Err(Error::TimedOut { .. })));
    assert_eq!(net.count(A, is_certificate), 0);
}

#[test]
fn wrong_effects_are_outvoted_and_never_make_a_quorum() {
    let mut net = Net::new();
    net.script(Z, |model, request| match model.answer(request)? {
        Response::Effects { effects, .. } => {
            Some(model.vouch_for(cuttlefish_protocol::Effects { fee: Amount(1), ..effects }))
        }
        other => Some(other),
    });
    let (first, second) = (transfer(&net.coin(0), BOB), transfer(&net.coin(1), BOB));

    assert_eq!(net.execute(&first).unwrap().effects.fee, first.transaction.budget);
    net.silence(C);
    assert!(matches!(net.execute(&second), Err(Error::TimedOut { silent, .. }) if indices(&silent) == [C]));
}

#[test]
fn a_refusal_counts_only_with_stake_that_blocks_a_quorum() {
    let forbidden = Refusal::Unauthorized { id: coin(0, 1, ALICE).id };
    for (stake_of_z, expected) in [(1, None), (2, Some(Error::Refused(forbidden.clone())))] {
        let mut net = Net::with([1, 1, 1, stake_of_z], Scheme::Ed25519, Verifier::ideal());
        net.script(Z, refusing(forbidden.clone()));
        let payment = transfer(&net.coin(0), BOB);

        assert_eq!(net.execute(&payment).err(), expected);
        assert!(net.took < SECOND / 100);
    }
}

#[test]
fn passing_refusals_are_retried_with_pauses() {
    let busy = Refusal::Busy { retry_after_ms: 700 };
    for (refusal, least) in [
        (busy, 2 * SECOND),
        (Refusal::EpochChanging { current: Epoch(0) }, SECOND / 20),
        (Refusal::Pending, SECOND / 20),
    ] {
        let mut net = Net::new();
        [A, B].into_iter().for_each(|validator| net.script(validator, refusing_at_first(3, refusal.clone())));
        let payment = transfer(&net.coin(0), BOB);

        net.execute(&payment).unwrap();

        assert!(net.took >= least, "{refusal:?} took {:?}", net.took);
        assert_eq!((net.count(A, is_transaction), net.count(C, is_transaction)), (4, 1));
    }
}

#[test]
fn a_lost_request_is_sent_again_at_once_on_reconnecting_or_else_after_a_while() {
    for reconnects in [true, false] {
        let mut net = Net::new();
        [C, Z].into_iter().for_each(|validator| net.silence(validator));
        let payment = transfer(&net.coin(0), BOB);
        net.start(Operation::Execute(payment));
        net.step();
        net.script(C, Model::answer);
        if reconnects {
            net.link(C, false);
            net.link(C, true);
        }

        net.finalized().unwrap();

        assert_eq!(net.took < SECOND, reconnects);
    }
}

#[test]
fn without_a_quorum_it_fails_early_and_names_the_unreachable() {
    let mut net = Net::new();
    [B, Z].into_iter().for_each(|validator| net.kill(validator));
    let payment = transfer(&net.coin(0), BOB);

    let error = net.execute(&payment).unwrap_err();

    assert_eq!(
        error.to_string(),
        "no quorum is reachable: no connection to validator 1 (host-1:1), validator 3 (host-3:1)"
    );
    assert!(net.took < TIMEOUT / 4);
}

#[test]
fn a_quorum_that_comes_back_soon_is_no_error() {
    let mut net = Net::new();
    [B, Z].into_iter().for_each(|validator| net.kill(validator));
    let payment = transfer(&net.coin(0), BOB);
    net.start(Operation::Execute(payment));
    while net.now.0 < 1000 {
        net.step();
    }

    net.revive(B);

    net.finalized().unwrap();
}

#[test]
fn sending_a_final_transaction_again_gives_the_same_effects() {
    let mut net = Net::new();
    let payment = transfer(&net.coin(0), BOB);
    let first = net.execute(&payment).unwrap();

    let again = net.execute(&payment).unwrap();

    assert_eq!((again.effects, again.certificate), (first.effects, None));
}

#[test]
fn a_certificate_that_reached_one_validator_is_fetched_and_finished() {
    let mut net = Net::new();
    let payment = transfer(&net.coin(0), BOB);
    for validator in [B, C, Z] {
        net.script(validator, |model, request| model.answer(Some(request).filter(|request| !is_certificate(request))?));
    }
    net.execute(&payment).unwrap_err();
    net.replace_driver();
    [B, C].into_iter().for_each(|validator| net.revive(validator));
    net.kill(Z);

    let done = net.execute(&payment).unwrap();

    assert_eq!(done.certificate.as_ref(), net.models[A].certificates.values().next());
    assert!(net.took < SECOND);
}

#[test]
fn a_lagging_validator_is_brought_the_parents() {
    // This client's own certificates reach back several steps; another's are fetched one step.
    for (own_history, steps) in [(true, 3), (false, 1)] {
        let mut net = Net::new();
        let id = net.coin(0).id;
        net.silence(C);
        for _ in 0..steps {
            net.execute(&transfer(&net.models[A].objects[&id], ALICE)).unwrap();
        }
        if !own_history {
            net.replace_driver();
        }
        net.revive(C);
        net.kill(Z);

        net.execute(&transfer(&net.models[A].objects[&id], BOB)).unwrap();

        assert_eq!(net.models[C].objects[&id].holder(), Some(BOB));
        assert_eq!(net.count(A, |request| matches!(request, Request::Query(Query::Certificate(_)))) == 0, own_history);
    }
}

#[test]
fn an_object_that_nobody_has_is_refused_well_before_the_timeout() {
    let mut net = Net::new();
    let unknown = coin(9, 1, ALICE);

    assert_eq!(net.execute(&transfer(&unknown, BOB)), Err(Error::Refused(Refusal::Missing { id: unknown.id })));
    assert!(net.took < TIMEOUT / 4);
    assert_eq!(net.driver.running(), 0);
}

#[test]
fn thousands_of_operations_share_two_round_trips_and_leave_nothing_behind() {
    let mut net = Net::new();
    for number in 0..2000 {
        let payment = transfer(&net.coin(number), BOB);
        net.start(Operation::Execute(payment));
    }

    net.step();
    net.step();

    assert_eq!(std::iter::from_fn(|| net.driver.poll_finished()).filter(|(_, result)| result.is_ok()).count(), 2000);
    assert_eq!((net.driver.running(), net.driver.poll_timeout()), (0, None));
}
