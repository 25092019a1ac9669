//! Reads the custom section. `docs/contract-interface.md` gives its format.

use super::{Description, Field, Function, Kind, ObjectKind, Parameter, Record};
use cuttlefish_protocol::limits::{MAX_CALL_ARGUMENTS, MAX_NAME_BYTES, MAX_OBJECT_BYTES};
use std::collections::BTreeSet;
use wasmparser::{ExternalKind, Parser, Payload};

const SECTION: &str = "cuttlefish.description";
const MAX_SECTION_BYTES: usize = 32 << 10;
/// Of one function, type or event.
const MAX_FIELDS: usize = 64;

/// It quotes nothing of the module's.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum DescriptionError {
    #[error("its description has {0} bytes, but the limit is {MAX_SECTION_BYTES}")]
    TooLarge(usize),
    #[error("its description is not UTF-8")]
    NotText,
    #[error("line {number} of its description {fault}")]
    Line { number: usize, fault: LineFault },
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum LineFault {
    #[error("is unknown or out of place")]
    Misplaced,
    #[error("has a name of over {MAX_NAME_BYTES} bytes")]
    LongName,
    #[error("has a field's name that is not of letters, digits, `_` and `.`")]
    OddName,
    #[error("repeats a name")]
    RepeatedName,
    #[error("has an unknown type")]
    UnknownType,
    #[error("makes over {MAX_FIELDS} fields of one function, type or event")]
    TooManyFields,
    #[error("makes over {MAX_CALL_ARGUMENTS} arguments of one function")]
    TooManyArguments,
}

/// The entry that lines are being added to.
enum Open<'a> {
    Nothing,
    Function(&'a mut Function),
    Record(&'a mut Record),
}

impl Description {
    /// `None` if the module has none.
    pub fn of(code: &[u8]) -> Result<Option<Self>, DescriptionError> {
        let (mut section, mut exported) = (Vec::new(), BTreeSet::new());
        for payload in Parser::new(0).parse_all(code).map_while(Result::ok) {
            match payload {
                Payload::CustomSection(custom) if custom.name() == SECTION => section.extend(custom.data()),
                Payload::ExportSection(exports) => {
                    let functions = exports.into_iter().flatten().filter(|export| export.kind == ExternalKind::Func);
                    exported.extend(functions.map(|function| function.name));
                }
                _ => {}
            }
        }
        if section.is_empty() {
            return Ok(None);
        }
        if section.len() > MAX_SECTION_BYTES {
            return Err(DescriptionError::TooLarge(section.len()));
        }
        let mut description = Self::parse(str::from_utf8(&section).map_err(|_| DescriptionError::NotText)?)?;
        description.functions.retain(|function| exported.contains(function.name.as_str()));
        Ok(Some(description))
    }

    pub fn parse(text: &str) -> Result<Self, DescriptionError> {
        let (mut description, mut entries, mut open) = (Self::default(), BTreeSet::new(), "");
        for (number, line) in (1..).zip(text.lines()) {
            let (keyword, rest) = line.split_once(' ').unwrap_or((line, ""));
            let added = if !matches!(keyword, "function" | "type" | "event") {
                description.last(open).add(keyword, rest)
            } else if entries.insert((keyword, rest)) {
                open = keyword;
                description.begin(keyword, rest)
            } else {
                Err(LineFault::RepeatedName)
            };
            added.map_err(|fault| DescriptionError::Line { number, fault })?;
        }
        Ok(description)
    }

    fn begin(&mut self, keyword: &str, name: &str) -> Result<(), LineFault> {
        let (name, doc) = (short(name)?, String::new());
        match keyword {
            "function" => self.functions.push(Function { name, doc, parameters: Vec::new() }),
            "type" => self.types.push(Record { name, doc, fields: Vec::new() }),
            _ => self.events.push(Record { name, doc, fields: Vec::new() }),
        }
        Ok(())
    }

    fn last(&mut self, keyword: &str) -> Open<'_> {
        match keyword {
            "function" => self.functions.last_mut().map(Open::Function),
            "type" => self.types.last_mut().map(Open::Record),
            _ => self.events.last_mut().map(Open::Record),
        }
        .unwrap_or(Open::Nothing)
    }
}

