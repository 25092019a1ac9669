use crate::fixture::*;
use cuttlefish_crypto::{
    Epoch, MAX_VALIDATORS, Scheme, SignatureError, ValidatorIndex, Verifier, encoding::encoded_len,
};
use cuttlefish_protocol::{limits::*, *};

const QUORUM: [usize; 3] = [0, 1, 2];

fn check(certificate: UnlockCertificate, validators: &Validators) -> Result<(), Invalid> {
    certificate.verify(&validators.committee, &Verifier::new()).map(drop)
}

/// An unlock of objects 1 and 2, in which voter `n` lists `lists[n]`.
fn unlock(validators: &Validators, lists: &[&[Certificate]]) -> UnlockCertificate {
    let request = unlock_of(&[1, 2]);
    let votes = lists.iter().enumerate().map(|(voter, list)| validators.unlock_vote(voter, &request, list));
    UnlockCertificate::new(request.clone(), votes)
}

fn certified<const N: usize>(validators: &Validators, transactions: [Transaction; N]) -> [Certificate; N] {
    let mut certificates = transactions.map(|transaction| validators.certify(transaction, &QUORUM));
    certificates.sort_by_key(Certificate::digest);
    certificates
}

#[test]
fn votes_with_different_lists_make_one_certificate() {
    for validators in SCHEMES.map(Validators::four) {
        let both = certified(&validators, [spending(&[1]), spending(&[2, 3])]);
        let certificate = unlock(&validators, &[&both, &both[1..], &[]]);
        assert_eq!(certificate.carried, both);
        assert_eq!(check(certificate, &validators), Ok(()));
        assert_eq!(check(unlock(&validators, &[&[], &[]]), &validators), Err(SignatureError::NoQuorum.into()));
    }
}

#[test]
fn a_listed_certificate_can_be_neither_stripped_nor_added() {
    for validators in SCHEMES.map(Validators::four) {
        let payment = certified(&validators, [spending(&[1])]);
        let mut stripped = unlock(&validators, &[&[], &payment, &[]]);
        stripped.carried.clear();
        assert_eq!(check(stripped.clone(), &validators), Err(Invalid::CarriedCertificates));
        stripped.votes[1].admitted.clear();
        assert_eq!(check(stripped, &validators), Err(SignatureError::Forged.into()));

        let extra = UnlockCertificate { carried: payment.to_vec(), ..unlock(&validators, &[&[], &[], &[]]) };
        assert_eq!(check(extra, &validators), Err(Invalid::CarriedCertificates));
        let mut doubled = unlock(&validators, &[&payment, &[], &[]]);
        doubled.carried.extend(payment);
        assert_eq!(check(doubled, &validators), Err(Invalid::CarriedCertificates));
    }
}

#[test]
fn a_bad_list_spoils_the_vote_and_any_certificate_that_has_it() {
    for validators in SCHEMES.map(Validators::four) {
        let [first, second] = certified(&validators, [spending(&[1]), spending(&[2])]);
        let of_last_epoch = validators.serving(CHAIN, 1).certify(spending(&[1]), &QUORUM);
        for (list, fault) in [
            (vec![second, first.clone()], Invalid::UnlockList),
            (vec![first.clone(), first], Invalid::UnlockList),
            (certified(&validators, [spending(&[1]), rival_spending(&[1, 2])]).to_vec(), Invalid::UnlockList),
            (certified(&validators, [spending(&[3])]).to_vec(), Invalid::UnlockList),
            (vec![validators.certify(spending(&[1]), &[0, 1])], SignatureError::NoQuorum.into()),
            (vec![of_last_epoch], Invalid::WrongEpoch { ours: Epoch(0), theirs: Epoch(1) }),
        ] {
            let request = unlock_of(&[1, 2]);
            let vote = validators.unlock_vote(0, &request, &list);
            let verdict = vote.verify(&request, ValidatorIndex(0), &validators.committee, &Verifier::new());
            assert_eq!(verdict, Err(fault.clone()));
            assert_eq!(check(unlock(&validators, &[&list, &[], &[]]), &validators), Err(fault));
        }
    }
}

