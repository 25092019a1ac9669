use crate::{Digest, Member, Stake, byte_array, memo};
use blst::{BLST_ERROR, min_pk};
use ed25519_zebra::{SigningKey, VerificationKey, VerificationKeyBytes, batch};
use rand_chacha::{ChaCha20Rng, rand_core::SeedableRng};
use std::fmt;

// The IETF proof-of-possession ciphersuite, so that any BLS12-381 library can check a checkpoint.
pub(crate) const BLS_SIGNATURE_SUITE: &[u8] = b"BLS_SIG_BLS12381G2_XMD:SHA-256_SSWU_RO_POP_";
const BLS_POSSESSION_SUITE: &[u8] = b"BLS_POP_BLS12381G2_XMD:SHA-256_SSWU_RO_POP_";
const SIGNATURE_CHECK: &str = "signature-check";

byte_array!(
    /// An Ed25519 public key.
    PublicKey,
    32
);
byte_array!(
    /// An Ed25519 signature.
    Signature,
    64
);
byte_array!(
    /// A compressed BLS12-381 G1 point.
    BlsPublicKey,
    48
);
byte_array!(
    /// A compressed BLS12-381 G2 point.
    BlsSignature,
    96
);

/// An Ed25519 secret key. It signs digests only, so every signature has a domain tag.
#[derive(Clone)]
pub struct SecretKey(SigningKey);

impl SecretKey {
    pub fn from_seed(seed: [u8; 32]) -> Self {
        Self(SigningKey::from(seed))
    }

    pub fn seed(&self) -> [u8; 32] {
        self.0.to_bytes()
    }

    pub fn public(&self) -> PublicKey {
        PublicKey(VerificationKeyBytes::from(&self.0).into())
    }

    pub fn sign(&self, message: &Digest) -> Signature {
        let signature = Signature(self.0.sign(&message.0).to_bytes());
        if memo::is_on() {
            memo::check(SIGNATURE_CHECK, &[&self.public().0, &message.0, &signature.0], || true);
        }
        signature
    }
}

impl fmt::Debug for SecretKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "SecretKey(of {:?})", self.public())
    }
}

impl PublicKey {
    /// ZIP-215 rules, under which this and [`verify_each`] always agree.
    pub fn verifies(&self, message: &Digest, signature: &Signature) -> bool {
        memo::check(SIGNATURE_CHECK, &[&self.0, &message.0, &signature.0], || {
            VerificationKey::try_from(self.0).is_ok_and(|key| key.verify(&signature.0.into(), &message.0).is_ok())
        })
    }
}

/// Says which of many signatures hold, at the cost of one batch check when all do.
pub fn verify_each(signed: &[(PublicKey, Digest, Signature)]) -> Vec<bool> {
    if signed.len() > 1 && !memo::is_on() && batch_holds(signed) {
        return vec![true; signed.len()];
    }
    signed.iter().map(|(key, message, signature)| key.verifies(message, signature)).collect()
}

pub(crate) fn batch_holds(signed: &[(PublicKey, Digest, Signature)]) -> bool {
    let mut verifier = batch::Verifier::new();
    for (key, message, signature) in signed {
        verifier.queue((key.0.into(), signature.0.into(), &message.0));
    }
    // The coefficients hash the whole batch, so no signer can choose a signature after seeing them.
    verifier.verify(ChaCha20Rng::from_seed(Digest::of("batch-coefficients", signed).0)).is_ok()
}

/// A validator's Ed25519 and BLS keys, both derived from one seed.
#[derive(Clone)]
pub struct ValidatorKeys {
    ed25519: SecretKey,
    bls: min_pk::SecretKey,
    bls_key: BlsPublicKey,
}

impl ValidatorKeys {
    pub fn from_seed(seed: [u8; 32]) -> Self {
        let material = Digest::of_bytes("bls-key", &seed);
        let bls = min_pk::SecretKey::key_gen(&material.0, &[]).expect("32 bytes are enough key material");
        Self { ed25519: SecretKey::from_seed(seed), bls_key: BlsPublicKey(bls.sk_to_pk().compress()), bls }
    }

    /// The key that names the validator, in a committee and in TLS.
    pub fn identity(&self) -> &SecretKey {
        &self.ed25519
    }

    /// This validator as a committee member, with a proof that it holds its BLS key.
    pub fn member(&self, address: String, stake: Stake) -> Member {
        let bls_key = self.bls_key;
        let possession = BlsSignature(self.bls.sign(&bls_key.0, BLS_POSSESSION_SUITE, &[]).compress());
        Member { key: self.ed25519.public(), bls_key, possession, stake, address }
    }

    pub(crate) fn bls_key(&self) -> BlsPublicKey {
        self.bls_key
    }

    pub(crate) fn sign_bls(&self, message: &Digest) -> BlsSignature {
        BlsSignature(self.bls.sign(&message.0, BLS_SIGNATURE_SUITE, &[]).compress())
    }
}

impl BlsPublicKey {
    pub(crate) fn is_possessed(&self, proof: &BlsSignature) -> bool {
        memo::check("possession-check", &[&self.0, &proof.0], || {
            let (Ok(key), Ok(proof)) =
                (min_pk::PublicKey::uncompress(&self.0), min_pk::Signature::uncompress(&proof.0))
            else {
                return false;
            };
            proof.verify(true, &self.0, BLS_POSSESSION_SUITE, &[], &key, true) == BLST_ERROR::BLST_SUCCESS
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_batch_singles_out_its_forgery() {
        let sign = |n| {
            let key = SecretKey::from_seed([n; 32]);
            (key.public(), Digest([n; 32]), key.sign(&Digest([n; 32])))
        };
        let mut signed = [sign(1), sign(2), sign(3)];
        assert_eq!(verify_each(&signed), [true; 3]);
        signed[1].1 = Digest::ZERO;
        assert_eq!(verify_each(&signed), [true, false, true]);
    }
}
