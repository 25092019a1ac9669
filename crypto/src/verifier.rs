use crate::{
    BlsSignature, Committee, CommitteeSignature, Digest, Payload, PublicKey, Scheme, Signature, Signers,
    ValidatorIndex,
    encoding::encode,
    keys::{BLS_SIGNATURE_SUITE, batch_holds},
    signature::{SignatureBytes, ideal_signature},
};
use blst::{BLST_ERROR, blst_scalar, min_pk};
use parking_lot::Mutex;
use std::{collections::HashSet, sync::Arc};

const CHECKS_PER_GENERATION: usize = 1 << 15;
/// A signer can try batches offline, so the usual 64 bits would be too few.
const COEFFICIENT_BITS: usize = 128;

#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum SignatureError {
    #[error("its signers are not those expected, or not in the committee")]
    WrongSigners,
    #[error("a validator's signature does not hold for this message, chain and epoch")]
    Forged,
    #[error("its signers hold no more than 2/3 of the stake")]
    NoQuorum,
}

/// Checks validators' signatures and remembers those that held. Clones share the memory.
///
/// A remembered check names the keys, the whole payload and the signature bytes, so memory never changes an answer.
#[derive(Clone, Default)]
pub struct Verifier {
    passed: Arc<Mutex<Generations>>,
    ideal: bool,
}

#[derive(Default)]
struct Generations {
    recent: HashSet<Digest>,
    older: HashSet<Digest>,
}

impl Verifier {
    pub fn new() -> Self {
        Self::default()
    }

    /// For simulations only: a signature is a plain hash that **anyone can make**, and real ones are refused.
    /// A [`Signer`](crate::Signer) built on this signs the same way. No setting of a validator selects it.
    #[doc(hidden)]
    pub fn ideal() -> Self {
        Self { ideal: true, ..Self::default() }
    }

    pub fn verify(
        &self,
        committee: &Committee,
        payload: &Payload,
        signature: &CommitteeSignature,
    ) -> Result<(), SignatureError> {
        let signers = signature.signers();
        if signers.is_empty() || signers.iter().any(|index| committee.member(index).is_none()) {
            return Err(SignatureError::WrongSigners);
        }
        let holds = match (&signature.bytes, payload.scheme) {
            (SignatureBytes::Ed25519(each), scheme) if self.ideal || scheme == Scheme::Ed25519 => {
                let keys = signers.iter().filter_map(|index| committee.member(index)).map(|member| &member.key);
                each.len() == signers.len() && keys.zip(each).all(|(key, one)| self.ed25519_holds(key, payload, one))
            }
            (SignatureBytes::Bls(point), Scheme::Bls) if !self.ideal => {
                self.bls_holds(committee, signers, payload, point)
            }
            _ => false,
        };
        holds.then_some(()).ok_or(SignatureError::Forged)
    }

    /// Also requires that `signer`, and nobody else, signed.
    pub fn verify_from(
        &self,
        committee: &Committee,
        signer: ValidatorIndex,
        payload: &Payload,
        signature: &CommitteeSignature,
    ) -> Result<(), SignatureError> {
        if signature.signers() != Signers::only(signer) {
            return Err(SignatureError::WrongSigners);
        }
        self.verify(committee, payload, signature)
    }

    /// Also requires more than 2/3 of the stake.
    pub fn verify_quorum(
        &self,
        committee: &Committee,
        payload: &Payload,
        signature: &CommitteeSignature,
    ) -> Result<(), SignatureError> {
        if !committee.is_quorum(signature.signers()) {
            return Err(SignatureError::NoQuorum);
        }
        self.verify(committee, payload, signature)
    }