#[test]
fn an_unlock_counts_for_one_request_epoch_and_chain() {
    for validators in SCHEMES.map(Validators::four) {
        let (good, later) = (unlock(&validators, &[&[], &[], &[]]), validators.serving(CHAIN, 1));
        assert!(matches!(check(good.clone(), &later), Err(Invalid::WrongEpoch { .. })));
        assert!(matches!(check(good.clone(), &validators.serving(OTHER_CHAIN, 0)), Err(Invalid::WrongChain { .. })));

        let forged = Err(SignatureError::Forged.into());
        let request = UnlockRequest::new(UnlockRequestData { epoch: Epoch(1), ..unlock_data(&[1, 2]) }).unwrap();
        assert_eq!(check(UnlockCertificate { request, ..good.clone() }, &later), forged);
        assert_eq!(check(UnlockCertificate { request: unlock_of(&[1]), ..good.clone() }, &validators), forged);

        let mut repeated = good;
        repeated.votes[2] = repeated.votes[0].clone();
        assert_eq!(check(repeated, &validators), Err(SignatureError::WrongSigners.into()));
    }
}

#[test]
fn a_request_keeps_its_gas_and_replacement_among_its_keys() {
    let fault = |data| UnlockRequest::new(data).unwrap_err();
    assert_eq!(fault(UnlockRequestData { gas: reference(3), ..unlock_data(&[1]) }), Invalid::GasNotAKey);
    assert_eq!(fault(unlock_data(&[1, 2, 1])), Invalid::RepeatedObject(id(1)));
    let outside = UnlockRequestData { replacement: Some(spending(&[1, 2])), ..unlock_data(&[1]) };
    assert_eq!(fault(outside), Invalid::ReplacementOutsideKeys(id(2)));
}

fn largest_spending(object: u8) -> Transaction {
    let with = |size| {
        let commands = vec![Command::CreateData { owner: account(1), data: vec![0; size].into() }];
        Transaction::new(TransactionData { commands, ..data_spending(&[object]) }).unwrap()
    };
    with(100_000 + MAX_TRANSACTION_BYTES - with(100_000).bytes().len())
}

#[test]
fn the_largest_honest_unlock_certificate_fits_a_consensus_item() {
    let validators = Validators::new(Scheme::Ed25519, 100, &[1; MAX_VALIDATORS]);
    let keys: Vec<_> = (1..).take(MAX_UNLOCK_KEYS).collect();
    let mut transactions: Vec<_> = keys.iter().copied().map(largest_spending).collect();
    transactions.sort_by_key(Transaction::digest);
    let statements: Vec<_> = transactions.iter().map(|spend| Statement::Transaction(spend.digest())).collect();
    let batches: Vec<_> = (0..MAX_VALIDATORS).map(|voter| validators.votes(voter, &statements)).collect();
    let certify = |(n, transaction): (usize, Transaction)| {
        let votes = Quorum::new(batches.iter().map(|batch| batch[n].clone()).collect(), &validators.committee);
        Certificate { epoch: Epoch(0), transaction, votes }
    };
    let admitted: Vec<_> = transactions.into_iter().enumerate().map(certify).collect();
    let request = UnlockRequestData { replacement: Some(largest_spending(1)), ..unlock_data(&keys) };
    let request = UnlockRequest::new(request).unwrap();
    let votes = (0..MAX_VALIDATORS).map(|voter| validators.unlock_vote(voter, &request, &admitted));
    let certificate = UnlockCertificate::new(request.clone(), votes);

    // These batches are 6 levels deep; leave room for 65,536 votes under each root.
    let deeper_paths = (MAX_UNLOCK_KEYS + 1) * MAX_VALIDATORS * 16 * 33;
    assert!(encoded_len(&certificate) + deeper_paths < MAX_ITEM_BYTES);
    assert_eq!(check(certificate, &validators), Ok(()));
}
