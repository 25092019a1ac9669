//! A quick, seeded stand-in for fuzzing the bytes that a Byzantine validator controls.

use cuttlefish_consensus::{
    Message,
    messages::{self, Batch, Header, Page, Slot},
};
use cuttlefish_cores::{Item, PeerMessage, Relay, RelayedVote};
use cuttlefish_crypto::*;
use cuttlefish_protocol::*;
use proptest::{
    collection::vec,
    prelude::*,
    sample::Index,
    test_runner::{Config, RngSeed},
};
use std::sync::{Arc, LazyLock};

/// Encoded items, and encoded peer messages.
static SAMPLES: LazyLock<[Vec<Vec<u8>>; 2]> = LazyLock::new(|| {
    let (keys, chain, epoch) = (ValidatorKeys::from_seed([1; 32]), ChainId([2; 32]), Epoch(0));
    let roster = Roster::new(vec![keys.member("localhost:1".into(), Stake(1))]).unwrap();
    let (committee, signer) =
        (Committee::new(chain, epoch, Scheme::Ed25519, roster), Signer::new(keys, Verifier::new()));

    let gas = ObjectRef { id: ObjectId([3; 32]), version: Version(1), digest: ObjectDigest([4; 32]) };
    let (inputs, commands) = (vec![Input::Owned(gas)], vec![Command::Delete { object: Argument::Input(0) }]);
    let data = TransactionData { chain, inputs, gas: 0, budget: Amount(100), last_epoch: epoch, nonce: 0, commands };
    let transaction = Transaction::new(data).unwrap();
    let mut votes = Vote::sign_all([&Statement::Transaction(transaction.digest()); 5], &committee, &signer).unwrap();
    votes.truncate(2);
    let (vote, replacement) = (votes[0].clone(), Some(transaction.clone()));
    let certificate = Certificate { epoch, transaction, votes: Quorum::new(votes, &committee) };
    let request = UnlockRequest::new(UnlockRequestData { chain, epoch, keys: vec![gas], gas, replacement }).unwrap();
    let votes = vec![
        RelayedVote::Transaction(certificate.digest()),
        RelayedVote::Unlock { request: request.digest(), admitted: vec![certificate.clone()] },
    ];
    let declined = vec![EntryId::Unlock(request.digest())];
    let unlock = UnlockCertificate::new(request, [UnlockVote { admitted: vec![certificate.clone()], vote }]);
    let items =
        [Item::Certificates([certificate.clone(), certificate].map(Arc::new).into()), Item::Unlock(Arc::new(unlock))]
            .map(|it| it.encode_under(rules::Rules::NEWEST));

    let slot = Slot { round: 3, author: ValidatorIndex(0) };
    let batch = Batch { author: slot.author, sequence: 0, urgent: true, items: items.to_vec() };
    let (parents, weak_links) = (Signers::only(slot.author), vec![Slot { round: 1, ..slot }]);
    let header = Header { slot, timestamp: Timestamp(5), parents, weak_links, batches: vec![batch.reference()] };
    let vote = header.vote(&committee, &signer).unwrap();
    let certificates = vec![messages::Certificate { header, signature: vote.signature.clone() }];
    let relay = PeerMessage::Relay(Relay { epoch, votes, signature: Some(vote.signature.clone()), declined });
    let page = Page { request: 1, covered: 1, certificates: certificates.clone(), batches: items.to_vec() };
    let vertices = Message::Vertices { certificates, batches: items.to_vec() };
    let messages = [Message::Batch(batch), Message::Vote(vote), vertices, Message::Page(page)];
    let messages = messages.map(|message| PeerMessage::Consensus { epoch, message }.encode());
    [items.map(Vec::from).into(), messages.into_iter().chain([relay.encode()]).map(Vec::from).collect()]
});

fn damaged(samples: &'static [Vec<u8>]) -> impl Strategy<Value = Vec<u8>> {
    let damage = vec((any::<Index>(), prop_oneof![0..4u8, any::<u8>()]), 0..4);
    (any::<Index>(), damage).prop_map(|(sample, damage)| {
        let mut bytes = sample.get(samples).clone();
        damage.into_iter().for_each(|(place, byte)| *place.get_mut(&mut bytes) = byte);
        bytes
    })
}

#[test]
fn the_samples_decode_before_they_are_damaged() {
    assert!(SAMPLES[0].iter().all(|bytes| Item::decode(bytes).is_ok()));
    assert!(SAMPLES[1].iter().all(|bytes| PeerMessage::decode(bytes).is_ok()));
}

proptest! {
    #![proptest_config(Config { cases: 2048, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn a_damaged_item_is_refused_or_survives_encoding(bytes in damaged(&SAMPLES[0])) {
        if let Ok(encoded) = Item::decode(&bytes).map(|item| item.encode()) {
            prop_assert_eq!(Item::decode(&encoded).map(|again| again.encode()), Ok(encoded));
        }
    }

    #[test]
    fn a_damaged_peer_message_is_refused_or_canonical(bytes in damaged(&SAMPLES[1])) {
        if let Ok(message) = PeerMessage::decode(&bytes) {
            prop_assert_eq!(message.encode(), bytes);
        }
    }
}
