//! The snapshots are what released wallets have stored. A change to one needs a new format number, and the old text
//! must then stay as a sample that still reads. The digest of an intent may never change.

use super::{
    folder::wallet,
    journals::{in_flight, open, path_in},
    plans::paying,
    proposals::{signed_by, swap, unlock_for},
    *,
};
use crate::{
    config::tests::genesis,
    wallet::{
        Done, Proposal, Purse,
        journal::{Journals, List, released},
        read_proof, write_proof,
    },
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
    let (entry, intent) = (in_flight(&paying(5)), paying(5).digest());
    let in_flight = vec![released::Entry { signed: entry.signed, given_up: false, inputs: entry.inputs, intent }];
    insta::assert_snapshot!(toml::to_string(&released::JournalFile { format: released::FORMAT, in_flight }).unwrap());
}

#[test]
fn journal_and_orders_of_format_2() {
    let ((_folder, wallet), plain) = (wallet(), in_flight(&paying(5)));
    let keyed = in_flight(&Intent { key: Some("rent".into()), ..paying(6) });
    let (mut journal, journals) = (open(&wallet), Journals::of(&wallet, CHAIN));
    journal.add(plain.clone());
    journal.add(keyed.clone());
    journal.save().unwrap();
    journal.give_up(plain.digest(), true);
    journal.remove(keyed.digest());
    journal.save().unwrap();
    let (effects, claims) = (keyed.rehearsal().unwrap().effects, keyed.purpose.claims());
    let (path, latency) = (crate::Path::Fast, std::time::Duration::from_millis(7));
    let done = Done { fee: effects.fee, effects, path, unlock: None, latency, swept: None };
    let [name, series, rows] = [1, 2, 3].map(|byte| Digest([byte; 32]));
    let mut orders = journals.orders.lock();
    orders.claim([claims[0].0]).unwrap();
    orders.record([(claims, &done)]).unwrap();
    orders.record_list(&List { name, series, rows, from: account(1), is_finished: true }).unwrap();

    let files = [path_in(&wallet), path_in(&wallet).with_file_name("orders.log")];
    let sweep = Intent::new(account(1)).pay_all(Purse::native(account(1)), account(2)).digest();
    insta::assert_snapshot!(format!(
        "{}\nsweep {sweep}",
        files.map(|path| fs::read_to_string(path).unwrap()).join("\n")
    ));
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
