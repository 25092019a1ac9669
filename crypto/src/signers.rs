use crate::MAX_VALIDATORS;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use std::fmt;

/// A member's position in one epoch's committee.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct ValidatorIndex(pub u8);

impl From<ValidatorIndex> for usize {
    fn from(index: ValidatorIndex) -> Self {
        index.0.into()
    }
}

impl fmt::Display for ValidatorIndex {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// A set of members. Encoded as a little-endian bitmap with no trailing zero byte.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Signers(u128);

impl Signers {
    /// An index that no committee can have gives the empty set.
    pub fn only(index: ValidatorIndex) -> Self {
        Self(1u128.checked_shl(index.0.into()).unwrap_or(0))
    }

    /// Whether the member was new to the set.
    pub fn insert(&mut self, index: ValidatorIndex) -> bool {
        let before = *self;
        *self = self.union(Self::only(index));
        before != *self
    }

    pub fn remove(&mut self, index: ValidatorIndex) {
        self.0 &= !Self::only(index).0;
    }

    pub fn contains(self, index: ValidatorIndex) -> bool {
        self.overlaps(Self::only(index))
    }

    pub fn overlaps(self, other: Self) -> bool {
        self.0 & other.0 != 0
    }

    pub fn union(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    pub fn len(self) -> usize {
        self.0.count_ones() as usize
    }

    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    /// In ascending order.
    pub fn iter(self) -> impl Iterator<Item = ValidatorIndex> + Clone {
        let end = (u128::BITS - self.0.leading_zeros()) as u8;
        (0..end).map(ValidatorIndex).filter(move |index| self.contains(*index))
    }
}

impl FromIterator<ValidatorIndex> for Signers {
    fn from_iter<I: IntoIterator<Item = ValidatorIndex>>(indices: I) -> Self {
        indices.into_iter().map(Self::only).fold(Self::default(), Self::union)
    }
}

impl fmt::Debug for Signers {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_set().entries(self.iter().map(|index| index.0)).finish()
    }
}

impl Serialize for Signers {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let used = (u128::BITS - self.0.leading_zeros()).div_ceil(8) as usize;
        serializer.serialize_bytes(&self.0.to_le_bytes()[..used])
    }
}

impl<'de> Deserialize<'de> for Signers {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let bitmap = <&[u8]>::deserialize(deserializer)?;
        let mut padded = [0; MAX_VALIDATORS / 8];
        match padded.get_mut(..bitmap.len()) {
            Some(used) if bitmap.last() != Some(&0) => used.copy_from_slice(bitmap),
            _ => return Err(de::Error::custom("a signer bitmap is too long or ends in a zero byte")),
        }
        Ok(Self(u128::from_le_bytes(padded)))
    }
}