    /// Checks these in one batch, and remembers them if all hold, which makes verifying each of them free. It gives no
    /// answer, and changes none.
    #[doc(hidden)]
    pub fn check_together<'a>(
        &self,
        committee: &Committee,
        signed: impl IntoIterator<Item = (Payload, &'a CommitteeSignature)>,
    ) {
        if self.ideal {
            return;
        }
        let (mut singles, mut single_checks) = (Vec::new(), Vec::new());
        let (mut sums, mut sum_checks) = (Vec::new(), Vec::new());
        for (payload, signature) in signed {
            let signers = signature.signers();
            match (&signature.bytes, payload.scheme) {
                (SignatureBytes::Ed25519(each), Scheme::Ed25519) => {
                    for (member, one) in signers.iter().map_while(|index| committee.member(index)).zip(each) {
                        let check = ed25519_check(&member.key, &payload, one);
                        if !self.knows(&check) {
                            singles.push((member.key, payload.message, *one));
                            single_checks.push(check);
                        }
                    }
                }
                (SignatureBytes::Bls(sum), Scheme::Bls) => {
                    let check = bls_check(committee, signers, &payload, sum);
                    if !self.knows(&check) {
                        sums.push((signers, payload.message, *sum));
                        sum_checks.push(check);
                    }
                }
                _ => {}
            }
        }
        if singles.len() > 1 && batch_holds(&singles) {
            single_checks.into_iter().for_each(|check| self.remember(check));
        }
        if sums.len() > 1 && bls_batch_holds(committee, &sums) == Some(true) {
            sum_checks.into_iter().for_each(|check| self.remember(check));
        }
    }

    pub(crate) fn is_ideal(&self) -> bool {
        self.ideal
    }

    pub(crate) fn remember_ed25519(&self, key: &PublicKey, payload: &Payload, signature: &Signature) {
        self.once(ed25519_check(key, payload, signature), || true);
    }

    pub(crate) fn remember_bls(&self, committee: &Committee, signers: Signers, payload: &Payload, sum: &BlsSignature) {
        self.once(bls_check(committee, signers, payload, sum), || true);
    }

    fn ed25519_holds(&self, key: &PublicKey, payload: &Payload, signature: &Signature) -> bool {
        if self.ideal {
            return *signature == ideal_signature(key, payload);
        }
        self.once(ed25519_check(key, payload, signature), || key.verifies(&payload.message, signature))
    }

    fn bls_holds(&self, committee: &Committee, signers: Signers, payload: &Payload, sum: &BlsSignature) -> bool {
        self.once(bls_check(committee, signers, payload, sum), || {
            let keys: Option<Vec<_>> = signers.iter().map(|index| committee.bls_key(index)).collect();
            let (Some(keys), Ok(sum)) = (keys, min_pk::Signature::uncompress(&sum.0)) else {
                return false;
            };
            sum.fast_aggregate_verify(true, &payload.message.0, BLS_SIGNATURE_SUITE, &keys) == BLST_ERROR::BLST_SUCCESS
        })
    }

    fn once(&self, check: Digest, holds: impl FnOnce() -> bool) -> bool {
        if self.knows(&check) {
            return true;
        }
        if !holds() {
            return false;
        }
        self.remember(check);
        true
    }

    fn knows(&self, check: &Digest) -> bool {
        let passed = self.passed.lock();
        passed.recent.contains(check) || passed.older.contains(check)
    }

    fn remember(&self, check: Digest) {
        let mut passed = self.passed.lock();
        if passed.recent.len() >= CHECKS_PER_GENERATION {
            passed.older = std::mem::take(&mut passed.recent);
        }
        passed.recent.insert(check);
    }
}

