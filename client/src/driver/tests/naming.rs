//! A read names a validator that lied to it, and never one that is only ahead or behind.

use super::*;
use cuttlefish_protocol::{Contents, Object, ObjectData, Version, wire::ObjectReport};

fn named(net: &mut Net) -> Vec<usize> {
    std::iter::from_fn(|| net.driver.poll_lie()).map(|lie| lie.validator.index.into()).collect()
}

fn list(net: &mut Net) {
    net.run(Operation::Owned { holder: ALICE, after: None }).unwrap();
}

fn inflated(coin: &Object) -> ObjectData {
    ObjectData { contents: Contents::Coin(Amount(9999)), ..ObjectData::clone(coin) }
}

#[test]
fn a_forged_object_names_its_reporter_once() {
    let later: fn(&Object) -> ObjectData = |coin| ObjectData { version: Version(2), ..inflated(coin) };
    let rival: fn(&Object) -> ObjectData = |coin| ObjectData { producer: TxDigest([9; 32]), ..inflated(coin) };
    for forge in [later, rival] {
        let mut net = Net::new();
        let coin = net.coin(0);
        net.models[Z].objects.insert(coin.id, Object::new(forge(&coin)));

        (0..2).for_each(|_| assert_eq!(net.read(coin.id), Ok(Some(coin.clone()))));

        assert_eq!(named(&mut net), [Z]);
    }
}

#[test]
fn a_forged_or_malformed_listing_names_its_author() {
    for is_malformed in [false, true] {
        let mut net = Net::new();
        let real = net.coin(0);
        let objects = vec![if is_malformed { coin(0, 1, BOB) } else { Object::new(inflated(&real)) }];
        net.script(Z, move |_, _| Some(Response::Answer(Answer::Owned { objects: objects.clone(), more: None })));

        list(&mut net);

        assert_eq!(named(&mut net), [Z]);
    }
}

#[test]
fn a_forged_signature_on_effects_names_its_sender() {
    let mut net = Net::new();
    net.script(Z, |model, request| match model.answer(request)? {
        Response::Effects { mut effects, proof, ordered } => {
            effects.fee = Amount(9999);
            Some(Response::Effects { effects, proof, ordered })
        }
        other => Some(other),
    });
    let payment = transfer(&net.coin(0), BOB);

    net.execute(&payment).unwrap();

    assert_eq!(named(&mut net), [Z]);
}

#[test]
fn a_false_end_of_an_epoch_names_its_author() {
    let mut net = Net::new();
    net.end_epoch(None);
    net.models[Z].epoch_ends[0].0.checkpoint.transactions += 1;

    net.run(Operation::Follow).unwrap();

    assert_eq!(named(&mut net), [Z]);
}

#[test]
fn a_validator_that_is_behind_ahead_or_about_to_undo_a_write_is_not_named() {
    let written = |version, producer| {
        let (version, producer) = (Version(version), TxDigest([producer; 32]));
        Some(Object::new(ObjectData { version, producer, ..ObjectData::clone(&coin(0, 1, ALICE)) }))
    };
    let real = written(2, 2).unwrap();
    for (object, settled) in [(None, true), (written(1, 1), true), (written(3, 3), true), (written(2, 9), false)] {
        let mut net = Net::new();
        net.models.iter_mut().for_each(|model| drop(model.objects.insert(real.id, real.clone())));
        net.script(Z, move |model, request| match request {
            Request::Read { read: Read::Object(_), .. } => {
                Some(Response::Answer(Answer::Object(ObjectReport { object: object.clone(), settled, holds: vec![] })))
            }
            Request::Read { .. } => {
                Some(Response::Answer(Answer::Owned { objects: Vec::from_iter(object.clone()), more: None }))
            }
            request => model.answer(request),
        });

        assert_eq!(net.read(real.id), Ok(Some(real.clone())));
        list(&mut net);

        assert_eq!(named(&mut net), [0; 0]);
    }
}
