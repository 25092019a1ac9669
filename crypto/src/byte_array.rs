/// Why some text is not the hex form of a fixed-size value.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("expected {expected} hex digits, but {found}")]
pub struct HexError {
    expected: usize,
    found: String,
}

/// What `byte_array!` expands to.
#[doc(hidden)]
pub mod fixed_bytes {
    use super::HexError;
    use serde::{Deserialize, Deserializer, Serializer, de};
    use std::{cmp::Ordering, fmt};

    /// The order of the bytes. The first eight nearly always decide it, with no call of `memcmp`.
    #[inline]
    pub fn compare<const N: usize>(left: &[u8; N], right: &[u8; N]) -> Ordering {
        let head = |bytes: &[u8; N]| bytes.first_chunk().map(|head| u64::from_be_bytes(*head));
        head(left).cmp(&head(right)).then_with(|| left.cmp(right))
    }

    pub fn parse<const N: usize>(text: &str) -> Result<[u8; N], HexError> {
        let text = text.trim();
        let digits = text.strip_prefix("0x").or_else(|| text.strip_prefix("0X")).unwrap_or(text);
        let mut bytes = [0; N];
        hex::decode_to_slice(digits, &mut bytes).map_err(|_| HexError {
            expected: 2 * N,
            found: match digits.chars().find(|c| !c.is_ascii_hexdigit()) {
                Some(stray) => format!("found {stray:?}"),
                None => format!("found {}", digits.len()),
            },
        })?;
        Ok(bytes)
    }

    pub fn display(bytes: &[u8], f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&hex::encode(bytes))
    }

    pub fn serialize<S: Serializer>(bytes: &[u8], serializer: S) -> Result<S::Ok, S::Error> {
        if serializer.is_human_readable() {
            serializer.serialize_str(&hex::encode(bytes))
        } else {
            serializer.serialize_bytes(bytes)
        }
    }

    pub fn deserialize<'de, D: Deserializer<'de>, const N: usize>(deserializer: D) -> Result<[u8; N], D::Error> {
        if deserializer.is_human_readable() {
            return parse(&String::deserialize(deserializer)?).map_err(de::Error::custom);
        }
        let bytes = <&[u8]>::deserialize(deserializer)?;
        bytes.try_into().map_err(|_| de::Error::custom(format_args!("expected {N} bytes, found {}", bytes.len())))
    }
}

/// Declares a fixed-size byte string: length-prefixed in BCS, hex in text. `{:.8}` prints a prefix.
#[doc(hidden)]
#[macro_export]
macro_rules! byte_array {
    ($(#[$attribute:meta])* $name:ident, $len:expr) => {
        $(#[$attribute])*
        #[derive(Clone, Copy, PartialEq, Eq)]
        pub struct $name(pub [u8; $len]);

        impl ::std::hash::Hash for $name {
            /// The length is fixed, so it need not be hashed too.
            #[inline]
            fn hash<H: ::std::hash::Hasher>(&self, state: &mut H) {
                state.write(&self.0);
            }
        }

        impl ::std::cmp::Ord for $name {
            #[inline]
            fn cmp(&self, other: &Self) -> ::std::cmp::Ordering {
                $crate::fixed_bytes::compare(&self.0, &other.0)
            }
        }

        impl ::std::cmp::PartialOrd for $name {
            #[inline]
            fn partial_cmp(&self, other: &Self) -> ::std::option::Option<::std::cmp::Ordering> {
                Some(self.cmp(other))
            }
        }

        impl ::std::fmt::Display for $name {
            fn fmt(&self, f: &mut ::std::fmt::Formatter<'_>) -> ::std::fmt::Result {
                $crate::fixed_bytes::display(&self.0, f)
            }
        }

        impl ::std::fmt::Debug for $name {
            fn fmt(&self, f: &mut ::std::fmt::Formatter<'_>) -> ::std::fmt::Result {
                write!(f, "{self:.8}")
            }
        }

        impl ::std::str::FromStr for $name {
            type Err = $crate::HexError;
            fn from_str(text: &str) -> ::std::result::Result<Self, Self::Err> {
                $crate::fixed_bytes::parse(text).map(Self)
            }
        }

        impl $crate::serde::Serialize for $name {
            fn serialize<S: $crate::serde::Serializer>(&self, serializer: S) -> ::std::result::Result<S::Ok, S::Error> {
                $crate::fixed_bytes::serialize(&self.0, serializer)
            }
        }

        impl<'de> $crate::serde::Deserialize<'de> for $name {
            fn deserialize<D: $crate::serde::Deserializer<'de>>(deserializer: D) -> ::std::result::Result<Self, D::Error> {
                $crate::fixed_bytes::deserialize(deserializer).map(Self)
            }
        }
    };
}

#[cfg(test)]
mod tests {
    use super::fixed_bytes::{compare, parse};

    #[test]
    fn values_sort_as_their_bytes_do() {
        let values = [0, 7, 8, 15].map(|one| std::array::from_fn::<u8, 16, _>(|position| (position == one).into()));
        for (left, right) in values.iter().flat_map(|left| values.iter().map(move |right| (left, right))) {
            assert_eq!(compare(left, right), left.cmp(right));
        }
    }

    #[test]
    fn hex_reads_as_people_paste_it() {
        assert_eq!(parse(" 0xAbCd\r\n"), Ok([0xab, 0xcd]));
    }

    #[test]
    fn bad_hex_names_the_cause() {
        assert_eq!(parse::<2>("abc").unwrap_err().to_string(), "expected 4 hex digits, but found 3");
        assert_eq!(parse::<2>("abcz").unwrap_err().to_string(), "expected 4 hex digits, but found 'z'");
    }
}
