use cuttlefish_crypto::{
    ChainId, Committee, CommitteeSignature, Digest, Epoch, Member, Payload, Roster, RosterError, Scheme,
    SignatureError, Signer, Signers, Stake, ValidatorIndex, ValidatorKeys, Verifier,
    encoding::{decode, encode},
};

fn keys(n: u8) -> ValidatorKeys {
    ValidatorKeys::from_seed([n; 32])
}

fn members(stakes: &[u64]) -> Vec<Member> {
    (0..).zip(stakes).map(|(n, stake)| keys(n).member("localhost:1".into(), Stake(*stake))).collect()
}

fn committee(stakes: &[u64], scheme: Scheme) -> Committee {
    Committee::new(ChainId([1; 32]), Epoch(0), scheme, Roster::new(members(stakes)).unwrap())
}

fn first(count: u8) -> Signers {
    (0..count).map(ValidatorIndex).collect()
}

fn signed_by(signers: &[u8], committee: &Committee, payload: &Payload, verifier: &Verifier) -> CommitteeSignature {
    let sign = |n: &u8| Signer::new(keys(*n), verifier.clone()).sign(committee, payload).unwrap();
    CommitteeSignature::combine(&signers.iter().map(sign).collect::<Vec<_>>()).unwrap()
}

#[test]
fn a_quorum_is_more_than_two_thirds_at_every_size() {
    for (size, smallest) in [(1, 1), (3, 3), (4, 3), (5, 4), (6, 5), (7, 5), (10, 7)] {
        let committee = committee(&vec![1; size], Scheme::Ed25519);
        assert!(committee.is_quorum(first(smallest)) && !committee.is_quorum(first(smallest - 1)), "{size}");
    }
}

#[test]
fn stake_counts_and_heads_do_not() {
    assert!(committee(&[7, 1, 1, 1], Scheme::Ed25519).is_quorum(first(1)));
    assert!(!committee(&[1, 1, 1, 7], Scheme::Ed25519).exceeds_a_third(first(3)));
}

#[test]
fn a_signature_holds_only_for_its_tag_chain_epoch_and_signers() {
    for scheme in [Scheme::Ed25519, Scheme::Bls] {
        let (committee, verifier) = (committee(&[1; 4], scheme), Verifier::new());
        let payload = Payload::new(&committee, "test", &Digest::ZERO);
        let signature = signed_by(&[3, 0, 1], &committee, &payload, &Verifier::new());
        assert_eq!(verifier.verify_quorum(&committee, &payload, &signature), Ok(()));

        let next = committee.succeeded_by(committee.roster().clone());
        let foreign = Committee::new(ChainId([2; 32]), Epoch(0), scheme, committee.roster().clone());
        for (other, tag) in [(&committee, "other"), (&next, "test"), (&foreign, "test")] {
            let payload = Payload::new(other, tag, &Digest::ZERO);
            assert_eq!(verifier.verify(other, &payload, &signature), Err(SignatureError::Forged));
        }

        let mut relabelled = encode(&signature);
        relabelled[1] = 0b0111;
        assert_eq!(verifier.verify(&committee, &payload, &decode(&relabelled).unwrap()), Err(SignatureError::Forged));

        let too_few = signed_by(&[0, 1], &committee, &payload, &verifier);
        assert_eq!(verifier.verify_quorum(&committee, &payload, &too_few), Err(SignatureError::NoQuorum));
        assert_eq!(CommitteeSignature::combine([&too_few, &signature]), None);
    }
}

#[test]
fn a_real_verifier_refuses_ideal_signatures() {
    let committee = committee(&[1], Scheme::Ed25519);
    let payload = Payload::new(&committee, "test", &Digest::ZERO);
    let signature = signed_by(&[0], &committee, &payload, &Verifier::ideal());
    assert_eq!(Verifier::ideal().verify(&committee, &payload, &signature), Ok(()));
    assert_eq!(Verifier::new().verify(&committee, &payload, &signature), Err(SignatureError::Forged));
}

#[test]
fn a_borrowed_proof_of_possession_is_refused() {
    let mut members = members(&[1, 1]);
    assert_eq!(Roster::new(members.clone()).unwrap().check_possession(), Ok(()));
    members[1].possession = members[0].possession;
    assert_eq!(Roster::new(members).unwrap().check_possession(), Err(RosterError::Possession(1)));
}
