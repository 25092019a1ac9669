//! Why a module is refused or stopped. These enter effects, so they quote no text of the interpreter's.

use crate::{
    document::printable,
    limits::{MAX_CALL_DEPTH, MAX_FUEL, MAX_MEMORY_PAGES, MAX_TABLE_ELEMENTS},
};
use serde::{Deserialize, Serialize};

/// Why a module cannot be published.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
#[non_exhaustive]
pub enum ModuleFault {
    #[error("it is not valid WebAssembly, or uses an extension that contracts may not")]
    Malformed,
    #[error("it has {found} {what}, but the limit is {limit}")]
    OverLimit { what: Measure, found: u64, limit: u64 },
    #[error("it uses floating point, whose results may differ between machines")]
    Floats,
    #[error("it has a start function")]
    StartFunction,
    #[error("it imports `{}`, which the host does not offer under that name and type", printable(.0))]
    UnknownImport(String),
    #[error("its function `{}` is exported, so it must take and return nothing", printable(.0))]
    ExportSignature(String),
    #[error("it exports no function")]
    NoFunctions,
    #[error("it does not export its memory as `memory`")]
    NoMemory,
    #[error("its initial data does not fit its memory or table")]
    InitialData,
}

/// Something that a module may have only so much of.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, strum::Display)]
#[strum(serialize_all = "lowercase")]
#[non_exhaustive]
pub enum Measure {
    Bytes,
    Types,
    Imports,
    Exports,
    Functions,
    Globals,
    Tables,
    Segments,
    #[strum(to_string = "parameters in one function")]
    Parameters,
    #[strum(to_string = "locals in one function")]
    Locals,
    #[strum(to_string = "pages of memory")]
    MemoryPages,
    #[strum(to_string = "table elements")]
    TableElements,
    #[strum(to_string = "bytes in an export's name")]
    NameBytes,
}

/// Why a running contract was stopped.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
#[non_exhaustive]
pub enum Trap {
    #[error("it used up the {MAX_FUEL} fuel that one transaction may burn, whatever its budget")]
    OutOfFuel,
    #[error("it panicked, or reached code that it marks as unreachable")]
    Unreachable,
    #[error("it reached outside its memory")]
    OutOfBounds,
    #[error("it asked for over {MAX_MEMORY_PAGES} pages of memory or {MAX_TABLE_ELEMENTS} table elements")]
    OutOfMemory,
    #[error("its calls nest over {MAX_CALL_DEPTH} deep, or fill the stack")]
    StackOverflow,
    #[error("it divided by zero, or a division overflowed")]
    Arithmetic,
    #[error("it used a table entry that is missing or of another type")]
    BadTableEntry,
    #[error("it asked for object {0} of the call, which was not passed or has been deleted")]
    NoSuchObject(u32),
    #[error("it asked for argument {0} of the call, which was not passed")]
    NoSuchArgument(u32),
    #[error("it gave a name, topic or reason that is not UTF-8")]
    NotText,
    #[error("the interpreter failed on it")]
    Interpreter,
}
