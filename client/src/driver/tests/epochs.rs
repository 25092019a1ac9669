use super::*;
use crate::Committees;

fn asks_for_epoch_ends(request: &Request) -> bool {
    matches!(request, Request::Query(Query::EpochEnds { .. }))
}

#[test]
fn a_certificate_caught_by_an_epoch_change_is_voted_on_again() {
    let mut net = Net::new();
    let payment = transfer(&net.coin(0), BOB);
    net.start(Operation::Execute(payment));
    net.step();

    net.end_epoch(None);
    let done = net.finalized().unwrap();

    assert_eq!((done.certificate.unwrap().epoch, done.proof.epoch()), (Epoch(1), Epoch(1)));
    assert!(net.took < SECOND / 10);
}

#[test]
fn a_past_epochs_outcome_comes_with_its_checkpoint_and_a_forged_one_is_ignored() {
    let mut net = Net::new();
    let payment = transfer(&net.coin(0), BOB);
    let first = net.execute(&payment).unwrap();
    net.end_epoch(Some(roster([(0, 1), (1, 1), (2, 1), (3, 1), (4, 1)])));
    net.script(Z, |model, request| {
        let mut response = model.answer(request)?;
        if let Response::Effects { effects, .. } = &mut response {
            effects.fee = Amount(1);
        }
        Some(response)
    });
    net.run(Operation::Follow).unwrap();
    net.silence(4);

    net.start(Operation::Finish(first.certificate.unwrap()));
    let again = net.finalized().unwrap();

    assert_eq!(again.effects, first.effects);
    assert!(matches!(again.proof, Finality::Checkpoint(_)));
}

#[test]
fn a_bare_certificate_that_missed_its_epoch_says_so() {
    let mut net = Net::new();
    let payment = transfer(&net.coin(0), BOB);
    let untouched = net.models.clone();
    let certificate = net.execute(&payment).unwrap().certificate.unwrap();
    net.models = untouched;
    net.end_epoch(None);

    assert_eq!(net.run(Operation::Finish(certificate)).err(), Some(Error::EpochEnded { current: Epoch(1) }));
}

#[test]
fn a_seed_leads_to_a_committee_that_shares_no_member_with_genesis() {
    let mut net = Net::new();
    let payment = transfer(&net.coin(0), BOB);
    let successors = roster((4..8).map(|seed| (seed, 1)));
    [None, None, Some(successors.clone()), None, None].into_iter().for_each(|next| net.end_epoch(next));
    (0..4).for_each(|validator| net.kill(validator));
    net.driver.add_seed(net.models[5].signer.key());

    assert_eq!(net.execute(&payment).unwrap().proof.epoch(), Epoch(5));
    assert!(net.driver.validators().all(|key| successors.members().iter().any(|member| member.key == key)));
}

#[test]
fn a_liars_claim_to_a_later_epoch_buys_few_requests_and_moves_nothing() {
    let mut net = Net::new();
    let honest = net.models.clone();
    net.end_epoch(None);
    let mut forged = net.models[A].epoch_ends[0].0.clone();
    forged.checkpoint.next_committee = Some(roster([(3, 1)]));
    net.models = honest;
    net.script(Z, move |_, request| match request {
        Request::Query(_) => Some(Response::Answer(Answer::EpochEnds(vec![forged.clone()]))),
        _ => Some(Refusal::WrongEpoch { current: Epoch(u64::MAX) }.into()),
    });
    net.silence(C);
    for number in 0..20 {
        let payment = transfer(&net.coin(number), BOB);
        net.start(Operation::Execute(payment));
    }

    net.finish().unwrap_err();

    assert_eq!(net.driver.committees().current().epoch(), Epoch(0));
    assert!(net.count(Z, asks_for_epoch_ends) <= TIMEOUT.as_secs() as usize + 10);
    assert_eq!(net.count(A, asks_for_epoch_ends), 1);
}

#[test]
fn a_read_does_not_trust_validators_that_have_left() {
    let mut net = Net::new();
    let id = net.coin(0).id;
    net.end_epoch(Some(roster((4..8).map(|seed| (seed, 1)))));
    let newer = coin(0, 5, BOB);
    net.models[4..].iter_mut().for_each(|model| drop(model.objects.insert(id, newer.clone())));
    for validator in 0..4 {
        let mut is_first = true;
        net.script(validator, move |model, request| {
            let is_lost = asks_for_epoch_ends(&request) && std::mem::take(&mut is_first);
            model.answer(request).filter(|_| !is_lost)
        });
    }

    assert_eq!(net.read(id), Ok(Some(newer)));
}

#[test]
fn saved_committees_hold_only_the_changes_and_are_checked_on_loading() {
    let mut net = Net::new();
    let (first, verifier) = (net.models[A].committee.clone(), Verifier::ideal());
    let second = roster([(0, 2), (1, 1), (2, 1), (3, 1)]);
    [None, Some(second.clone()), None, None, None].into_iter().for_each(|next| net.end_epoch(next));
    net.run(Operation::Follow).unwrap();
    let mut bytes = net.driver.committees().to_bytes();

    let loaded = Committees::from_bytes(first.clone(), &bytes, &verifier).unwrap();

    assert_eq!((loaded.current().epoch(), loaded.changes_before(Epoch(5)).len()), (Epoch(5), 1));
    assert_eq!(loaded.of(Epoch(1)).unwrap().roster(), first.roster());
    assert_eq!(loaded.of(Epoch(2)).unwrap().roster(), &second);
    assert!(loaded.of(Epoch(6)).is_none());
    *bytes.last_mut().unwrap() ^= 1;
    assert!(Committees::from_bytes(first, &bytes, &verifier).is_none());
}
