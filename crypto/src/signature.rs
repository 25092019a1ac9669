use crate::{
    BlsSignature, Committee, Digest, MAX_VALIDATORS, PublicKey, Scheme, Signature, Signers, ValidatorIndex,
    ValidatorKeys, Verifier, encoding::at_most,
};
use blst::min_pk;
use serde::{Deserialize, Serialize};
use std::sync::Arc;

/// The 32 bytes that a validator signs, and the scheme to sign them with.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Payload {
    pub(crate) scheme: Scheme,
    pub(crate) message: Digest,
}

impl Payload {
    /// Binds `subject` to a domain tag, and to the committee's chain and epoch.
    pub fn new(committee: &Committee, tag: &'static str, subject: &Digest) -> Self {
        let message =
            Digest::of_recurring(tag, &[&committee.chain().0, &committee.epoch().0.to_le_bytes(), &subject.0]);
        Self { scheme: committee.scheme(), message }
    }

    /// The same, signed with BLS whatever the committee's scheme is.
    pub fn bls(self) -> Self {
        Self { scheme: Scheme::Bls, ..self }
    }
}

/// The signatures of one or more members over one [`Payload`].
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct CommitteeSignature {
    signers: Signers,
    pub(crate) bytes: SignatureBytes,
}

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) enum SignatureBytes {
    /// One for each signer, in index order.
    Ed25519(#[serde(deserialize_with = "at_most::<_, _, MAX_VALIDATORS>")] Vec<Signature>),
    /// One aggregate.
    Bls(BlsSignature),
}

impl CommitteeSignature {
    /// Who claims to have signed; only [`Verifier::verify`] makes it a fact.
    pub fn signers(&self) -> Signers {
        self.signers
    }

    /// Whether it is a BLS sum whose parts cancel out. That never verifies, although each part may.
    #[doc(hidden)]
    pub fn is_identity(&self) -> bool {
        const INFINITY_FLAG: u8 = 0x40;
        matches!(&self.bytes, SignatureBytes::Bls(point) if point.0[0] & INFINITY_FLAG != 0)
    }

    /// Joins signatures over one payload. `None` if there are none, or they overlap or are malformed.
    pub fn combine<'a>(parts: impl IntoIterator<Item = &'a Self>) -> Option<Self> {
        let (mut signers, mut singles, mut points) = (Signers::default(), Vec::new(), Vec::new());
        for part in parts {
            if signers.overlaps(part.signers) {
                return None;
            }
            signers = signers.union(part.signers);
            match &part.bytes {
                SignatureBytes::Ed25519(each) => singles.extend(part.signers.iter().zip(each.iter().copied())),
                SignatureBytes::Bls(point) => points.push(min_pk::Signature::uncompress(&point.0).ok()?),
            }
        }
        let bytes = match (singles.is_empty(), points.is_empty()) {
            (false, true) => {
                singles.sort();
                SignatureBytes::Ed25519(singles.into_iter().map(|(_, signature)| signature).collect())
            }
            (true, false) => {
                let sum = min_pk::AggregateSignature::aggregate(&points.iter().collect::<Vec<_>>(), false).ok()?;
                SignatureBytes::Bls(BlsSignature(sum.to_signature().compress()))
            }
            _ => return None,
        };
        Some(Self { signers, bytes })
    }
}

/// Signs as one validator, in whichever committees it belongs to. Cheap to clone.
#[derive(Clone)]
pub struct Signer {
    keys: Arc<ValidatorKeys>,
    key: PublicKey,
    verifier: Verifier,
}

impl Signer {
    /// `verifier` is told of each signature, so that it never spends time checking its own.
    pub fn new(keys: ValidatorKeys, verifier: Verifier) -> Self {
        Self { key: keys.identity().public(), keys: Arc::new(keys), verifier }
    }

    pub fn key(&self) -> PublicKey {
        self.key
    }

    pub fn verifier(&self) -> &Verifier {
        &self.verifier
    }

    /// `None` if this validator is not in the committee.
    pub fn sign(&self, committee: &Committee, payload: &Payload) -> Option<CommitteeSignature> {
        let index = committee.index_of(&self.key)?;
        let bytes = match payload.scheme {
            _ if self.verifier.is_ideal() => SignatureBytes::Ed25519(vec![ideal_signature(&self.key, payload)]),
            Scheme::Ed25519 => SignatureBytes::Ed25519(vec![self.keys.identity().sign(&payload.message)]),
            Scheme::Bls => SignatureBytes::Bls(self.keys.sign_bls(&payload.message)),
        };
        let signature = CommitteeSignature { signers: Signers::only(index), bytes };
        self.remember(committee, index, payload, &signature);
        Some(signature)
    }

    fn remember(&self, committee: &Committee, index: ValidatorIndex, payload: &Payload, signed: &CommitteeSignature) {
        match &signed.bytes {
            _ if self.verifier.is_ideal() => {}
            SignatureBytes::Ed25519(each) => self.verifier.remember_ed25519(&self.key, payload, &each[0]),
            // A roster could pair our identity with another's BLS key; a cache must not hide that.
            SignatureBytes::Bls(point) if committee.member(index).map(|m| m.bls_key) == Some(self.keys.bls_key()) => {
                self.verifier.remember_bls(committee, signed.signers, payload, point);
            }
            SignatureBytes::Bls(_) => {}
        }
    }
}

pub(crate) fn ideal_signature(key: &PublicKey, payload: &Payload) -> Signature {
    let mut signature = [payload.scheme as u8; 64];
    signature[..32].copy_from_slice(&Digest::of_parts("ideal-signature", &[&key.0, &payload.message.0]).0);
    Signature(signature)
}
