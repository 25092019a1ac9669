//! Whole audits of four stand-in validators on loopback, which have pruned epoch 0. The first of them lies.

use crate::{
    Client, NetworkConfig, TransactionBuilder,
    audit::{AuditReport, audit},
    dry_run,
};
use cuttlefish_crypto::{CommitteeSignature, Epoch, Roster, Signer, Stake, Timestamp, ValidatorKeys, Verifier};
use cuttlefish_network::{Connection, Endpoint, Identity};
use cuttlefish_protocol::{
    Address, Amount, CertifiedCheckpoint, Checkpoint, CheckpointDigest, Entry, Fact, Genesis, Object, ObjectId,
    Refusal, StateAccumulator,
    wire::{
        Answer, Frame, ObjectReport, Phase, Query, Request, Response, SnapshotChunk, SnapshotCursor, SnapshotPoint,
        ValidatorStatus,
    },
};
use std::{
    collections::BTreeMap,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};

/// Each checkpoint has one payment. The second and the fourth end epochs.
const NEWEST: u64 = 6;
const LAST_END: u64 = 4;
const EARLIEST: u64 = 3;

/// `None` leaves the answer as it is.
type Lie = fn(&Chain, &Query) -> Option<Answer>;
/// As a lie, this stands for the refusal `Unknown`.
const UNKNOWN: Answer = Answer::History(Vec::new());

struct Chain {
    checkpoints: Vec<(CertifiedCheckpoint, Entry)>,
    /// By sequence.
    states: Vec<BTreeMap<ObjectId, Object>>,
}

fn keys() -> [ValidatorKeys; 4] {
    [0, 1, 2, 3].map(|seed| ValidatorKeys::from_seed([seed; 32]))
}

impl Chain {
    fn of(genesis: &Genesis) -> Self {
        let mut state: BTreeMap<_, _> = genesis.objects().map(|object| (object.id, object)).collect();
        let mut sum = StateAccumulator::empty(Amount::ZERO);
        state.values().for_each(|object| sum.add_object(object));
        let mut chain = Self { checkpoints: Vec::new(), states: vec![state.clone()] };
        let (mut committee, mut previous) = (genesis.first_committee(), CheckpointDigest(genesis.chain().0));
        let coin = genesis.objects().nth(1).unwrap().id;
        let signers = keys().map(|keys| Signer::new(keys, Verifier::new()));
        for sequence in 1..=NEWEST {
            let mut builder = TransactionBuilder::new(genesis.chain(), &state[&coin]);
            builder.pay(builder.gas(), Amount(1), Address([2; 32]));
            let run = dry_run(&builder.build().unwrap(), &[state[&coin].clone()]).unwrap();
            sum.apply(&run);
            state.extend(run.written.iter().map(|object| (object.id, object.clone())));
            let checkpoint = Checkpoint {
                epoch: committee.epoch(),
                sequence,
                previous,
                timestamp: Timestamp(0),
                root: Fact::tree(&run.entry().facts()).root(),
                transactions: sequence,
                state: sum.summary(),
                next_committee: [2, LAST_END].contains(&sequence).then(|| genesis.committee.clone()),
            };
            let payload = checkpoint.payload(&committee);
            let signatures = Vec::from_iter(signers.iter().filter_map(|signer| signer.sign(&committee, &payload)));
            previous = checkpoint.digest();
            if let Some(next) = &checkpoint.next_committee {
                committee = committee.succeeded_by(next.clone());
            }
            let signature = CommitteeSignature::combine(&signatures).unwrap();
            chain.checkpoints.push((CertifiedCheckpoint { checkpoint, signature }, run.entry()));
            chain.states.push(state.clone());
        }
        chain
    }

