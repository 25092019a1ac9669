//! A change to a snapshot here breaks stored chains or peers: it needs a new format number.

use crate::{fixture::*, ledger::*, policy_text::parse};
use cuttlefish_crypto::{
    Epoch, Verifier,
    encoding::{decode, encode},
};
use cuttlefish_protocol::{
    execution::Action,
    policy::Policy,
    wire::{Answer, Frame, ObjectReport, Order, Proof, Query, Request, Response},
    *,
};
use proptest::{collection::vec, prelude::*, sample::Index};
use std::sync::LazyLock;

fn policy() -> Policy {
    let text = format!(
        "or(and(key(bob), before(2027-01-01), object({0})), 3 of (2 * key(alice), after(2027-01-01), event({0})))",
        id(1)
    );
    parse(&text).unwrap().with_nonces(&[1; 32])
}

fn payment() -> Transaction {
    Ledger::new().transaction(&[], vec![split(GAS, 5), transfer(Argument::Created(0), 2), emit(GAS)], BUDGET)
}

fn effects() -> Effects {
    Ledger::new().apply(Action::User(payment())).effects
}

fn receipt() -> Receipt {
    let spend = Spend { key: reference(1), transaction: payment().digest(), effects: effects().digest() };
    let request = unlock_of(&[1]).digest();
    Receipt { request, outcome: UnlockOutcome::Executed, spends: vec![spend], no_op: None, fee: Amount(20) }
}

fn frames(validators: &Validators) -> Vec<(&'static str, Frame)> {
    let mut signed = SignedTransaction::new(payment(), [&key(1)]);
    signed.witness.policies.push(policy());
    let certificate = validators.certify(spending(&[1]), &[0, 1, 2]);
    let request = unlock_of(&[1]);
    let unlock_vote = |voter| validators.unlock_vote(voter, &request, std::slice::from_ref(&certificate));
    let mut witness = Witness::default();
    witness.sign(&key(1), request.digest().0);
    let unlock =
        SignedUnlock { request: request.clone(), witness, replacement_witness: Witness::default(), attached: vec![] };
    let vote = validators.vote(0, Statement::Effects(effects().digest()));
    let tree = Fact::tree(&[Fact::Effects(effects().digest()), Fact::Receipt(receipt().digest())]);
    let inclusion = Inclusion { checkpoint: validators.checkpoint(tree.root(), None, &[0, 1, 2]), path: tree.path(1) };
    let report = ObjectReport { object: genesis().objects().nth(1), settled: true, holds: Vec::new() };
    let ask = |request| Frame::Requests(vec![(1, request)]);
    let answer = |response| Frame::Responses(vec![(1, response)]);
    vec![
        ("transaction", ask(Request::Transaction(signed))),
        ("certificate", ask(Request::Certificate(certificate.clone()))),
        ("unlock", ask(Request::Unlock(Box::new(unlock)))),
        (
            "unlock certificate",
            ask(Request::UnlockCertificate(UnlockCertificate::new(request.clone(), (0..3).map(unlock_vote)))),
        ),
        ("query", ask(Request::Query(Query::Object(id(1))))),
        ("order", ask(Request::Operator(Order::EndEpoch(Epoch(3))))),
        ("unlock vote", answer(Response::UnlockVote(unlock_vote(0)))),
        (
            "effects",
            answer(Response::Effects {
                effects: effects(),
                proof: Proof::Vote { epoch: Epoch(0), vote },
                ordered: false,
            }),
        ),
        (
            "receipt",
            answer(Response::Receipt {
                receipt: receipt(),
                proof: Proof::Checkpoint(Box::new(inclusion)),
                effects: vec![],
            }),
        ),
        ("object", answer(Response::Answer(Answer::Object(report)))),
        ("refusal", answer(Refusal::Spent { key: reference(1), by: None, settled: true }.into())),
    ]
}

#[test]
fn wire() {
    for validators in SCHEMES.map(Validators::four) {
        let mut listing = String::new();
        for (name, frame) in frames(&validators) {
            let bytes = encode_sharing_signatures(&frame);
            assert_eq!(Frame::decode(&bytes), Ok(frame));
            listing += &format!("{name}\n");
            listing.extend(bytes.chunks(56).map(|line| format!("  {}\n", hex::encode(line))));
        }
        insta::assert_snapshot!(format!("wire_{}", validators.committee.scheme()), listing);
    }
}

#[test]
fn names_and_activity() {
    use cuttlefish_protocol::wire::{Activity, ActivityItem, Named};
    let queries = [
        ("names", Query::Names(vec![Address([1; 32]), Address([2; 32])])),
        ("activity", Query::Activity { account: Address([3; 32]), before: (4, 5), limit: 6 }),
    ];
    let kinds = [Named::Object, Named::Transaction, Named::Unlock, Named::Event, Named::Key];
    let item = ActivityItem {
        place: (3, 2),
        timestamp: cuttlefish_crypto::Timestamp(7),
        action: Action::User(payment()),
        effects: effects(),
    };
    let answers = [
        Answer::Names(kinds.into_iter().map(Some).chain([None]).collect()),
        Answer::Activity(Activity { items: vec![item], floor: (1, u64::MAX), keeps_older: true }),
    ];

    let mut listing = String::new();
    for ((name, query), answer) in queries.into_iter().zip(answers) {
        assert_eq!(query.since(), 2);
        assert_eq!(
            (decode(&encode(&query)).ok(), decode(&encode(&answer)).ok()),
            (Some(query.clone()), Some(answer.clone()))
        );
        listing += &format!("{name}\n{}\n{}\n", hex::encode(encode(&query)), hex::encode(encode(&answer)));
    }
    insta::assert_snapshot!(listing);
}