impl Open<'_> {
    fn add(self, keyword: &str, rest: &str) -> Result<(), LineFault> {
        match (self, keyword) {
            (Self::Function(Function { doc, .. }) | Self::Record(Record { doc, .. }), "doc") => {
                *doc = rest.trim().into();
                Ok(())
            }
            (Self::Record(record), "fields") => {
                record.fields.extend(fields(rest)?);
                check_names(&record.signature())
            }
            (Self::Function(function), _) => {
                function.parameters.push(parameter(keyword, rest)?);
                let arguments = function.parameters.iter().filter(|one| matches!(one, Parameter::Argument(_)));
                if arguments.count() > MAX_CALL_ARGUMENTS {
                    return Err(LineFault::TooManyArguments);
                }
                check_names(&function.signature())
            }
            _ => Err(LineFault::Misplaced),
        }
    }
}

fn parameter(keyword: &str, rest: &str) -> Result<Parameter, LineFault> {
    let (name, kind) = match (keyword, rest.split_once(' ')) {
        ("argument", _) => return fields(rest).map(Parameter::Argument),
        ("coin", None) => (rest, ObjectKind::Coin),
        ("object", None) => (rest, ObjectKind::Any),
        ("object", Some((name, type_name))) => (name, ObjectKind::Typed(short(type_name)?)),
        _ => return Err(LineFault::Misplaced),
    };
    Ok(Parameter::Object { name: field_name(name)?, kind })
}

fn fields(text: &str) -> Result<Vec<Field>, LineFault> {
    let field = |word: &str| {
        let (name, kind) = word.split_once(':').ok_or(LineFault::UnknownType)?;
        Ok(Field { name: field_name(name)?, kind: kind_of(kind).ok_or(LineFault::UnknownType)? })
    };
    text.split_ascii_whitespace().map(field).collect()
}

fn kind_of(word: &str) -> Option<Kind> {
    if let Some((kind, length)) = word.strip_suffix(')').and_then(|word| word.split_once('(')) {
        let length = length.parse().ok().filter(|length| *length <= MAX_OBJECT_BYTES)?;
        return match kind {
            "bytes" => Some(Kind::Bytes(length)),
            "text" => Some(Kind::Text(length)),
            _ => None,
        };
    }
    Some(match word {
        "bool" => Kind::Bool,
        "u8" => Kind::Unsigned(1),
        "u16" => Kind::Unsigned(2),
        "u32" => Kind::Unsigned(4),
        "u64" => Kind::Unsigned(8),
        "address" => Kind::Address,
        "id" => Kind::Id,
        "opaque" => Kind::Opaque,
        _ => return None,
    })
}

fn short(name: &str) -> Result<String, LineFault> {
    if name.len() <= MAX_NAME_BYTES { Ok(name.into()) } else { Err(LineFault::LongName) }
}

/// Fields' names stand unquoted beside values, so they must not be able to pass for one.
fn field_name(name: &str) -> Result<String, LineFault> {
    let is_plain = !name.is_empty() && name.chars().all(|c| c.is_alphanumeric() || c == '_' || c == '.');
    if is_plain { short(name) } else { Err(LineFault::OddName) }
}

fn check_names(signature: &[(&str, String)]) -> Result<(), LineFault> {
    if signature.len() > MAX_FIELDS {
        return Err(LineFault::TooManyFields);
    }
    let distinct: BTreeSet<_> = signature.iter().map(|(name, _)| name).collect();
    if distinct.len() == signature.len() { Ok(()) } else { Err(LineFault::RepeatedName) }
}
