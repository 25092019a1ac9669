//! Reads with a validator that lies about its epoch or its pace, and payments with one that does not sign.

use super::*;
use crate::ErrorCode;
use cuttlefish_protocol::{Object, ObjectData, ObjectId};

/// Takes C's seat, or B's, in a new committee.
const D: usize = 4;

fn low_id(number: u64) -> ObjectId {
    let mut id = [0; 32];
    id[24..].copy_from_slice(&number.to_be_bytes());
    ObjectId(id)
}

/// Answers a read as if it were in whatever epoch it is asked about, and hides the ends of epochs.
fn in_any_epoch(model: &mut Model, request: Request) -> Option<Response> {
    match request {
        Request::Read { read, .. } => model.answer(read.without_epoch()),
        Request::Query(Query::EpochEnds { .. }) => Some(Response::Answer(Answer::EpochEnds(Vec::new()))),
        request => model.answer(request),
    }
}

fn of_wire_1(model: &mut Model, request: Request) -> Option<Response> {
    if request.since() > 1 { Some(Refusal::Unsupported { wire: 1 }.into()) } else { model.answer(request) }
}

/// Runs a test with validators of today, and with those of the first release.
fn on_each_wire(test: impl Fn(Net)) {
    test(Net::new());
    let mut net = Net::new();
    for validator in 0..net.models.len() {
        net.script(validator, of_wire_1);
    }
    test(net);
}

fn first_page(net: &mut Net) -> Result<Vec<Object>, Error> {
    let Output::Page(page) = net.run(Operation::Owned { holder: ALICE, after: None })? else { panic!("not a page") };
    Ok(page.objects)
}

#[test]
fn a_read_just_after_a_committee_change_sees_a_final_write() {
    on_each_wire(|mut net| {
        let old = net.coin(0);
        net.read(old.id).unwrap();

        // D takes C's seat. Another client's write is final at A, D and Z; B lags, C has left, and Z hides it.
        net.end_epoch(Some(roster([(0, 1), (1, 1), (4, 1), (3, 1)])));
        let newer = coin(0, 2, BOB);
        for validator in [A, D] {
            net.models[validator].objects.insert(old.id, newer.clone());
        }
        net.script(Z, in_any_epoch);

        assert_eq!(net.read(old.id), Ok(Some(newer)));
    });
}

#[test]
fn members_that_have_not_reached_the_epoch_cannot_hide_a_write_of_the_one_before() {
    on_each_wire(|mut net| {
        let old = net.coin(0);
        let behind = [B, D].map(|validator| (validator, net.models[validator].clone()));
        let payment = transfer(&old, BOB);
        for validator in [A, C] {
            net.models[validator].run(Action::User(payment.transaction.clone()));
        }
        net.end_epoch(Some(roster([(0, 1), (1, 1), (4, 1), (3, 1)])));
        net.run(Operation::Follow).unwrap();
        for (validator, model) in behind {
            net.models[validator] = model;
        }
        net.script(Z, in_any_epoch);
        net.silence(A);

        assert!(matches!(net.read(old.id), Err(Error::TimedOut { .. })));
        assert!(matches!(first_page(&mut net), Err(Error::TimedOut { .. })));
        assert!(matches!(net.run(Operation::Outcome(payment.transaction.digest())), Err(Error::TimedOut { .. })));
    });
}

#[test]
fn a_validator_that_lost_its_store_does_not_help_to_hide_a_write_that_it_signed() {
    on_each_wire(|mut net| {
        let old = net.coin(0);
        net.models[A].objects.insert(old.id, coin(0, 2, BOB));
        net.models[B].is_following = true;
        net.silence(A);

        assert!(matches!(net.read(old.id), Err(Error::TimedOut { .. })));
    });
}

#[test]
fn a_read_from_validators_of_the_first_release_takes_no_pause() {
    on_each_wire(|mut net| {
        let coin = net.coin(0);

        assert_eq!(net.read(coin.id), Ok(Some(coin)));
        assert!(net.took < Duration::from_millis(10), "{:?}", net.took);
        assert_eq!(net.run(Operation::Outcome(TxDigest([9; 32]))).err(), Some(Error::Unknown));
    });
}

