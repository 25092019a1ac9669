use crate::error::ApiError;
use cuttlefish_crypto::encoding::{decode, encode};
use cuttlefish_protocol::Amount;
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use utoipa::ToSchema;

/// 32 bytes in hex: an object's id, an address, a key or a digest.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(into = "String", try_from = "String")]
#[schema(value_type = String, pattern = "^(0x)?[0-9a-fA-F]{64}$")]
pub struct Id(pub [u8; 32]);

/// Bytes in hex.
#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
#[serde(into = "String", try_from = "String")]
#[schema(value_type = String, pattern = "^(0x)?([0-9a-fA-F]{2})*$")]
pub struct Hex(pub Vec<u8>);

/// An unsigned 64-bit number in a string, since JSON numbers lose precision above 2^53.
#[derive(Debug, Clone, Copy, Serialize, Deserialize, ToSchema)]
#[serde(into = "String", try_from = "String")]
#[schema(value_type = String, pattern = "^[0-9]{1,20}$")]
pub struct Decimal(pub u64);

impl Hex {
    pub fn bcs(value: &impl Serialize) -> Self {
        Self(encode(value))
    }

    /// `field` names these bytes in the error.
    pub fn decode<T: DeserializeOwned>(&self, field: &str) -> Result<T, ApiError> {
        decode(&self.0).map_err(|error| ApiError::usage(format!("`{field}` does not decode: {error}")))
    }

    pub fn exactly<const N: usize>(&self, field: &str) -> Result<[u8; N], ApiError> {
        let wrong = |_| ApiError::usage(format!("`{field}` has {} bytes, not {N}", self.0.len()));
        self.0.as_slice().try_into().map_err(wrong)
    }
}

impl TryFrom<String> for Hex {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        hex::decode(text.strip_prefix("0x").unwrap_or(&text)).map(Self).map_err(|error| format!("bad hex: {error}"))
    }
}

impl TryFrom<String> for Id {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let bytes = Hex::try_from(text).ok().and_then(|hex| hex.0.try_into().ok());
        bytes.map(Self).ok_or_else(|| "an id, address, key or digest is 64 hex digits".into())
    }
}

impl TryFrom<String> for Decimal {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let is_plain = text.len() <= 20 && text.bytes().all(|byte| byte.is_ascii_digit());
        let number = text.parse().ok().filter(|_| is_plain);
        number.map(Self).ok_or_else(|| format!("an amount is a whole number from 0 to {}", u64::MAX))
    }
}

impl From<Hex> for String {
    fn from(bytes: Hex) -> Self {
        hex::encode(bytes.0)
    }
}

impl From<Id> for String {
    fn from(id: Id) -> Self {
        hex::encode(id.0)
    }
}

impl From<Decimal> for String {
    fn from(number: Decimal) -> Self {
        number.0.to_string()
    }
}

impl From<Amount> for Decimal {
    fn from(amount: Amount) -> Self {
        Self(amount.0)
    }
}
