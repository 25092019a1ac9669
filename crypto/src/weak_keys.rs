//! Public keys that no generator makes. Verification takes them, as ZIP-215 says; people must not enter them.

use crate::PublicKey;
use curve25519_dalek::{constants::EIGHT_TORSION, edwards::CompressedEdwardsY};

/// Why some 32 bytes should not be used as a public key.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum KeyFlaw {
    #[error("anybody can sign for this key")]
    Open,
    #[error("no secret key has this public key, so it is mistyped, or is an address or an id")]
    Keyless,
}

impl PublicKey {
    /// Passes the public key of every secret key, and one in 16 of other byte strings.
    pub fn check(&self) -> Result<(), KeyFlaw> {
        match CompressedEdwardsY(self.0).decompress() {
            Some(point) if point.is_small_order() => Err(KeyFlaw::Open),
            Some(point) if point.is_torsion_free() => Ok(()),
            _ => Err(KeyFlaw::Keyless),
        }
    }

    /// Every encoding of the eight points of small order.
    #[doc(hidden)]
    pub fn of_small_order() -> Vec<Self> {
        let mut encodings: Vec<_> = EIGHT_TORSION.iter().map(|point| point.compress().0).collect();
        // The coordinates 0 and 1, with the field's prime added.
        for lowest_byte in [0xed, 0xee] {
            let mut bytes = [0xff; 32];
            bytes[0] = lowest_byte;
            encodings.push(bytes);
        }
        let mut keys = Vec::new();
        for mut bytes in encodings {
            keys.push(Self(bytes));
            bytes[31] ^= 0x80;
            keys.push(Self(bytes));
        }
        keys.sort();
        keys.dedup();
        keys
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Digest, SecretKey, Signature};

    #[test]
    fn keys_of_small_order_verify_a_signature_that_nobody_made_and_are_refused() {
        let mut identity_and_zero = [0; 64];
        identity_and_zero[0] = 1;
        let keys = PublicKey::of_small_order();

        assert_eq!(keys.len(), 14);
        for key in keys {
            assert!(key.verifies(&Digest([7; 32]), &Signature(identity_and_zero)), "{key}");
            assert_eq!(key.check(), Err(KeyFlaw::Open));
        }
    }

    #[test]
    fn real_keys_pass_and_most_digests_do_not() {
        assert!((0..64).all(|seed| SecretKey::from_seed([seed; 32]).public().check().is_ok()));
        let passing = (0..160u8).filter(|number| PublicKey(Digest::of("sample", number).0).check().is_ok());
        assert!(passing.count() < 20);
    }
}
