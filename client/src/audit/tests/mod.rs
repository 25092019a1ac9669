//! Histories that a whole dishonest committee could certify, and claims that no real validator makes.
//! Tests with real validators cover the rest.

mod liars;
mod wrong_histories;

use super::{
    examination::Examination,
    history::{History, Source},
    patience::Patience,
    replay::Replay,
    state::Money,
    subject::Subject,
};
use crate::{Client, NetworkConfig, TransactionBuilder, Validator, config::tests::genesis};
use cuttlefish_crypto::{Digest, Epoch, Timestamp, ValidatorKeys, Verifier};
use cuttlefish_network::{Connection, Endpoint, Identity};
use cuttlefish_protocol::{
    Address, Amount, Checkpoint, CheckpointDigest, Contents, Currency, Entry, Genesis, Object, ObjectData, ObjectId,
    ObjectRef, Refusal, RegulatedCoin, StateAccumulator,
    wire::{Answer, Frame, Phase, Query, Request, Response, ValidatorStatus},
};
use tokio::sync::mpsc;

type Link = (Checkpoint, Vec<Entry>);

/// One checkpoint with one payment.
fn honest(genesis: &Genesis) -> Link {
    let objects: Vec<_> = genesis.objects().collect();
    let mut builder = TransactionBuilder::new(genesis.chain(), &objects[1]);
    builder.pay(builder.gas(), Amount(5), Address([2; 32]));
    let run = crate::dry_run(&builder.build().unwrap(), &objects).unwrap();
    let mut sum = StateAccumulator::empty(Amount::ZERO);
    objects.iter().for_each(|object| sum.add_object(object));
    sum.apply(&run);
    let checkpoint = Checkpoint {
        epoch: Epoch(0),
        sequence: 1,
        previous: CheckpointDigest(genesis.chain().0),
        timestamp: Timestamp(0),
        root: Digest::ZERO,
        transactions: 1,
        state: sum.summary(),
        next_committee: None,
    };
    (checkpoint, vec![run.entry()])
}

async fn mismatches(chains: Vec<Link>, wrong_state: Option<Vec<ObjectRef>>) -> Vec<String> {
    let genesis = genesis();
    let source = |(validator, link)| {
        let (sender, checkpoints) = mpsc::channel(1);
        sender.try_send(link).unwrap();
        Source {
            validator,
            checkpoints,
            patience: Patience::default(),
            wrong_state: wrong_state.clone().map(|stored| (0, stored)),
            count: 0,
        }
    };
    let mut sources: Vec<_> = Validator::all(&genesis.first_committee()).zip(chains).map(source).collect();
    let mut history = History::new(Some(Replay::from_genesis(&genesis)), genesis.first_rules());
    history.compare(&mut sources, &|_| {}).await;
    history.mismatches.iter().map(ToString::to_string).collect()
}

#[tokio::test]
async fn the_replay_catches_each_kind_of_false_history() {
    type Forgery = fn(&mut Link);
    let forgeries: [(Forgery, &str); 4] = [
        (|(checkpoint, _)| checkpoint.state.fees = Amount(1), "does not reach the state"),
        (|(checkpoint, _)| checkpoint.transactions = 2, "miscounts the transactions"),
        (
            |(checkpoint, entries)| (checkpoint.transactions, *entries) = (2, [&entries[..], entries].concat()),
            "cannot run",
        ),
        (
            |(_, entries)| {
                if let Entry::Transaction { effects, .. } = &mut entries[0] {
                    effects.fee = Amount(1);
                }
            },
            "has other effects",
        ),
    ];
    assert_eq!(mismatches(vec![honest(&genesis()); 2], None).await, [""; 0]);
    for (forge, expected) in forgeries {
        let mut link = honest(&genesis());
        forge(&mut link);
        let found = mismatches(vec![link], None).await;
        assert!(found.len() == 1 && found[0].contains(expected), "{found:?}");
    }
}

#[tokio::test]
async fn a_replay_that_is_cut_short_is_a_mismatch() {
    let mut after_a_gap = honest(&genesis());
    after_a_gap.0.sequence = 2;

    let found = mismatches(vec![after_a_gap], None).await;

    assert!(found.len() == 1 && found[0].contains("the replay stopped at checkpoint 0 of 2"), "{found:?}");
}

