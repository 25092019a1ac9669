//! The one canonical encoding: BCS through serde.

use serde::{Deserialize, Deserializer, Serialize, de};
use std::{cell::Cell, fmt, marker::PhantomData};

/// Deep enough for the deepest policy, shallow enough for any thread's stack.
const MAX_NESTING: usize = 96;
const MAX_SCRATCH_BYTES: usize = 1 << 20;

thread_local! {
    /// Growing a buffer for each value costs more than encoding it.
    static SCRATCH: Cell<Vec<u8>> = const { Cell::new(Vec::new()) };
}

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct DecodeError(pub String);

pub fn encode<T: Serialize + ?Sized>(value: &T) -> Vec<u8> {
    with_encoding(value, <[u8]>::to_vec)
}

pub(crate) fn with_encoding<T: Serialize + ?Sized, R>(value: &T, read: impl FnOnce(&[u8]) -> R) -> R {
    let mut bytes = SCRATCH.take();
    bytes.clear();
    bcs::serialize_into(&mut bytes, value).expect("our types hold nothing that BCS rejects");
    let result = read(&bytes);
    if bytes.capacity() <= MAX_SCRATCH_BYTES {
        SCRATCH.set(bytes);
    }
    result
}

pub fn encoded_len<T: Serialize + ?Sized>(value: &T) -> usize {
    bcs::serialized_size(value).expect("our types hold nothing that BCS rejects")
}

/// Decodes all of `bytes`; trailing bytes and non-canonical forms are errors.
pub fn decode<'a, T: Deserialize<'a>>(bytes: &'a [u8]) -> Result<T, DecodeError> {
    bcs::from_bytes_with_limit(bytes, MAX_NESTING).map_err(|error| DecodeError(error.to_string()))
}

/// Reads a sequence, refusing more than `MAX` elements before it allocates for them.
///
/// Use as `#[serde(deserialize_with = "at_most::<_, _, LIMIT>")]`.
#[doc(hidden)]
pub fn at_most<'de, D: Deserializer<'de>, T: Deserialize<'de>, const MAX: usize>(input: D) -> Result<Vec<T>, D::Error> {
    input.deserialize_seq(AtMost { max: MAX, element: PhantomData })
}

struct AtMost<T> {
    max: usize,
    element: PhantomData<T>,
}

impl<'de, T: Deserialize<'de>> de::Visitor<'de> for AtMost<T> {
    type Value = Vec<T>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = std::any::type_name::<T>().rsplit("::").next().unwrap_or_default();
        write!(f, "at most {} elements of {}", self.max, name.trim_end_matches(['>', ')']))
    }

    fn visit_seq<A: de::SeqAccess<'de>>(self, mut sequence: A) -> Result<Vec<T>, A::Error> {
        let announced = sequence.size_hint().unwrap_or(0);
        if announced > self.max {
            return Err(de::Error::invalid_length(announced, &self));
        }
        let mut elements = Vec::with_capacity(announced.min(256));
        while let Some(element) = sequence.next_element()? {
            if elements.len() == self.max {
                return Err(de::Error::invalid_length(self.max + 1, &self));
            }
            elements.push(element);
        }
        Ok(elements)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[derive(Debug, Deserialize, PartialEq)]
    struct Pair(#[serde(deserialize_with = "at_most::<_, _, 2>")] Vec<u16>);

    #[test]
    fn a_long_sequence_is_refused_by_its_announced_length() {
        assert_eq!(decode(&[2, 1, 0, 2, 0]), Ok(Pair(vec![1, 2])));
        let error = decode::<Pair>(&[0xff, 0xff, 0xff, 0x7f]).unwrap_err();
        assert_eq!(error.0, "invalid length 268435455, expected at most 2 elements of u16");
    }

    #[test]
    fn trailing_bytes_are_refused() {
        assert!(decode::<Pair>(&[0, 0]).is_err());
    }
}
