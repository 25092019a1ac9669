//! Bytes, read as the guest library reads them.

use super::{Field, Function, Kind, Parameter};
use crate::wallet::bytes_words;
use cuttlefish_protocol::{Address, ObjectId};

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Named {
    pub name: String,
    pub value: Value,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Value {
    Bool(bool),
    Number(u64),
    Address(Address),
    Id(ObjectId),
    /// An object that the same transaction creates, by its place among those.
    Created(u16),
    Text(String),
    Bytes(Vec<u8>),
}

/// `None` unless the fields take up `bytes` exactly, so that names never hide a part of them.
pub fn decode(fields: &[Field], mut bytes: &[u8]) -> Option<Vec<Named>> {
    let mut named = Vec::new();
    for (position, Field { name, kind }) in fields.iter().enumerate() {
        let length = match *kind {
            Kind::Bool => 1,
            Kind::Address | Kind::Id => 32,
            Kind::Unsigned(length) | Kind::Bytes(length) => length,
            Kind::Text(most) => most.min(bytes.len()),
            Kind::Opaque if position + 1 == fields.len() => bytes.len(),
            // Only the contract knows where it ends.
            Kind::Opaque => return None,
        };
        named.push(Named { name: name.clone(), value: Value::read(*kind, bytes.split_off(..length)?)? });
    }
    bytes.is_empty().then_some(named)
}

impl Function {
    /// `None` unless the call has exactly what the function takes.
    pub fn decode<'a>(
        &self,
        objects: impl IntoIterator<Item = Value>,
        arguments: impl IntoIterator<Item = &'a [u8]>,
    ) -> Option<Vec<Named>> {
        let (mut objects, mut arguments, mut named) = (objects.into_iter(), arguments.into_iter(), Vec::new());
        for parameter in &self.parameters {
            match parameter {
                Parameter::Object { name, .. } => named.push(Named { name: name.clone(), value: objects.next()? }),
                Parameter::Argument(fields) => named.extend(decode(fields, arguments.next()?)?),
            }
        }
        (objects.next().is_none() && arguments.next().is_none()).then_some(named)
    }
}

impl Value {
    fn read(kind: Kind, bytes: &[u8]) -> Option<Self> {
        Some(match (kind, bytes) {
            (Kind::Bool, [0]) => Self::Bool(false),
            (Kind::Bool, [1]) => Self::Bool(true),
            (Kind::Bool, _) => return None,
            (Kind::Unsigned(_), _) => Self::Number(bytes.iter().rfold(0, |high, low| high << 8 | u64::from(*low))),
            (Kind::Address, _) => Self::Address(Address(bytes.try_into().ok()?)),
            (Kind::Id, _) => Self::Id(ObjectId(bytes.try_into().ok()?)),
            (Kind::Text(_), _) => match str::from_utf8(bytes) {
                Ok(text) => Self::Text(text.into()),
                Err(_) => Self::Bytes(bytes.into()),
            },
            (Kind::Bytes(_) | Kind::Opaque, _) => Self::Bytes(bytes.into()),
        })
    }

    /// Its `type` and `value` in JSON.
    pub fn type_and_text(&self) -> (&'static str, String) {
        match self {
            Self::Bool(value) => ("bool", value.to_string()),
            Self::Number(value) => ("number", value.to_string()),
            Self::Address(value) => ("address", value.to_string()),
            Self::Id(value) => ("id", value.to_string()),
            Self::Created(position) => ("created", position.to_string()),
            Self::Text(text) => ("text", text.clone()),
            Self::Bytes(bytes) => ("bytes", hex::encode(bytes)),
        }
    }
}

/// One line that is safe to print, such as `{goal: 100, owner: alice}`. `name` gives an address as its reader knows it.
pub fn named_words(fields: &[Named], name: &dyn Fn(Address) -> String) -> String {
    let words = |field: &Named| {
        let value = match &field.value {
            Value::Address(address) => name(*address),
            Value::Created(position) => format!("new object {position}"),
            Value::Text(text) => bytes_words(text.as_bytes()),
            Value::Bytes(bytes) => bytes_words(bytes),
            plain => plain.type_and_text().1,
        };
        format!("{}: {value}", field.name)
    };
    format!("{{{}}}", fields.iter().map(words).collect::<Vec<_>>().join(", "))
}
