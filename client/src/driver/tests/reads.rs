use super::*;
use cuttlefish_protocol::{Address, Object};

fn owned(net: &mut Net, holder: Address) -> Vec<Object> {
    let (mut objects, mut after) = (Vec::new(), None);
    loop {
        let Ok(Output::Page(page)) = net.run(Operation::Owned { holder, after }) else { panic!("no page") };
        objects.extend(page.objects);
        after = page.next;
        if after.is_none() {
            return objects;
        }
    }
}

#[test]
fn a_read_sees_a_final_write_though_one_validator_lags_and_another_hides_it() {
    let mut net = Net::new();
    let old = net.coin(0);
    net.silence(C);
    net.execute(&transfer(&old, BOB)).unwrap();
    net.revive(C);
    net.models[Z].objects.insert(old.id, old.clone());

    assert_eq!(net.read(old.id).unwrap().unwrap().holder(), Some(BOB));
}

#[test]
fn a_read_waits_rather_than_believe_a_lagger_and_a_liar() {
    let mut net = Net::new();
    let old = net.coin(0);
    [A, B].into_iter().for_each(|validator| drop(net.models[validator].objects.insert(old.id, coin(0, 2, BOB))));
    net.silence(A);

    assert!(matches!(net.read(old.id), Err(Error::TimedOut { .. })));
}

#[test]
fn a_minority_can_neither_forge_nor_hide_an_object() {
    let mut net = Net::new();
    let (real, hidden, invented) = (net.coin(0), net.coin(1), coin(2, 1, ALICE));
    let liar = &mut net.models[Z].objects;
    liar.extend([(real.id, coin(0, 99, CAROL)), (invented.id, invented.clone())]);
    liar.remove(&hidden.id);

    assert_eq!(net.read(real.id), Ok(Some(real)));
    assert_eq!(net.read(hidden.id), Ok(Some(hidden)));
    assert_eq!(net.read(invented.id), Ok(None));
}

#[test]
fn an_object_that_never_stands_still_can_be_read() {
    let mut net = Net::new();
    for (validator, lead) in [(A, 0), (B, 1), (C, 2)] {
        let mut version = lead;
        net.script(validator, move |model, request| {
            version += u64::from(matches!(request, Request::Read { read: Read::Object(_), .. }));
            model.objects.insert(coin(0, 1, ALICE).id, coin(0, version, ALICE));
            model.answer(request)
        });
    }
    net.silence(Z);

    assert!(net.read(coin(0, 1, ALICE).id).unwrap().unwrap().version.0 >= 2);
    assert!(net.took < SECOND);
}

#[test]
fn a_listing_is_right_across_pages_with_a_lagger_and_a_liar() {
    let mut net = Net::new();
    let coins: Vec<_> = (0..10).map(|number| net.coin(number)).collect();
    net.silence(C);
    net.execute(&transfer(&coins[0], ALICE)).unwrap();
    net.revive(C);
    let liar = &mut net.models[Z].objects;
    liar.remove(&coins[1].id);
    liar.extend([coins[0].clone(), coin(20, 1, ALICE), coin(21, 1, ALICE)].map(|object| (object.id, object)));

    assert_eq!(owned(&mut net, ALICE), Vec::from_iter(net.models[A].objects.values().cloned()));
    assert_eq!(owned(&mut net, BOB), []);
}

#[test]
fn asking_a_quorum_does_not_wait_for_a_silent_member_as_asking_everyone_does() {
    let (mut net, request) = (Net::new(), Request::Query(Query::Status));
    net.silence(Z);
    net.run(Operation::Ask { validator: None, request: request.clone() }).unwrap();
    assert_eq!(net.took, TIMEOUT);

    let Ok(Output::Responses(responses)) = net.run(Operation::AskQuorum(request)) else { panic!("no responses") };

    assert_eq!(Vec::from_iter(responses.iter().map(|(_, response)| response.is_ok())), [true, true, true, false]);
    assert!(net.took < SECOND / 10);
}

#[test]
fn asking_everyone_gives_refusals_as_they_are_and_does_not_wait_long_for_the_dead() {
    let mut net = Net::new();
    net.script(B, refusing_at_first(2, Refusal::Busy { retry_after_ms: 1 }));
    [C, Z].into_iter().for_each(|validator| net.kill(validator));

    let asked = net.run(Operation::Ask { validator: None, request: Request::Outcome(TxDigest([9; 32])) });

    let Ok(Output::Responses(responses)) = asked else { panic!("no responses") };
    let responses: Vec<_> = responses.into_iter().map(|(_, response)| response.ok()).collect();
    assert_eq!(responses, [Some(Refusal::Unknown.into()), Some(Refusal::Unknown.into()), None, None]);
    assert!(net.took < TIMEOUT / 4);
}