    /// As a validator that keeps checkpoints from `earliest` on.
    fn answer(&self, query: &Query, earliest: u64) -> Option<Answer> {
        let from = |sequence: u64| self.checkpoints.iter().skip(sequence as usize - 1);
        let newest = &self.states[NEWEST as usize];
        Some(match *query {
            Query::Status => Answer::Status(ValidatorStatus { earliest, ..status() }),
            Query::EpochEnds { from: epoch } => {
                let ends = from(1).map(|(end, _)| end.clone()).filter(|end| end.checkpoint.next_committee.is_some());
                Answer::EpochEnds(ends.filter(|end| end.checkpoint.epoch >= epoch).collect())
            }
            Query::Checkpoints { from: sequence } if sequence >= earliest => {
                Answer::Checkpoints(from(sequence).map(|(checkpoint, _)| checkpoint.clone()).collect())
            }
            Query::Ancestors { from: first, last } if first >= earliest => {
                Answer::Ancestors(vec![from(last).next()?.0.checkpoint.clone()])
            }
            Query::Contents { sequence } if sequence >= earliest => {
                Answer::Contents(vec![from(sequence).next()?.1.clone()])
            }
            Query::Snapshot(SnapshotPoint::Newest) => Answer::Snapshot(NEWEST),
            Query::Snapshot(SnapshotPoint::EpochEnd) => Answer::Snapshot(LAST_END),
            Query::Chunk { sequence, after } => {
                let objects = self.states[sequence as usize].values().cloned();
                let objects = objects.filter(|object| SnapshotCursor::Object(object.id) > after).collect();
                Answer::Chunk(SnapshotChunk { objects, events: Vec::new() })
            }
            Query::Owned { holder, after } => {
                let held = newest.values().filter(|object| object.holder() == Some(holder) && Some(object.id) > after);
                Answer::Owned { objects: held.cloned().collect(), more: None }
            }
            Query::Object(id) => {
                Answer::Object(ObjectReport { object: newest.get(&id).cloned(), settled: true, holds: Vec::new() })
            }
            _ => return None,
        })
    }
}

fn status() -> ValidatorStatus {
    ValidatorStatus {
        epoch: Epoch(2),
        phase: Phase::Open,
        round: 0,
        built: NEWEST,
        certified: NEWEST,
        earliest: EARLIEST,
        transactions: NEWEST,
        unsettled: 0,
    }
}

async fn serve(mut connection: Connection, chain: Arc<Chain>, lie: Lie) {
    while let Ok(frame) = connection.recv().await {
        let Ok(Frame::Requests(requests)) = Frame::decode(&frame.bytes) else { panic!("these are no requests") };
        let respond = |(id, request)| {
            let Request::Query(query) = request else { panic!("an audit only reads") };
            let answer =
                lie(&chain, &query).or_else(|| chain.answer(&query, EARLIEST)).filter(|answer| *answer != UNKNOWN);
            (id, answer.map_or(Refusal::Unknown.into(), Response::Answer))
        };
        for frame in Frame::encode_responses(&Vec::from_iter(requests.into_iter().map(respond))) {
            let _ = connection.sender().send(frame);
        }
    }
}

async fn audit_with(lie: Lie) -> AuditReport {
    let members = keys().map(|keys| keys.member("liar-or-not:1".into(), Stake(1)));
    let genesis = Genesis { committee: Roster::new(members.into()).unwrap(), ..crate::config::tests::genesis() };
    let (chain, mut config) = (Arc::new(Chain::of(&genesis)), NetworkConfig::new(genesis));
    for (index, keys) in keys().into_iter().enumerate() {
        let identity = Identity::from_seed(keys.identity().seed());
        let (endpoint, mut listener) =
            Endpoint::listen(([127, 0, 0, 1], 0).into(), identity, config.link_options()).unwrap();
        config.addresses.insert(keys.identity().public(), endpoint.local_address().to_string());
        let (chain, lie): (_, Lie) = (chain.clone(), if index == 0 { lie } else { |_, _| None });
        tokio::spawn(async move {
            let _endpoint = endpoint;
            while let Some(connection) = listener.accept().await {
                tokio::spawn(serve(connection, chain.clone(), lie));
            }
        });
    }
    let client = Client::connect(config).unwrap().with_timeout(Duration::from_secs(120));
    // On a busy machine the links may take longer to come up than an audit waits for them.
    while client.statuses().await.unwrap().iter().any(|(_, status)| status.is_err()) {}
    audit(&client, |_| {}).await.unwrap()
}

