use super::*;
use crate::wallet::{Account, Proposal, Purse, StoreError};
use cuttlefish_crypto::encoding::encode;
use cuttlefish_protocol::{Command, UnlockRequest, UnlockRequestData, policy::Term};
use std::fs;

fn treasury() -> Policy {
    policy("or(2 of (key(1), key(2), key(3)), and(key(4), after(now+1d)))")
}

/// The treasury buys account 5's ticket.
pub(super) fn swap(price: u64) -> Proposal {
    let buyer = treasury().root();
    let intent = Intent::new(buyer).pay(Purse::native(buyer), account(5), Amount(price)).transfer(id(9), buyer);
    Proposal::of_transaction(plan(&intent, &[data(9, account(5))], &[coin(1, buyer, 1000)]).unwrap())
}

pub(super) fn signed_by(mut proposal: Proposal, signer: u8) -> Proposal {
    proposal.sign(&keyring(&[signer], &[&treasury()]), NOW).unwrap();
    proposal
}

/// Of a swap's inputs, with the swap as the replacement.
pub(super) fn unlock_for(swap: &Proposal) -> UnlockRequest {
    let keys: Vec<_> = swap.objects().iter().map(Object::reference).collect();
    let replacement = swap.plan().map(|plan| plan.transaction.clone());
    UnlockRequest::new(UnlockRequestData { chain: CHAIN, epoch: Epoch(0), gas: keys[1], keys, replacement }).unwrap()
}

fn words(proposal: &Proposal) -> Vec<String> {
    let name = |address| if address == account(5) { "seller" } else { "treasury" }.to_owned();
    proposal.describe(&name).unwrap().iter().map(|line| line.replace(&id(9).to_string(), "9")).collect()
}

#[test]
fn copies_combine_and_a_submitter_who_lacks_the_policy_sends_only_what_is_needed() {
    let stranger = Keyring::default();
    let mut proposal = signed_by(signed_by(swap(500), 5), 1);
    assert_eq!(proposal.unauthorized(&keyring(&[2], &[&treasury()]), NOW).len(), 1);
    assert!(proposal.signed_transaction(&stranger, NOW).is_err());

    for signer in [2, 3] {
        proposal.combine(&signed_by(swap(500), signer)).unwrap();
    }
    let recovery_key = Term::PublicKey(key(4).public());
    assert!(!encode(&proposal).windows(32).any(|bytes| bytes == key(4).public().0));

    let signed = proposal.signed_transaction(&stranger, NOW).unwrap().unwrap();
    assert!(is_authorized(&signed, proposal.objects()));
    assert_eq!((proposal.signers().len(), signed.witness.signatures.len()), (4, 3));
    assert!(!signed.witness.policies[0].terms().contains(&&recovery_key));
}

#[test]
fn a_signature_goes_only_where_it_belongs() {
    assert!(matches!(swap(500).combine(&swap(501)), Err(WalletError::DifferentProposals(..))));
    assert!(matches!(swap(500).sign(&keyring(&[6], &[&treasury()]), NOW), Err(WalletError::NothingToSign)));
}

#[test]
fn the_words_come_from_running_it() {
    let expected = [
        "treasury pays 500",
        "seller receives 500",
        "data 9 (\"ticket\") goes from seller to treasury",
        "treasury pays a fee of 16 (at most 16)",
    ];
    assert_eq!(words(&swap(500)), expected);

    let sly =
        Intent::new(account(1)).on(id(9), |object| Command::SetData { object, data: "\n  - a gift\u{1b}".into() });
    let sly = Proposal::of_transaction(plan(&sly, &[data(9, account(5))], &[coin(1, account(1), 100)]).unwrap());
    assert_eq!(words(&sly)[0], r#"data 9 changes from "ticket" to "\n  - a gift\u{1b}""#);
}

#[test]
fn a_file_with_other_objects_or_terms_than_were_signed_is_refused() {
    let folder = tempfile::tempdir().unwrap();
    let (path, proposal) = (folder.path().join("swap.toml"), signed_by(swap(500), 1));
    proposal.write(&path).unwrap();
    assert_eq!(Proposal::read(&path).unwrap(), proposal);

    let text = fs::read_to_string(&path).unwrap();
    for (true_bytes, false_bytes, cause) in
        [(&b"ticket"[..], &b"castle"[..], "not what"), (&500u64.to_le_bytes(), &900u64.to_le_bytes(), "does not hold")]
    {
        fs::write(&path, text.replace(&hex::encode(true_bytes), &hex::encode(false_bytes))).unwrap();
        assert!(Proposal::read(&path).unwrap_err().to_string().contains(cause));
    }

    let backup = folder.path().join("key.toml");
    Account::generate().export(&backup).unwrap();
    assert!(matches!(proposal.write(&backup), Err(StoreError::FileExists(_))));
    assert!(matches!(proposal.write(&backup.join("below")), Err(StoreError::Io { .. })));
}

#[test]
fn signing_an_unlock_signs_its_replacement_too() {
    let (replacement, keys) = (swap(500), swap(500).objects().to_vec());
    let request = unlock_for(&replacement);
    assert!(Proposal::of_unlock(request.clone(), keys.clone(), Some(swap(501))).is_err());

    let proposal =
        [1, 2, 5].into_iter().fold(Proposal::of_unlock(request, keys, Some(replacement)).unwrap(), signed_by);
    let unlock = proposal.signed_unlock(&Keyring::default(), NOW).unwrap().unwrap();
    assert_eq!((unlock.witness.signatures.len(), unlock.replacement_witness.signatures.len()), (3, 3));
    assert!(WitnessChecker { chain: CHAIN, foreign: Vec::new(), verifier: Verifier::new() }.unlock(unlock).is_ok());
}