/// Z's lie, given where the page starts.
fn list_with_c_slow(lie: fn(u64) -> Answer) {
    let mut net = Net::new();
    let mut coins = vec![net.coin(0), net.coin(1)];
    coins.sort_by_key(|coin| coin.id);
    net.script(Z, move |model, request| match request {
        Request::Read { read: Read::Owned { after, .. }, .. } => {
            Some(Response::Answer(lie(after.map_or(0, |id| u64::from_be_bytes(*id.0.last_chunk().unwrap())))))
        }
        request => model.answer(request),
    });
    // It hears only the second time that it is asked.
    let mut has_missed_one = false;
    net.script(C, move |model, request| {
        if matches!(request, Request::Read { read: Read::Owned { .. }, .. }) && !has_missed_one {
            has_missed_one = true;
            return None;
        }
        model.answer(request)
    });

    let Ok(Output::Page(page)) = net.run(Operation::Owned { holder: ALICE, after: None }) else { panic!("no page") };

    assert_eq!((page.objects, page.next), (coins, None));
}

#[test]
fn a_liar_that_lists_a_sliver_does_not_shorten_the_page() {
    list_with_c_slow(|after| Answer::Owned { objects: Vec::new(), more: Some(low_id(after + 1)) });
}

#[test]
fn a_liar_that_fills_a_sliver_with_invented_objects_does_not_shorten_the_page() {
    fn invented(after: u64) -> Vec<Object> {
        let template = ObjectData::clone(&coin(0, 1, ALICE));
        (1..=600).map(|number| Object::new(ObjectData { id: low_id(after + number), ..template.clone() })).collect()
    }
    list_with_c_slow(|after| Answer::Owned { objects: invented(after), more: Some(low_id(after + 600)) });
    list_with_c_slow(|after| Answer::Owned { objects: invented(after), more: None });
}

#[test]
fn honest_pages_that_end_a_little_apart_need_no_fourth_validator() {
    let mut net = Net::new();
    let mut coins: Vec<_> = (0..10).map(|number| net.coin(number)).collect();
    coins.sort_by_key(|coin| coin.id);
    // C lists an object that the others have seen leave, until it is asked about that one.
    let gone = Object::new(ObjectData { id: low_id(1), ..ObjectData::clone(&coins[0]) });
    net.models[C].objects.insert(gone.id, gone.clone());
    net.script(C, move |model, request| {
        if matches!(request, Request::Read { read: Read::Object(_), .. }) {
            model.objects.remove(&gone.id);
        }
        model.answer(request)
    });
    net.kill(Z);

    assert_eq!(first_page(&mut net), Ok(coins[..2].to_vec()));
    assert!(net.took < SECOND / 10);
}

#[test]
fn a_payment_that_needs_a_validator_which_does_not_sign_ends_soon_with_no_quorum() {
    let mut net = Net::new();
    let coin = net.coin(0);
    net.models[B].is_following = true;
    net.execute(&transfer(&coin, BOB)).unwrap();

    let coin = net.coin(1);
    net.kill(C);
    let error = net.execute(&transfer(&coin, BOB)).unwrap_err();

    assert_eq!(error.code(), ErrorCode::NoQuorum);
    assert_eq!(
        error.to_string(),
        "no quorum is reachable: no connection to validator 2 (host-2:1); not signing in this epoch: validator 1 (host-1:1)"
    );
    assert!(net.took < 5 * SECOND);
}

#[test]
fn a_validator_that_is_catching_up_with_the_epoch_is_waited_for() {
    let mut net = Net::new();
    let coin = net.coin(0);
    net.end_epoch(None);
    net.run(Operation::Follow).unwrap();
    net.kill(C);
    net.script(B, refusing_at_first(30, Refusal::NotSigning { current: Epoch(0) }));

    net.execute(&transfer(&coin, BOB)).unwrap();

    assert!(net.took > 5 * SECOND);
}
