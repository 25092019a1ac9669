//! The snapshots are what released wallets have stored. A change to one needs a new `WALLET_FORMAT`, and the old text
//! must then stay as a sample that still reads. The digest of an intent may never change.

use super::{
    folder::{in_flight, wallet},
    plans::paying,
    proposals::{signed_by, swap, unlock_for},
    *,
};
use crate::{
    config::tests::genesis,
    wallet::{Proposal, Purse, read_proof, write_proof},
};
use cuttlefish_crypto::{CommitteeSignature, Digest, Signer, ValidatorKeys};
use cuttlefish_protocol::{
    CertifiedCheckpoint, Checkpoint, CheckpointDigest, EventKey, EventProof, Fact, Inclusion, StateSummary,
};
use std::fs;

fn stored(proposal: &Proposal) -> String {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("proposal.toml");
    proposal.write(&path).unwrap();
    assert_eq!(Proposal::read(&path).unwrap(), *proposal);
    fs::read_to_string(path).unwrap()
}

#[test]
fn intent_digests() {
    let regulated = Purse { holder: account(3), currency: Some(id(200)) };
    let mixed = paying(5).transfer(id(9), account(2)).pay(regulated, account(2), Amount(7));
    insta::assert_snapshot!(format!("payment {}\nmixed   {}", paying(5).digest(), mixed.digest()));
}

#[test]
fn journal_file() {
    let ((_folder, wallet), entry) = (wallet(), in_flight(&paying(5)));
    wallet.try_journal(CHAIN, account(1)).unwrap().unwrap().record(entry.clone()).unwrap();

    assert_eq!(wallet.in_flight(CHAIN).unwrap(), [(account(1), vec![entry])]);
    let path = wallet.path().join(format!("journal/{CHAIN}/{}.toml", account(1)));
    insta::assert_snapshot!(fs::read_to_string(path).unwrap());
}

#[test]
fn transaction_file() {
    insta::assert_snapshot!(stored(&signed_by(swap(500), 1)));
}

#[test]
fn unlock_file() {
    let replacement = swap(500);
    let unlock = Proposal::of_unlock(unlock_for(&replacement), replacement.objects().to_vec(), Some(replacement));
    insta::assert_snapshot!(stored(&signed_by(unlock.unwrap(), 1)));
}

#[test]
fn proof_file() {
    let (committee, event) = (genesis().first_committee(), EventKey([4; 32]));
    let tree = Fact::tree(&[Fact::Event(event), Fact::Event(EventKey([5; 32]))]);
    let checkpoint = Checkpoint {
        epoch: Epoch(0),
        sequence: 1,
        previous: CheckpointDigest(committee.chain().0),
        timestamp: NOW,
        root: tree.root(),
        transactions: 1,
        state: StateSummary { digest: Digest::ZERO, objects: 3, object_bytes: 500, events: 2, fees: Amount(13) },
        next_committee: None,
    };
    let signer = |seed| Signer::new(ValidatorKeys::from_seed([seed; 32]), Verifier::new());
    let signatures = [0, 1].map(|seed| signer(seed).sign(&committee, &checkpoint.payload(&committee)).unwrap());
    let checkpoint = CertifiedCheckpoint { checkpoint, signature: CommitteeSignature::combine(&signatures).unwrap() };
    let inclusion = Inclusion { checkpoint, path: tree.path(0) };
    let proof = EventProof { chain: committee.chain(), event, changes: Vec::new(), inclusion };
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("proof.toml");

    write_proof(&path, proof.clone()).unwrap();

    assert_eq!(read_proof(&path).unwrap(), proof);
    insta::assert_snapshot!(fs::read_to_string(path).unwrap());
}