#[tokio::test]
async fn a_validator_that_holds_up_the_others_is_named_and_they_go_on() {
    let genesis = genesis();
    let [(_never_sends, slow), (sender, prompt)] = [(); 2].map(|()| mpsc::channel(1));
    sender.try_send(honest(&genesis)).unwrap();
    drop(sender);
    let source = |(validator, checkpoints)| Source {
        validator,
        checkpoints,
        patience: Patience::default(),
        wrong_state: None,
        count: 0,
    };
    let mut sources: Vec<_> = Validator::all(&genesis.first_committee()).zip([slow, prompt]).map(source).collect();
    let mut history = History::new(Some(Replay::from_genesis(&genesis)), genesis.first_rules());

    history.compare(&mut sources, &|_| {}).await;

    let found: Vec<_> = history.mismatches.iter().map(ToString::to_string).collect();
    assert_eq!(found, ["validator 0 (host-0:1): it gives its checkpoints too slowly to be audited"]);
    assert_eq!(history.replayed, 1);
}

/// Claims a checkpoint far ahead, and has "pruned" whatever it is asked for.
async fn boast(mut connection: Connection) {
    let far = 1 << 40;
    let status = ValidatorStatus {
        epoch: Epoch(0),
        phase: Phase::Open,
        round: 0,
        built: far,
        certified: far,
        earliest: 1,
        transactions: 0,
        unsettled: 0,
    };
    while let Ok(frame) = connection.recv().await {
        let Ok(Frame::Requests(requests)) = Frame::decode(&frame.bytes) else { panic!("these are no requests") };
        let answer = |(id, request)| match request {
            Request::Query(Query::Status) => (id, Response::Answer(Answer::Status(status.clone()))),
            _ => (id, Response::Refused(Refusal::Unknown)),
        };
        let responses: Vec<_> = requests.into_iter().map(answer).collect();
        for frame in Frame::encode_responses(&responses) {
            let _ = connection.sender().send(frame);
        }
    }
}

#[tokio::test]
async fn a_checkpoint_that_is_only_claimed_is_a_mismatch() {
    let mut config = NetworkConfig::new(genesis());
    for keys in [0, 1].map(|seed| ValidatorKeys::from_seed([seed; 32])) {
        let identity = Identity::from_seed(keys.identity().seed());
        let (endpoint, mut listener) =
            Endpoint::listen(([127, 0, 0, 1], 0).into(), identity, config.link_options()).unwrap();
        config.addresses.insert(keys.identity().public(), endpoint.local_address().to_string());
        tokio::spawn(async move {
            let _endpoint = endpoint;
            while let Some(connection) = listener.accept().await {
                tokio::spawn(boast(connection));
            }
        });
    }
    let client = Client::connect(config).unwrap();
    let validator = Validator::all(&client.committee()).next().unwrap();
    let mut examination = Examination::new(Subject { client, validator }, Verifier::new());

    examination.check_state().await;

    assert_eq!(examination.mismatches, ["it does not give its newest checkpoint"]);
    assert_eq!(examination.last, 0);
}

#[tokio::test]
async fn a_fork_names_both_validators() {
    let mut other = honest(&genesis());
    other.0.timestamp = Timestamp(1);

    let found = mismatches(vec![honest(&genesis()), other], None).await;

    assert_eq!(
        found,
        ["validator 1 (host-1:1): its certified checkpoint 1 differs from that of validator 0 (host-0:1)"]
    );
}

#[tokio::test]
async fn a_wrong_state_is_traced_to_an_object() {
    let mut stored: Vec<_> = genesis().objects().map(|object| object.reference()).collect();
    stored.sort();
    let lost = stored.pop().unwrap().id;

    let found = mismatches(vec![honest(&genesis())], Some(stored)).await;

    assert_eq!(found, [format!("validator 0 (host-0:1): it lacks object {lost}")]);
}

#[test]
fn each_currency_must_add_up() {
    let genesis = genesis();
    let template = ObjectData::clone(&genesis.objects().last().unwrap());
    let currency = ObjectId([9; 32]);
    let mut money = Money::default();
    genesis.objects().for_each(|object| money.add(&object));
    let capability = Contents::Capability(Currency { name: "x".into(), supply: Amount(7) });
    let coin = Contents::RegulatedCoin(RegulatedCoin {
        currency,
        holder: Address([2; 32]),
        blocked: false,
        amount: Amount(7),
    });
    money.add(&Object::new(ObjectData { id: currency, contents: capability, ..template.clone() }));
    money.add(&Object::new(ObjectData { contents: coin.clone(), ..template.clone() }));
    assert_eq!(money.balance(Amount::ZERO, &genesis).1, [""; 0]);

    money.add(&Object::new(ObjectData { contents: coin, ..template }));

    let native = "its objects hold 2000 and the fees are 1, but the supply is 2000".to_owned();
    let regulated = format!("its coins of currency {currency} hold 14, but 7 was minted");
    assert_eq!(money.balance(Amount(1), &genesis).1, [native, regulated]);
}
