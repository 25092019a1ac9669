//! Which rules an epoch runs, and what may go down a link of which version.

use crate::fixture::*;
use cuttlefish_protocol::{
    Genesis, Refusal,
    rules::{Rules, UnknownRules, signal},
    wire::{Query, Request, Response, WIRE_FORMAT},
};

fn in_force(at_genesis: u32, signalled: &[u32]) -> Result<u32, UnknownRules> {
    let has_settled = |key: &_| signalled.iter().any(|number| signal(*number).key() == *key);
    Rules::in_force(at_genesis, has_settled).map(|rules| rules.number)
}

#[test]
fn signals_raise_the_rules_one_number_at_a_time() {
    assert_eq!(in_force(1, &[]), Ok(1));
    assert_eq!(in_force(1, &[2]), Ok(2));
    assert_eq!(in_force(1, &[0, 1, 3, 9]), Ok(1));
    assert_eq!(in_force(2, &[1, 2]), Ok(2));
}

#[test]
fn unknown_rules_are_an_error_that_names_them_and_this_release() {
    let next = Rules::NEWEST.number + 1;
    assert_eq!(in_force(1, &Vec::from_iter(2..=next)), Err(UnknownRules(next)));
    assert_eq!(in_force(next, &[]), Err(UnknownRules(next)));

    let text = UnknownRules(next).to_string();
    assert!(text.contains(&format!("knows rules {next}")) && text.contains(env!("CARGO_PKG_VERSION")), "{text}");
}

#[test]
fn a_genesis_names_its_rules_in_the_released_format_and_at_no_cost() {
    let old = genesis();
    let new = old.clone().starting_on_rules(2);

    assert_eq!((old.first_rules(), new.first_rules()), (1, 2));
    assert_eq!((new.format, new.supply(), new.objects().count()), (1, old.supply(), old.objects().count()));
    assert_ne!(new.chain(), old.chain());
    assert_eq!(Genesis::from_file_bytes(new.to_toml().unwrap().as_bytes()).unwrap().first_rules(), 2);
    assert_eq!(new.starting_on_rules(1), old);
}

#[test]
fn the_signal_and_the_mark_in_genesis_are_pinned() {
    let mark = genesis().starting_on_rules(2).allocations.pop().unwrap();
    insta::assert_snapshot!(format!("signal for rules 2: {}\nmark: {}", signal(2).key(), mark.owner));
}

#[test]
fn a_link_of_wire_1_carries_nothing_newer() {
    assert_eq!((Request::Query(Query::Status).since(), Request::Query(Query::Rules).since()), (1, 2));

    let new = Response::from(Refusal::Unsupported { wire: 1 });
    assert!(matches!(new.stand_in(1), Some(Response::Refused(Refusal::Invalid(_)))));
    assert_eq!((new.stand_in(WIRE_FORMAT), Response::Done.stand_in(1)), (None, None));
}

#[test]
fn reads_that_name_their_epoch_are_pinned() {
    use cuttlefish_protocol::{Address, ObjectId, TxDigest, UnlockDigest, wire::Read};
    let reads = [
        Read::Object(ObjectId([1; 32])),
        Read::Owned { holder: Address([2; 32]), after: None },
        Read::Outcome(TxDigest([3; 32])),
        Read::Receipt(UnlockDigest([4; 32])),
    ];
    let requests = reads.map(|read| Request::Read { epoch: cuttlefish_crypto::Epoch(7), read });

    assert!(requests.iter().all(|request| request.since() == 2));
    assert!(reads.iter().all(|read| read.without_epoch().since() == 1));
    insta::assert_snapshot!(
        requests.map(|request| hex::encode(cuttlefish_crypto::encoding::encode(&request))).join("\n")
    );
}
