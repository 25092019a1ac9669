use crate::fixture::*;
use cuttlefish_crypto::{Digest, Scheme, SignatureError, Verifier};
use cuttlefish_protocol::{
    policy::{Policy, Term},
    *,
};

const EVENT: EventKey = EventKey([5; 32]);

/// The other chain's committee of that generation, in `epoch`. Generation 0 is the one registered.
fn committee(generation: u8, epoch: u64) -> Validators {
    Validators::new(Scheme::Ed25519, 100 + 10 * generation, &[1; 4]).serving(OTHER_CHAIN, epoch)
}

fn registered() -> Vec<ForeignChain> {
    vec![ForeignChain { chain: OTHER_CHAIN, committee: committee(0, 0).roster() }]
}

fn handover(from: u8, to: u8, epoch: u64) -> CertifiedCheckpoint {
    committee(from, epoch).checkpoint(Digest::ZERO, Some(committee(to, 0).roster()), &[0, 1, 2])
}

fn proof(changes: Vec<CertifiedCheckpoint>, signers: &Validators, voters: &[usize]) -> EventProof {
    let tree = Fact::tree(&[Fact::Effects(EffectsDigest([6; 32])), Fact::Event(EVENT)]);
    let inclusion = Inclusion { checkpoint: signers.checkpoint(tree.root(), None, voters), path: tree.path(1) };
    EventProof { chain: OTHER_CHAIN, event: EVENT, changes, inclusion }
}

fn check(changes: Vec<CertifiedCheckpoint>, signers: Validators) -> Result<(), Invalid> {
    proof(changes, &signers, &[0, 1, 2]).verify(&registered(), &Verifier::new())
}

#[test]
fn a_proof_follows_the_committee_and_skips_epochs_that_kept_it() {
    assert_eq!(check(vec![], committee(0, 7)), Ok(()));
    assert_eq!(check(vec![handover(0, 1, 2), handover(1, 2, 5)], committee(2, 6)), Ok(()));
}

#[test]
fn a_broken_line_of_committees_proves_nothing() {
    let forged = Err(SignatureError::Forged.into());
    assert_eq!(check(vec![], committee(1, 3)), forged);
    assert_eq!(check(vec![handover(1, 2, 5)], committee(2, 6)), forged);
    assert_eq!(check(vec![handover(0, 1, 2)], committee(0, 3)), forged);
    assert_eq!(check(vec![], committee(0, 0).serving(CHAIN, 0)), forged);

    let out_of_order = Err(Invalid::CommitteeChanges);
    assert_eq!(check(vec![handover(0, 1, 2)], committee(1, 2)), out_of_order);
    assert_eq!(check(vec![handover(0, 1, 5), handover(1, 2, 2)], committee(2, 6)), out_of_order);
    assert_eq!(check(vec![committee(0, 0).checkpoint(Digest::ZERO, None, &[0, 1, 2])], committee(0, 1)), out_of_order);
}

#[test]
fn a_proof_needs_its_event_a_quorum_and_a_registered_chain() {
    let (good, verifier) = (proof(vec![], &committee(0, 0), &[0, 1, 2]), Verifier::new());
    assert_eq!(good.verify(&[], &verifier), Err(Invalid::UnregisteredChain(OTHER_CHAIN)));
    let other_event = EventProof { event: EventKey([6; 32]), ..good };
    assert_eq!(other_event.verify(&registered(), &verifier), Err(Invalid::NotInCheckpoint));
    let minority = proof(vec![], &committee(0, 0), &[0, 1]);
    assert_eq!(minority.verify(&registered(), &verifier), Err(SignatureError::NoQuorum.into()));
}

#[test]
fn a_proof_in_a_witness_opens_the_escrow() {
    let escrow = Policy::leaf(Term::EventOccurred { chain: OTHER_CHAIN, event: EVENT });
    let opens = |proofs| {
        let witness = Witness { signatures: Vec::new(), policies: vec![escrow.clone()], proofs };
        let checker = WitnessChecker { foreign: registered(), ..checker() };
        let verified = checker.transactions(vec![SignedTransaction { transaction: spending(&[1]), witness }]).remove(0);
        verified.map(|verified| !verified.evidence().authorized(&[(id(1), escrow.root())], &at(0)).is_empty())
    };
    assert_eq!(opens(vec![]), Ok(false));
    assert_eq!(opens(vec![proof(vec![], &committee(0, 0), &[0, 1, 2])]), Ok(true));
    assert!(opens(vec![proof(vec![], &committee(1, 0), &[0, 1, 2])]).is_err());
}
