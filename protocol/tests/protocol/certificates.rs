use crate::fixture::*;
use cuttlefish_crypto::{
    Epoch, Scheme, SignatureError, ValidatorIndex, Verifier,
    encoding::{decode, encode},
};
use cuttlefish_protocol::*;

fn check(certificate: Certificate, validators: &Validators) -> Result<(), Invalid> {
    certificate.verify(&validators.committee, &Verifier::new()).map(drop)
}

fn statements(count: u8) -> Vec<Statement> {
    (1..=count).map(|n| Statement::Transaction(spending(&[n]).digest())).collect()
}

#[test]
fn a_vote_holds_for_one_statement_voter_epoch_and_chain() {
    for validators in SCHEMES.map(Validators::four) {
        let (statements, verifier) = (statements(5), Verifier::new());
        let votes = validators.votes(1, &statements);
        let holds = |vote: usize, statement: &Statement, voter, among: &Validators| {
            votes[vote].verify(statement, ValidatorIndex(voter), &among.committee, &verifier).is_ok()
        };
        assert!((0..5).all(|n| holds(n, &statements[n], 1, &validators)));

        // The verifier now remembers the root's signature, which must change no answer.
        assert!(!holds(0, &statements[1], 1, &validators));
        assert!(!holds(0, &Statement::Effects(EffectsDigest(spending(&[1]).digest().0)), 1, &validators));
        assert!(!holds(0, &statements[0], 2, &validators));
        assert!(!holds(0, &statements[0], 1, &validators.serving(CHAIN, 1)));
        assert!(!holds(0, &statements[0], 1, &validators.serving(OTHER_CHAIN, 0)));
    }
}

#[test]
fn a_certificate_needs_more_than_two_thirds_of_the_stake() {
    let no_quorum = Err(SignatureError::NoQuorum.into());
    for scheme in SCHEMES {
        for (stakes, too_few, enough) in [
            (&[1; 4][..], &[0, 1][..], &[0, 1, 3][..]),
            (&[1; 5], &[0, 1, 2], &[0, 1, 2, 3]),
            (&[1; 6], &[0, 1, 2, 3], &[0, 1, 2, 3, 4]),
            (&[7, 1, 1, 1], &[1, 2, 3], &[0]),
        ] {
            let validators = Validators::new(scheme, 100, stakes);
            assert_eq!(check(validators.certify(spending(&[1]), too_few), &validators), no_quorum);
            assert_eq!(check(validators.certify(spending(&[1]), enough), &validators), Ok(()));
        }
    }
}

#[test]
fn a_certificate_cannot_be_padded_moved_or_replayed() {
    let forged = Err(SignatureError::Forged.into());
    for validators in SCHEMES.map(Validators::four) {
        let good = validators.certify(spending(&[1]), &[0, 1, 2]);
        let repeated = validators.certify(spending(&[1]), &[0, 1, 1]);
        assert_eq!(check(repeated, &validators), Err(SignatureError::WrongSigners.into()));
        assert_eq!(check(Certificate { transaction: spending(&[2]), ..good.clone() }, &validators), forged);

        let later = validators.serving(CHAIN, 1);
        assert_eq!(check(good.clone(), &later), Err(Invalid::WrongEpoch { ours: Epoch(1), theirs: Epoch(0) }));
        assert_eq!(check(Certificate { epoch: Epoch(1), ..good.clone() }, &later), forged);
        assert!(matches!(check(good.clone(), &validators.serving(OTHER_CHAIN, 0)), Err(Invalid::WrongChain { .. })));
        assert_eq!(check(good, &Validators::new(validators.committee.scheme(), 110, &[1; 4])), forged);
    }
}

#[test]
fn one_scheme_does_not_pass_for_the_other() {
    let [ed25519, bls] = SCHEMES.map(Validators::four);
    assert!(check(ed25519.certify(spending(&[1]), &[0, 1, 2]), &bls).is_err());
    assert!(check(bls.certify(spending(&[1]), &[0, 1, 2]), &ed25519).is_err());
}

#[test]
fn bls_votes_aggregate_only_on_one_root() {
    let validators = Validators::four(Scheme::Bls);
    let with_batches = |sizes: [u8; 3]| {
        let votes = (0..).zip(sizes).map(|(voter, size)| validators.votes(voter, &statements(size)).remove(0));
        let votes = Quorum::new(votes.collect(), &validators.committee);
        let certificate = Certificate { epoch: Epoch(0), transaction: spending(&[1]), votes };
        assert_eq!(check(certificate.clone(), &validators), Ok(()));
        decode::<Vec<Vote>>(&encode(&certificate.votes)).unwrap().len()
    };
    assert_eq!([[2, 2, 2], [2, 3, 2], [1, 2, 3]].map(with_batches), [1, 2, 3]);
}

#[test]
fn a_signature_travels_once_however_many_votes_share_it() {
    let validators = Validators::four(Scheme::Ed25519);
    let votes = [validators.votes(0, &statements(8)), validators.votes(1, &statements(8))].concat();

    let shared = encode_sharing_signatures(&votes);

    assert!(shared.len() + 14 * 64 <= encode(&votes).len());
    assert_eq!(decode_sharing_signatures(&shared).as_ref(), Ok(&votes));
    assert!(decode::<Vec<Vote>>(&shared).is_err(), "a table outlived its call");
    assert_eq!(decode(&encode(&votes)), Ok(votes));
}

#[test]
fn a_vote_cannot_point_to_a_signature_that_was_not_sent() {
    let (no_path, earlier, position) = ([0; 5], [1], 0u32.to_le_bytes());
    let error = decode_sharing_signatures::<Vote>(&[&no_path[..], &earlier, &position].concat()).unwrap_err();
    assert_eq!(error.0, "a vote points to a signature that was not sent");
}

#[test]
fn bls_votes_that_cancel_out_are_not_added_up() {
    let validators = Validators::four(Scheme::Bls);
    let [ours, honest] = [0, 1].map(|voter| validators.votes(voter, &statements(1)).remove(0));
    // The same point negated, in the name of validator 1. A vote ends with its bitmap, two tags and the point.
    let mut bytes = encode(&ours);
    let point = bytes.len() - 96;
    bytes[point] ^= 0x20;
    bytes[point - 3] = 0b10;
    let opposite: Vote = decode(&bytes).unwrap();

    let votes_beside = |other| encode(&Quorum::new(vec![ours.clone(), other], &validators.committee))[0];

    assert_eq!([honest, opposite].map(votes_beside), [1, 2]);
}
