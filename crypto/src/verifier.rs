use crate::{
    BlsSignature, Committee, CommitteeSignature, Digest, Payload, PublicKey, Scheme, Signature, Signers,
    ValidatorIndex,
    encoding::encode,
    keys::BLS_SIGNATURE_SUITE,
    signature::{SignatureBytes, ideal_signature},
};
use blst::{BLST_ERROR, min_pk};
use parking_lot::Mutex;
use std::{collections::HashSet, sync::Arc};

const CHECKS_PER_GENERATION: usize = 1 << 15;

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
        let known = {
            let passed = self.passed.lock();
            passed.recent.contains(&check) || passed.older.contains(&check)
        };
        if known {
            return true;
        }
        if !holds() {
            return false;
        }
        let mut passed = self.passed.lock();
        if passed.recent.len() >= CHECKS_PER_GENERATION {
            passed.older = std::mem::take(&mut passed.recent);
        }
        passed.recent.insert(check);
        true
    }
}

fn ed25519_check(key: &PublicKey, payload: &Payload, signature: &Signature) -> Digest {
    Digest::of_recurring("ed25519-check", &[&key.0, &payload.message.0, &signature.0])
}

fn bls_check(committee: &Committee, signers: Signers, payload: &Payload, sum: &BlsSignature) -> Digest {
    Digest::of_recurring("bls-check", &[&committee.digest().0, &payload.message.0, &sum.0, &encode(&signers)])
}