#[test]
fn genesis_file() {
    insta::assert_snapshot!(genesis().to_toml().unwrap());
}

#[test]
fn digests() {
    let mut state = StateAccumulator::empty(Amount::ZERO);
    genesis().objects().for_each(|object| state.add_object(&object));
    state.add_event(&effects().events[0].key());
    let no_op = NoOp { request: unlock_of(&[1]).digest(), keys: vec![reference(1)], gas: id(1) };
    let digests = [
        ("chain", genesis().chain().0),
        ("account", account(1).0),
        ("parent", Address::of_parent(id(1)).0),
        ("policy", policy().root().0),
        ("object", payment().gas_coin().digest.0),
        ("transaction", payment().digest().0),
        ("created id", ObjectId::created_by(&payment().digest(), 0).0),
        ("effects", effects().digest().0),
        ("event", effects().events[0].key().0),
        ("unlock", unlock_of(&[1]).digest().0),
        ("no-op", no_op.digest().0),
        ("receipt", receipt().digest().0),
        ("state", state.summary().digest.0),
    ];
    insta::assert_snapshot!(digests.map(|(name, digest)| format!("{name:12}{}\n", hex::encode(digest))).concat());
}

/// A variant's position is in digests and stores, so these lists only ever grow at the end.
#[test]
fn variants() {
    fn of<T: serde::de::DeserializeOwned>() -> String {
        let error = toml::Value::from("?").try_into::<T>().err().expect("no variant has that name").to_string();
        let names: Vec<_> = error.split('`').skip(3).step_by(2).collect();
        format!("{}: {}\n", std::any::type_name::<T>().rsplit("::").next().unwrap(), names.join(" "))
    }
    use execution::{Measure, ModuleFault, Output, Trap};
    let ledger =
        [of::<Command>, of::<Contents>, of::<Abort>, of::<Trap>, of::<ModuleFault>, of::<Measure>, of::<Output>];
    let wire = [of::<Request>, of::<Response>, of::<Query>, of::<Answer>, of::<Refusal>];
    let lists: Vec<_> = ledger.into_iter().chain(wire).map(|list| list()).collect();

    let released = include_str!("snapshots/protocol__encodings__variants.snap").lines().skip(4);
    assert_eq!(released.clone().count(), lists.len());
    for (released, today) in released.zip(&lists) {
        let (released, today): (Vec<_>, Vec<_>) = (released.split(' ').collect(), today.split_whitespace().collect());
        assert!(today.starts_with(&released), "{today:?} no longer begins with {released:?}");
    }
}

#[test]
fn a_vote_with_several_ed25519_signatures_does_not_decode() {
    let vote = |signatures: usize| {
        let (sides, siblings, here, signers, scheme) = (0u32, Vec::<u8>::new(), 0u8, vec![0b11u8], 0u8);
        decode::<Vote>(&encode(&(sides, siblings, here, signers, scheme, vec![vec![7u8; 64]; signatures])))
    };
    assert!(vote(1).is_ok());
    assert_eq!(vote(2).unwrap_err().0, "a vote holds more than one signature");
}

static SAMPLES: LazyLock<(Validators, Vec<Vec<u8>>)> = LazyLock::new(|| {
    let validators = Validators::four(SCHEMES[0]);
    let samples = frames(&validators).iter().map(|(_, frame)| encode(frame)).collect();
    (validators, samples)
});

proptest! {
    #![proptest_config(seeded(2048))]

    #[test]
    fn a_damaged_frame_is_refused_or_canonical_and_never_panics(
        sample in any::<Index>(),
        damage in vec((any::<Index>(), prop_oneof![0..4u8, any::<u8>()]), 1..4),
        cut in proptest::option::weighted(0.1, any::<Index>()),
    ) {
        let (validators, samples) = &*SAMPLES;
        let mut bytes = sample.get(samples).clone();
        for (place, byte) in damage {
            *place.get_mut(&mut bytes) = byte;
        }
        bytes.truncate(cut.map_or(usize::MAX, |cut| cut.index(bytes.len())));
        if let Ok(frame) = decode::<Frame>(&bytes) {
            prop_assert_eq!(encode(&frame), bytes.clone());
        }
        if let Ok(Frame::Requests(mut requests)) = Frame::decode(&bytes) {
            match requests.pop().map(|(_, request)| request) {
                Some(Request::Transaction(signed)) => {
                    let digest = signed.transaction.digest();
                    let holds = checker().transactions(vec![signed]).remove(0).is_ok();
                    prop_assert!(!holds || digest == payment().digest());
                }
                Some(Request::Certificate(certificate)) => {
                    let verified = certificate.verify(&validators.committee, &Verifier::new());
                    prop_assert!(verified.is_err() || verified.unwrap().transaction == spending(&[1]));
                }
                Some(Request::UnlockCertificate(certificate)) => {
                    let verified = certificate.verify(&validators.committee, &Verifier::new());
                    prop_assert!(verified.is_err() || verified.unwrap().request == unlock_of(&[1]));
                }
                _ => {}
            }
        }
    }
}
