//! The Ed25519 key by which an endpoint is known.

use std::{fmt, sync::Arc};

use ring::signature::{Ed25519KeyPair, KeyPair};
use rustls::{crypto::ring::sign::any_eddsa_type, pki_types::PrivatePkcs8KeyDer, sign::CertifiedKey};

/// An Ed25519 public key.
pub type PeerKey = [u8; 32];

/// The DER that precedes an Ed25519 seed in PKCS #8, and a public key in a SubjectPublicKeyInfo (RFC 8410).
const PKCS8_PREFIX: &[u8] = b"\x30\x2e\x02\x01\x00\x30\x05\x06\x03\x2b\x65\x70\x04\x22\x04\x20";
const SPKI_PREFIX: &[u8] = b"\x30\x2a\x30\x05\x06\x03\x2b\x65\x70\x03\x21\x00";

/// An Ed25519 key pair.
#[derive(Clone)]
pub struct Identity {
    seed: [u8; 32],
    public_key: PeerKey,
    pub(crate) tls_key: Arc<CertifiedKey>,
}

impl Identity {
    /// The key pair that RFC 8032 derives from `seed`.
    pub fn from_seed(seed: [u8; 32]) -> Self {
        let pair = Ed25519KeyPair::from_seed_unchecked(&seed).expect("any 32 bytes are a seed");
        let public_key: PeerKey = pair.public_key().as_ref().try_into().expect("a public key has 32 bytes");
        let pkcs8 = PrivatePkcs8KeyDer::from([PKCS8_PREFIX, &seed].concat());
        let signer = any_eddsa_type(&pkcs8).expect("the prefix makes any seed valid PKCS #8");
        let tls_key = Arc::new(CertifiedKey::new(vec![[SPKI_PREFIX, &public_key].concat().into()], signer));
        Self { seed, public_key, tls_key }
    }

    /// The key that dialers must expect, and that listeners see.
    pub fn public_key(&self) -> PeerKey {
        self.public_key
    }

    /// A secret for one purpose that is the same after a restart.
    pub(crate) fn derive_secret(&self, purpose: &str) -> [u8; 32] {
        blake3::derive_key(purpose, &self.seed)
    }
}

impl fmt::Debug for Identity {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "Identity({})", crate::error::short(&self.public_key))
    }
}

pub(crate) fn key_in_spki(spki: &[u8]) -> Option<PeerKey> {
    spki.strip_prefix(SPKI_PREFIX)?.try_into().ok()
}
