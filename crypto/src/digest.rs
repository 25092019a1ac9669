use crate::{byte_array, encoding::encode};
use serde::Serialize;

byte_array!(
    /// BLAKE3 of a tag's length (one byte), the tag, and the data.
    Digest,
    32
);

impl Digest {
    pub const ZERO: Self = Self([0; 32]);

    /// Hashes the canonical encoding of `value`.
    pub fn of<T: Serialize + ?Sized>(tag: &'static str, value: &T) -> Self {
        Self::of_bytes(tag, &encode(value))
    }

    pub fn of_bytes(tag: &'static str, bytes: &[u8]) -> Self {
        Self::of_parts(tag, &[bytes])
    }

    /// Hashes a concatenation. All parts but the last must have a size that the tag fixes.
    pub fn of_parts(tag: &'static str, parts: &[&[u8]]) -> Self {
        let mut hasher = blake3::Hasher::new();
        hasher.update(&[u8::try_from(tag.len()).expect("tags are short constants")]);
        hasher.update(tag.as_bytes());
        for part in parts {
            hasher.update(part);
        }
        Self(hasher.finalize().into())
    }
}
