//! Keeps the test vectors of `docs/encoding.md` true.

use cuttlefish_client::{TransactionBuilder, dry_run};
use cuttlefish_crypto::{
    CommitteeSignature, Digest, Epoch, Roster, Scheme, SecretKey, Signer, Stake, Timestamp, ValidatorKeys, Verifier,
    encoding::encode,
};
use cuttlefish_protocol::{
    Address, Allocation, Amount, CertifiedCheckpoint, Checkpoint, CheckpointDigest, Event, Fact, Genesis, Inclusion,
    Quorum, StateSummary, Statement, UnlockRequest, UnlockRequestData, Vote,
    policy::{Policy, Rule, Term},
};

const PAGE: &str = include_str!("../../../docs/encoding.md");
const DIGITS_IN_A_LINE: usize = 96;

fn vectors() -> Vec<(&'static str, Vec<u8>)> {
    let (key, friend) = (SecretKey::from_seed([1; 32]), Address([2; 32]));
    let (address, validator) = (Address::of_key(key.public()), ValidatorKeys::from_seed([3; 32]));
    let genesis = Genesis {
        format: Genesis::FORMAT,
        created_ms: Timestamp(0),
        signatures: Scheme::Ed25519,
        epoch_ms: 3_600_000,
        auto_unlock_after_ms: 10_000,
        governance: friend,
        committee: Roster::new(vec![validator.member("localhost:9000".into(), Stake(100))]).unwrap(),
        allocations: vec![Allocation { owner: address, coins: 1, amount: Amount(1000) }],
        foreign: Vec::new(),
    };
    let (chain, committee, coin) = (genesis.chain(), genesis.first_committee(), genesis.objects().last().unwrap());
    let policy = Policy::branch(Rule::Or, [Policy::leaf(Term::PublicKey(key.public())), Policy::Hidden(friend)]);

    let mut builder = TransactionBuilder::new(chain, &coin);
    builder.budget(Amount(100)).last_epoch(Epoch(2)).nonce(7);
    builder.pay(builder.gas(), Amount(250), friend);
    let transaction = builder.build().unwrap();
    let effects = dry_run(&transaction, std::slice::from_ref(&coin)).unwrap().effects;
    let gas = coin.reference();
    let unlock = UnlockRequestData { chain, epoch: Epoch(0), keys: vec![gas], gas, replacement: None };
    let unlock = UnlockRequest::new(unlock).unwrap();
    let event = Event { emitter: coin.id, topic: "paid".into(), payload: vec![7].into() };

    let signer = Signer::new(validator, Verifier::new());
    let statement = Statement::Effects(effects.digest());
    let quorum = Quorum::new(Vote::sign_all([&statement], &committee, &signer).unwrap(), &committee);
    let facts = [Fact::Event(event.key()), Fact::Effects(effects.digest())];
    let checkpoint = Checkpoint {
        epoch: Epoch(0),
        sequence: 1,
        previous: CheckpointDigest(chain.0),
        timestamp: Timestamp(1000),
        root: Fact::tree(&facts).root(),
        transactions: 1,
        state: StateSummary { digest: Digest::ZERO, objects: 3, object_bytes: 500, events: 1, fees: effects.fee },
        next_committee: None,
    };
    let signature = CommitteeSignature::combine(&signer.sign(&committee, &checkpoint.payload(&committee))).unwrap();
    let checkpoint = CertifiedCheckpoint { checkpoint, signature };
    let inclusion = Inclusion { checkpoint, path: Fact::tree(&facts).path(1) };
    inclusion.verify(&facts[1], &committee, &Verifier::new()).unwrap();
    quorum.verify(&statement, &committee, &Verifier::new()).unwrap();

    vec![
        ("seed", key.seed().into()),
        ("public_key", key.public().0.into()),
        ("address", address.0.into()),
        ("friend", friend.0.into()),
        ("policy", encode(&policy)),
        ("policy_root", policy.root().0.into()),
        ("genesis", encode(&genesis)),
        ("chain", chain.0.into()),
        ("coin", encode(&coin)),
        ("coin_id", coin.id.0.into()),
        ("coin_digest", gas.digest.0.into()),
        ("transaction", transaction.bytes().into()),
        ("transaction_digest", transaction.digest().0.into()),
        ("transaction_signature", key.sign(&Digest(transaction.digest().0)).0.into()),
        ("unlock", encode(&unlock)),
        ("unlock_digest", unlock.digest().0.into()),
        ("effects", encode(&effects)),
        ("effects_digest", effects.digest().0.into()),
        ("quorum", encode(&quorum)),
        ("event_key", event.key().0.into()),
        ("inclusion", encode(&inclusion)),
        ("checkpoint_digest", inclusion.checkpoint.checkpoint.digest().0.into()),
    ]
}

#[test]
fn the_manual_has_the_vectors_that_the_code_gives() {
    let lines = |(name, bytes): (&str, Vec<u8>)| {
        let digits: Vec<_> = bytes.chunks(DIGITS_IN_A_LINE / 2).map(hex::encode).collect();
        format!("{name:22}{}\n", digits.join(&format!("\n{:22}", "")))
    };
    let block = format!("```vectors\n{}```", vectors().into_iter().map(lines).collect::<String>());
    assert!(PAGE.contains(&block), "docs/encoding.md should have:\n{block}");
}
