use crate::{fixture::*, policy_text::parse};
use cuttlefish_protocol::{
    policy::{Policy, Rule, Term},
    *,
};

fn signed_by(signers: &[u8], policies: &[Policy]) -> SignedTransaction {
    let mut signed = SignedTransaction::new(spending(&[1]), &signers.iter().copied().map(key).collect::<Vec<_>>());
    signed.witness.policies = policies.to_vec();
    signed
}

fn opens(owner: &Policy, signed: SignedTransaction, now: u64) -> bool {
    let verified = checker().transactions(vec![signed]).remove(0).unwrap();
    !verified.evidence().authorized(&[(id(1), owner.root())], &at(now)).is_empty()
}

#[test]
fn two_of_three_needs_two_signatures() {
    let owner = [parse("2 of (key(alice), key(bob), key(carol))").unwrap()];
    assert!(opens(&owner[0], signed_by(&[1, 3], &owner), 0));
    assert!(!opens(&owner[0], signed_by(&[1, 4], &owner), 0));

    let mut twice = signed_by(&[1], &owner);
    twice.witness.signatures.push(twice.witness.signatures[0]);
    assert!(!opens(&owner[0], twice, 0));
}

#[test]
fn before_and_after_meet_without_gap_or_overlap() {
    for (text, open) in [("before(unix-ms:5)", [true, false]), ("after(unix-ms:5)", [false, true])] {
        let owner = [parse(text).unwrap()];
        assert_eq!([4, 5].map(|now| opens(&owner[0], signed_by(&[], &owner), now)), open);
    }
}

#[test]
fn a_forgery_fails_its_own_transaction_and_no_other_in_the_batch() {
    let mut forged = signed_by(&[1, 2, 3], &[]);
    forged.witness.sign(&key(1), spending(&[2]).digest().0);
    forged.witness.signatures.reverse();
    let elsewhere = Transaction::new(TransactionData { chain: OTHER_CHAIN, ..data_spending(&[1]) }).unwrap();
    let batch = vec![SignedTransaction::new(elsewhere, [&key(1)]), forged, signed_by(&[2], &[])];

    let errors: Vec<_> = checker().transactions(batch).into_iter().map(Result::err).collect();

    let wrong_chain = Invalid::WrongChain { ours: CHAIN, theirs: OTHER_CHAIN };
    assert_eq!(errors, [Some(wrong_chain), Some(Invalid::ForgedSignature(key(1).public())), None]);
}

#[test]
fn ill_formed_policies_are_refused() {
    let leaf = Policy::leaf(Term::ObjectId(id(1)));
    let branch = |rule, weight| Policy::Branch { nonce: None, rule, children: vec![(weight, leaf.clone())] };
    for bad in [branch(Rule::Threshold(0), 1), branch(Rule::Threshold(1), 0), branch(Rule::Or, 2)] {
        assert_eq!(signed_by(&[], &[bad]).witness.check(), Err(Invalid::PolicyWeights));
    }
    let twice = signed_by(&[], &[leaf.clone(), Policy::Hidden(leaf.root())]);
    assert_eq!(twice.witness.check(), Err(Invalid::RepeatedPolicy(leaf.root())));
}

#[test]
fn a_signature_on_the_replacement_does_not_authorise_the_unlock() {
    let request =
        UnlockRequest::new(UnlockRequestData { replacement: Some(spending(&[1])), ..unlock_data(&[1]) }).unwrap();
    let replacement_witness = signed_by(&[1], &[]).witness;
    let unlock = |witness| SignedUnlock {
        request: request.clone(),
        witness,
        replacement_witness: replacement_witness.clone(),
        attached: Vec::new(),
    };
    let reused = checker().unlock(unlock(replacement_witness.clone()));
    assert_eq!(reused.err(), Some(Invalid::ForgedSignature(key(1).public())));

    let unsigned = checker().unlock(unlock(Witness::default())).unwrap();
    let owned = [(id(1), account(1))];
    assert!(unsigned.evidence.authorized(&owned, &at(0)).is_empty());
    assert_eq!(unsigned.replacement.unwrap().evidence().authorized(&owned, &at(0)).len(), 1);
}