/// One pairing for each message and one more, instead of two for each. `None` if a key or a point is malformed.
fn bls_batch_holds(committee: &Committee, signed: &[(Signers, Digest, BlsSignature)]) -> Option<bool> {
    // The coefficients hash the whole batch, so no signer can choose a signature after seeing them.
    let seed = Digest::of("bls-batch-coefficients", &(committee.digest(), signed));
    let (mut messages, mut keys, mut sums, mut coefficients) = (Vec::new(), Vec::new(), Vec::new(), Vec::new());
    for (place, (signers, message, sum)) in (0u64..).zip(signed) {
        let each: Vec<_> = signers.iter().map(|index| committee.bls_key(index)).collect::<Option<_>>()?;
        messages.push(&message.0[..]);
        keys.push(min_pk::AggregatePublicKey::aggregate(&each, false).ok()?.to_public_key());
        sums.push(min_pk::Signature::uncompress(&sum.0).ok()?);
        coefficients.push(blst_scalar { b: Digest::of("bls-batch-coefficient", &(seed, place)).0 });
    }
    let verdict = min_pk::Signature::verify_multiple_aggregate_signatures(
        &messages,
        BLS_SIGNATURE_SUITE,
        &Vec::from_iter(&keys),
        false,
        &Vec::from_iter(&sums),
        true,
        &coefficients,
        COEFFICIENT_BITS,
    );
    Some(verdict == BLST_ERROR::BLST_SUCCESS)
}

fn ed25519_check(key: &PublicKey, payload: &Payload, signature: &Signature) -> Digest {
    Digest::of_recurring("ed25519-check", &[&key.0, &payload.message.0, &signature.0])
}

fn bls_check(committee: &Committee, signers: Signers, payload: &Payload, sum: &BlsSignature) -> Digest {
    Digest::of_recurring("bls-check", &[&committee.digest().0, &payload.message.0, &sum.0, &encode(&signers)])
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{ChainId, Epoch, Roster, Signer, Stake, ValidatorKeys};

    /// Three payloads, each signed by all of three members.
    fn signed_by_three(scheme: Scheme) -> (Committee, Vec<(Payload, CommitteeSignature)>) {
        let keys = [1, 2, 3].map(|seed| ValidatorKeys::from_seed([seed; 32]));
        let roster = Roster::new(keys.iter().map(|keys| keys.member("localhost:1".into(), Stake(1))).collect());
        let committee = Committee::new(ChainId([0; 32]), Epoch(0), scheme, roster.unwrap());
        let sign = |subject| {
            let payload = Payload::new(&committee, "test", &Digest([subject; 32]));
            let each = keys.clone().map(|keys| Signer::new(keys, Verifier::new()).sign(&committee, &payload).unwrap());
            (payload, CommitteeSignature::combine(&each).unwrap())
        };
        let signed = (0..3).map(sign).collect();
        (committee, signed)
    }

    fn after_checking(committee: &Committee, signed: &[(Payload, CommitteeSignature)]) -> Verifier {
        let verifier = Verifier::new();
        verifier.check_together(committee, signed.iter().map(|(payload, signature)| (*payload, signature)));
        verifier
    }

    #[test]
    fn what_holds_together_is_not_checked_again() {
        for (scheme, checks) in [(Scheme::Ed25519, 9), (Scheme::Bls, 3)] {
            let (committee, signed) = signed_by_three(scheme);
            let verifier = after_checking(&committee, &signed);
            assert_eq!(verifier.passed.lock().recent.len(), checks);
            assert!(signed.iter().all(|(payload, signature)| verifier.verify(&committee, payload, signature).is_ok()));
            assert_eq!(verifier.passed.lock().recent.len(), checks);
        }
    }

    /// Their sum is still right, so only the coefficients catch them.
    #[test]
    fn swapped_signatures_do_not_hold_together() {
        for scheme in [Scheme::Ed25519, Scheme::Bls] {
            let (committee, mut signed) = signed_by_three(scheme);
            (signed[0].0, signed[1].0) = (signed[1].0, signed[0].0);
            let verifier = after_checking(&committee, &signed);
            let holds =
                signed.iter().map(|(payload, signature)| verifier.verify(&committee, payload, signature).is_ok());
            assert_eq!(Vec::from_iter(holds), [false, false, true]);
        }
    }
}