/// Whatever the lie, the current epoch is replayed, and nobody else is blamed.
async fn assert_named(lie: Lie, cause: &str) {
    let report = audit_with(lie).await;
    assert_eq!((report.replayed_from, report.replayed), (Some(LAST_END), NEWEST - LAST_END), "{report}");
    assert!(report.mismatches.iter().any(|mismatch| mismatch.message.contains(cause)), "{report}");
    for mismatch in &report.mismatches {
        assert_eq!(mismatch.validator.as_ref().map(|liar| usize::from(liar.index)), Some(0), "{report}");
    }
}

#[tokio::test]
async fn one_archive_is_enough_to_replay_from_genesis() {
    let report = audit_with(|chain, query| chain.answer(query, 1)).await;

    assert_eq!((report.consistent, report.replayed_from, report.replayed), (true, Some(0), NEWEST), "{report}");
}

#[tokio::test]
async fn a_liar_cannot_choose_where_the_replay_starts() {
    fn offering(sequence: u64, query: &Query) -> Option<Answer> {
        (*query == Query::Snapshot(SnapshotPoint::EpochEnd)).then_some(Answer::Snapshot(sequence))
    }
    assert_named(|_, query| offering(NEWEST, query), "as the start of its epoch").await;
    assert_named(|_, query| offering(0, query), "as the start of its epoch").await;
}

#[tokio::test]
async fn a_false_earliest_checkpoint_names_the_liar() {
    fn claiming(earliest: u64, query: &Query) -> Option<Answer> {
        (*query == Query::Status).then_some(Answer::Status(ValidatorStatus { earliest, ..status() }))
    }
    assert_named(|_, query| claiming(1, query), "it lacks checkpoint 1").await;
    assert_named(|_, query| claiming(NEWEST + 1, query), "claims to have pruned").await;
}

/// An honest validator that prunes during the audit looks just the same.
#[tokio::test]
async fn a_claim_to_old_history_that_is_taken_back_does_not_fail_the_audit() {
    static IS_TAKEN_BACK: AtomicBool = AtomicBool::new(false);
    let report = audit_with(|chain, query| {
        IS_TAKEN_BACK.fetch_or(*query == Query::Contents { sequence: 2 }, Ordering::Relaxed);
        chain.answer(query, if IS_TAKEN_BACK.load(Ordering::Relaxed) { EARLIEST } else { 1 })
    })
    .await;

    assert_eq!((report.consistent, report.replayed_from, report.replayed), (true, Some(LAST_END), 2), "{report}");
}

#[tokio::test]
async fn a_checkpoint_without_its_signature_must_lead_to_the_end_of_its_epoch() {
    const UNSIGNED: Query = Query::Checkpoints { from: EARLIEST };
    let report = audit_with(|_, query| (*query == UNSIGNED).then_some(UNKNOWN)).await;
    assert_eq!((report.consistent, report.validators[0].checkpoints), (true, 4), "{report}");

    let forged: Lie = |chain, query| match query {
        Query::Ancestors { .. } => {
            Some(Answer::Ancestors(vec![Checkpoint { transactions: 0, ..chain.checkpoints[2].0.checkpoint.clone() }]))
        }
        _ => (*query == UNSIGNED).then_some(UNKNOWN),
    };
    assert_named(forged, "does not follow the one before").await;
}

#[tokio::test]
async fn a_false_epoch_names_the_liar() {
    let lie: Lie =
        |_, query| (*query == Query::Status).then_some(Answer::Status(ValidatorStatus { epoch: Epoch(9), ..status() }));
    assert_named(lie, "claims to be in epoch 9").await;
}

#[tokio::test]
async fn a_listing_in_slivers_names_the_liar() {
    let lie: Lie = |_, query| {
        matches!(query, Query::Owned { holder: Address([2, ..]), .. })
            .then_some(Answer::Owned { objects: Vec::new(), more: Some(ObjectId([0; 32])) })
    };
    assert_named(lie, "a sliver at a time").await;
}
