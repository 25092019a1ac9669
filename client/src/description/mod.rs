//! What a module says of its own functions, object types and events.
//!
//! A description is its author's word, and no rule of the ledger: validators never read it. So it is bounded here, it
//! only ever puts names to bytes that fit it exactly, and its names and documentation must be shown as text.

mod catalog;
mod parse;
#[cfg(test)]
mod tests;
mod values;

pub use catalog::Catalog;
pub use parse::DescriptionError;
pub use values::{Named, Value, decode, named_words};

use std::fmt;

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Description {
    /// Only those that the module exports. It may export more.
    pub functions: Vec<Function>,
    pub types: Vec<Record>,
    pub events: Vec<Record>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Function {
    pub name: String,
    pub doc: String,
    pub parameters: Vec<Parameter>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Parameter {
    Object {
        name: String,
        kind: ObjectKind,
    },
    /// The fields of one argument. Only a record has other than one.
    Argument(Vec<Field>),
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum ObjectKind {
    Any,
    /// Of the native currency.
    Coin,
    /// One of the module's own types.
    Typed(String),
}

/// An object type, or an event and its topic.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Record {
    pub name: String,
    pub doc: String,
    pub fields: Vec<Field>,
}

/// Records do not nest: a field of a field has a name such as `corner.x`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Field {
    pub name: String,
    pub kind: Kind,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Bool,
    /// Of 1, 2, 4 or 8 bytes.
    Unsigned(usize),
    Address,
    Id,
    /// Exactly so many.
    Bytes(usize),
    /// The bytes that are left, but at most so many.
    Text(usize),
    /// All the bytes that are left.
    Opaque,
}

impl Description {
    pub fn function(&self, name: &str) -> Option<&Function> {
        self.functions.iter().find(|function| function.name == name)
    }
}

impl Function {
    /// The name and type of each object, and of each field of an argument, in order.
    pub fn signature(&self) -> Vec<(&str, String)> {
        let mut signature = Vec::new();
        for parameter in &self.parameters {
            match parameter {
                Parameter::Object { name, kind } => signature.push((name.as_str(), kind.to_string())),
                Parameter::Argument(fields) => signature.extend(fields.iter().map(Field::name_and_type)),
            }
        }
        signature
    }
}

impl Record {
    /// The name and type of each field.
    pub fn signature(&self) -> Vec<(&str, String)> {
        self.fields.iter().map(Field::name_and_type).collect()
    }
}

impl Field {
    fn name_and_type(&self) -> (&str, String) {
        (&self.name, self.kind.to_string())
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Bool => f.write_str("bool"),
            Self::Unsigned(bytes) => write!(f, "u{}", 8 * bytes),
            Self::Address => f.write_str("address"),
            Self::Id => f.write_str("id"),
            Self::Bytes(length) => write!(f, "bytes({length})"),
            Self::Text(length) => write!(f, "text({length})"),
            Self::Opaque => f.write_str("opaque"),
        }
    }
}

impl fmt::Display for ObjectKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Any => f.write_str("object"),
            Self::Coin => f.write_str("coin"),
            Self::Typed(name) => write!(f, "object({name})"),
        }
    }
}
