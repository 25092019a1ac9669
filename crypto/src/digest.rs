use crate::{byte_array, encoding::with_encoding};
use serde::Serialize;
use std::cell::RefCell;

/// Up to this size, an input is quicker to copy together and hash at once.
const SHORT_BYTES: usize = 192;
const RECENT_DIGESTS: usize = 256;

thread_local! {
    static RECENT: RefCell<Vec<Option<(Short, Digest)>>> = RefCell::new(vec![None; RECENT_DIGESTS]);
}

byte_array!(
    /// BLAKE3 of a tag's length (one byte), the tag, and the data.
    Digest,
    32
);

impl Digest {
    pub const ZERO: Self = Self([0; 32]);

    /// Hashes the canonical encoding of `value`.
    pub fn of<T: Serialize + ?Sized>(tag: &'static str, value: &T) -> Self {
        with_encoding(value, |bytes| Self::of_bytes(tag, bytes))
    }

    pub fn of_bytes(tag: &'static str, bytes: &[u8]) -> Self {
        Self::of_parts(tag, &[bytes])
    }

    /// Hashes a concatenation. All parts but the last must have a size that the tag fixes.
    pub fn of_parts(tag: &'static str, parts: &[&[u8]]) -> Self {
        if let Some(input) = Short::of(tag, parts) {
            return input.digest();
        }
        let mut hasher = blake3::Hasher::new();
        hasher.update(&[length_of(tag)]).update(tag.as_bytes());
        for part in parts {
            hasher.update(part);
        }
        Self(hasher.finalize().into())
    }

    /// The same as [`of_parts`](Self::of_parts), but quicker if this thread has just hashed the same bytes.
    ///
    /// The votes of one batch share their root, and so all that is hashed to check its signature.
    pub(crate) fn of_recurring(tag: &'static str, parts: &[&[u8]]) -> Self {
        let Some(input) = Short::of(tag, parts) else { return Self::of_parts(tag, parts) };
        let slot = parts.iter().filter_map(|part| part.first()).fold(0u8, |sum, byte| sum.rotate_left(3) ^ byte);
        RECENT.with_borrow_mut(|recent| match &mut recent[usize::from(slot)] {
            Some((known, digest)) if *known == input => *digest,
            other => other.insert((input, input.digest())).1,
        })
    }
}

fn length_of(tag: &str) -> u8 {
    u8::try_from(tag.len()).expect("tags are short constants")
}

#[derive(Clone, Copy, PartialEq, Eq)]
struct Short {
    bytes: [u8; SHORT_BYTES],
    length: usize,
}

impl Short {
    fn of(tag: &str, parts: &[&[u8]]) -> Option<Self> {
        let (mut bytes, mut length) = ([0; SHORT_BYTES], 1);
        bytes[0] = length_of(tag);
        for part in [tag.as_bytes()].iter().chain(parts) {
            bytes.get_mut(length..)?.get_mut(..part.len())?.copy_from_slice(part);
            length += part.len();
        }
        Some(Self { bytes, length })
    }

    fn digest(&self) -> Digest {
        Digest(blake3::hash(&self.bytes[..self.length]).into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_shortcut_changes_a_digest() {
        // All of these share one place among the recent digests, and shorter ones are prefixes of longer ones.
        for length in (0..2 * SHORT_BYTES).flat_map(|length| [length, length]) {
            let rest = vec![0; length];
            let expected = Digest(blake3::hash(&[b"\x03tag\x07", &rest[..]].concat()).into());
            assert_eq!(Digest::of_parts("tag", &[&[7], &rest]), expected);
            assert_eq!(Digest::of_recurring("tag", &[&[7], &rest]), expected);
        }
    }
}
