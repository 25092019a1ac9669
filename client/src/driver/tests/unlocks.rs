use super::*;
use cuttlefish_protocol::{UnlockOutcome, UnlockVote};

#[test]
fn an_unlock_gives_the_receipt_and_the_keys_next_version() {
    let mut net = Net::new();
    let coin = net.coin(0);
    net.silence(Z);

    let unlocked = net.unlock(unlock_of(&coin, 0)).unwrap();

    assert_eq!((unlocked.receipt.outcome, net.took.as_millis()), (UnlockOutcome::Released, 4));
    assert_eq!(unlocked.output(&coin.id), Some(&net.models[A].objects[&coin.id].reference()));
}

#[test]
fn a_vote_that_lists_an_unrelated_certificate_is_discarded() {
    let mut net = Net::new();
    let (coin, other) = (net.coin(0), net.coin(1));
    let unrelated = net.execute(&transfer(&other, BOB)).unwrap().certificate.unwrap();
    net.script(Z, move |model, request| {
        let Request::Unlock(signed) = request else { return None };
        let vote =
            model.vote(Statement::Unlock { request: signed.request.digest(), admitted: vec![unrelated.digest()] });
        Some(Response::UnlockVote(UnlockVote { admitted: vec![unrelated.clone()], vote }))
    });

    net.unlock(unlock_of(&coin, 0)).unwrap();
}

#[test]
fn effects_that_do_not_match_the_receipt_are_fetched_instead() {
    let mut net = Net::new();
    let coin = net.coin(0);
    for validator in [A, B, C, Z] {
        net.script(validator, |model, request| {
            let mut response = model.answer(request)?;
            if let Response::Receipt { effects, .. } = &mut response {
                effects[0].fee = Amount(1);
            }
            Some(response)
        });
    }

    let unlocked = net.unlock(unlock_of(&coin, 0)).unwrap();

    assert_eq!(unlocked.effects, Vec::from_iter(net.models[A].effects.values().cloned()));
}

#[test]
fn too_early_is_waited_out_unless_it_outlasts_the_timeout() {
    let mut net = Net::new();
    let coin = net.coin(0);
    let too_early = |retry_after_ms| Refusal::TooEarly { id: coin.id, retry_after_ms };

    (0..4).for_each(|validator| net.script(validator, refusing(too_early(60_000))));
    assert_eq!(net.unlock(unlock_of(&coin, 0)), Err(Error::Refused(too_early(60_000))));
    assert!(net.took < SECOND);

    (0..3).for_each(|validator| net.script(validator, refusing_at_first(1, too_early(8000))));
    net.unlock(unlock_of(&coin, 0)).unwrap();
    assert_eq!(net.took.as_secs(), 8);
}

#[test]
fn a_spent_key_comes_back_with_what_spent_it() {
    let mut net = Net::new();
    let coin = net.coin(0);
    let payment = net.execute(&transfer(&coin, BOB)).unwrap();

    assert!(
        matches!(net.unlock(unlock_of(&coin, 0)), Err(Error::Superseded { by, .. }) if by.effects == payment.effects)
    );
}

#[test]
fn an_unlock_of_a_past_epoch_gives_its_receipt_or_asks_to_be_signed_again() {
    let mut net = Net::new();
    let (settled, unsent) = (net.coin(0), net.coin(1));
    let receipt = net.unlock(unlock_of(&settled, 0)).unwrap().receipt;
    net.end_epoch(None);

    assert_eq!(net.unlock(unlock_of(&unsent, 0)), Err(Error::EpochEnded { current: Epoch(1) }));
    assert_eq!(net.unlock(unlock_of(&settled, 0)).unwrap().receipt, receipt);
    net.unlock(unlock_of(&unsent, 1)).unwrap();
}
