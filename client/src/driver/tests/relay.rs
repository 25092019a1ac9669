use super::*;
use cuttlefish_protocol::{Certificate, Quorum, SignedTransaction};

fn is_relayed(request: &Request) -> bool {
    request.is_relayed()
}

fn quorum_on(net: &Net, digest: TxDigest) -> Quorum {
    let votes = [A, B, C].map(|voter| net.models[voter].vote(Statement::Transaction(digest)));
    Quorum::new(votes.into(), &net.models[A].committee)
}

/// Answers as if its peers' votes had come, and shows the client `shown`.
fn relaying(votes: Quorum, shown: Quorum) -> impl FnMut(&mut Model, Request) -> Option<Response> {
    move |model, request| {
        let Request::RelayedTransaction(signed) = request else { return model.answer(request) };
        let certificate = Certificate { epoch: Epoch(0), transaction: signed.transaction, votes: votes.clone() };
        let Response::Effects { effects, proof, ordered } = model.answer(Request::Certificate(certificate))? else {
            panic!("it did not run")
        };
        Some(Response::Certified { effects, proof, ordered, votes: shown.clone() })
    }
}

fn falling_back(model: &mut Model, request: Request) -> Option<Response> {
    model.answer(request.without_relay())
}

fn too_old(model: &mut Model, request: Request) -> Option<Response> {
    if request.is_relayed() { Some(Refusal::Unsupported { wire: 1 }.into()) } else { model.answer(request) }
}

fn relaying_net() -> (Net, SignedTransaction) {
    let mut net = Net::new();
    net.driver.set_relay(true);
    let payment = transfer(&net.coin(0), BOB);
    let votes = quorum_on(&net, payment.transaction.digest());
    [A, B, C, Z].into_iter().for_each(|validator| net.script(validator, relaying(votes.clone(), votes.clone())));
    (net, payment)
}

#[test]
fn a_payment_is_one_request_to_each_and_gives_a_certificate_whatever_one_validator_does() {
    for vice in 0..4 {
        let (mut net, payment) = relaying_net();
        let (real, forged) = (quorum_on(&net, payment.transaction.digest()), quorum_on(&net, TxDigest([9; 32])));
        match vice {
            0 => net.silence(Z),
            1 => net.script(Z, relaying(real, forged)),
            2 => net.script(Z, falling_back),
            _ => net.script(Z, too_old),
        }

        let done = net.execute(&payment).unwrap();

        let sent = [net.count(A, is_relayed), net.count(A, is_transaction), net.count(A, is_certificate)];
        assert_eq!((net.took.as_millis(), done.path, sent), (2, Path::Fast, [1, 0, 0]), "vice {vice}");
        done.certificate.unwrap().verify(&net.models[A].committee, &Verifier::ideal()).unwrap();
    }
}

#[test]
fn a_quorum_of_votes_is_carried_on_as_without_relay() {
    let (mut net, payment) = relaying_net();
    [A, B, C].into_iter().for_each(|validator| net.script(validator, falling_back));
    net.silence(Z);

    net.execute(&payment).unwrap();

    assert_eq!((net.took.as_millis(), net.count(A, is_certificate)), (4, 1));
}

#[test]
fn one_validators_certificate_goes_to_those_who_made_none() {
    let (mut net, payment) = relaying_net();
    net.script(B, falling_back);
    net.script(C, refusing_at_first(1, Refusal::Busy { retry_after_ms: 20 }));
    net.silence(Z);

    net.execute(&payment).unwrap();

    assert_eq!([A, B, C].map(|validator| net.count(validator, is_certificate)), [0, 1, 1]);
    assert!(net.took < SECOND / 10);
}

#[test]
fn nobody_is_asked_to_relay_once_too_few_can() {
    let (mut net, payment) = relaying_net();
    // They would wait for votes that never come.
    let waiting = |model: &mut Model, request: Request| model.answer(Some(request).filter(|it| !it.is_relayed())?);
    [A, B].into_iter().for_each(|validator| net.script(validator, waiting));
    [C, Z].into_iter().for_each(|validator| net.script(validator, too_old));

    net.execute(&payment).unwrap();
    assert!(net.took < SECOND / 10);
    let second = transfer(&net.coin(1), BOB);
    net.execute(&second).unwrap();

    assert_eq!([A, Z].map(|validator| net.count(validator, is_relayed)), [1, 1]);
}
