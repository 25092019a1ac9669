/// Why some text is not the hex form of a fixed-size value.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("expected {expected} hex digits, but {found}")]
pub struct HexError {
    expected: usize,
    found: String,
}

/// What [`byte_array!`](crate::byte_array) expands to.
#[doc(hidden)]
pub mod fixed_bytes {
    use super::HexError;
    use serde::{Deserialize, Deserializer, Serializer, de};
    use std::fmt;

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
        #[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $name(pub [u8; $len]);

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
    use super::fixed_bytes::parse;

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
