use cuttlefish_protocol::{Amount, ObjectId};
use std::{fmt::Display, str::FromStr};

const FORMS: &str = "write a whole number, or one of object:ID, coin:AMOUNT, coin:AMOUNT:CURRENCY, account:NAME, \
    id:ID, text:WORDS, hex:DIGITS, bool:true, u8:N, u16:N, u32:N, u64:N";

/// Something to pass to a contract, as people type it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Value {
    Object(ObjectId),
    Coin {
        amount: Amount,
        currency: Option<ObjectId>,
    },
    Account(String),
    /// In the guest library's encoding.
    Bytes(Vec<u8>),
}

impl Value {
    /// As opposed to an object.
    pub fn is_argument(&self) -> bool {
        matches!(self, Self::Account(_) | Self::Bytes(_))
    }
}

impl FromStr for Value {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let Some((form, rest)) = text.split_once(':') else {
            return text
                .trim()
                .parse::<u64>()
                .map(|number| Self::Bytes(number.to_le_bytes().into()))
                .or(Err(FORMS.into()));
        };
        Ok(match form.trim() {
            "object" => Self::Object(parse(rest)?),
            "coin" => match rest.split_once(':') {
                Some((amount, currency)) => Self::Coin { amount: parse(amount)?, currency: Some(parse(currency)?) },
                None => Self::Coin { amount: parse(rest)?, currency: None },
            },
            "account" => Self::Account(rest.into()),
            "id" => Self::Bytes(parse::<ObjectId>(rest)?.0.into()),
            "text" => Self::Bytes(rest.into()),
            "hex" => Self::Bytes(hex::decode(rest.trim().trim_start_matches("0x")).map_err(|error| error.to_string())?),
            "bool" => Self::Bytes(vec![parse::<bool>(rest)?.into()]),
            "u8" => Self::Bytes(vec![parse(rest)?]),
            "u16" => Self::Bytes(parse::<u16>(rest)?.to_le_bytes().into()),
            "u32" => Self::Bytes(parse::<u32>(rest)?.to_le_bytes().into()),
            "u64" => Self::Bytes(parse::<u64>(rest)?.to_le_bytes().into()),
            _ => return Err(FORMS.into()),
        })
    }
}

fn parse<T: FromStr<Err: Display>>(text: &str) -> Result<T, String> {
    text.trim().parse().map_err(|error: T::Err| error.to_string())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn values_encode_as_the_guest_library_reads_them() {
        for (text, bytes) in [
            ("258", &[2, 1, 0, 0, 0, 0, 0, 0][..]),
            ("u32:258", &[2, 1, 0, 0]),
            ("u16:258", &[2, 1]),
            ("u8:7", &[7]),
            ("bool:true", &[1]),
            ("hex:0xAb01", &[0xab, 1]),
            ("text: a:b", b" a:b"),
            (&format!("id:{}", ObjectId([9; 32])), &[9; 32]),
        ] {
            assert_eq!(text.parse(), Ok(Value::Bytes(bytes.into())), "{text}");
        }
    }

    #[test]
    fn nothing_is_guessed_or_cut_short() {
        for text in ["alice", "u8:256", "-1", "1.5", "coin:", "coin:5:usd", "hex:abc", "float:1", &"ab".repeat(32)] {
            assert!(text.parse::<Value>().is_err(), "{text}");
        }
    }
}
