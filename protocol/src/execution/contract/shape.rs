//! Counts a module's parts before it is translated, since a few bytes can declare a great deal of work.

use super::{Measure, ModuleFault};
use crate::limits::{MAX_MEMORY_PAGES, MAX_MODULE_BYTES, MAX_NAME_BYTES, MAX_TABLE_ELEMENTS};
use wasmparser::{BinaryReaderError, Parser, Payload};

impl Measure {
    fn limit(self) -> usize {
        match self {
            Self::Bytes => MAX_MODULE_BYTES,
            Self::Functions => 2048,
            Self::Locals => 512,
            Self::Types | Self::Exports | Self::Globals | Self::Segments => 256,
            Self::Imports | Self::Parameters => 32,
            Self::Tables => 1,
            Self::MemoryPages => MAX_MEMORY_PAGES,
            Self::TableElements => MAX_TABLE_ELEMENTS,
            Self::NameBytes => MAX_NAME_BYTES,
        }
    }

    fn allow(self, found: impl TryInto<u64>) -> Result<(), ModuleFault> {
        let (found, limit) = (found.try_into().unwrap_or(u64::MAX), self.limit() as u64);
        if found <= limit { Ok(()) } else { Err(ModuleFault::OverLimit { what: self, found, limit }) }
    }
}

/// The parts whose cost the module's length does not show.
#[derive(Default)]
pub(super) struct Shape {
    pub functions: u64,
    pub locals: u64,
    pub memory_pages: u64,
}

pub(super) fn check(code: &[u8]) -> Result<Shape, ModuleFault> {
    Measure::Bytes.allow(code.len())?;
    let mut shape = Shape::default();
    for payload in Parser::new(0).parse_all(code) {
        match parsed(payload)? {
            Payload::TypeSection(types) => {
                Measure::Types.allow(types.count())?;
                for function in types.into_iter_err_on_gc_types() {
                    Measure::Parameters.allow(parsed(function)?.params().len())?;
                }
            }
            Payload::ImportSection(imports) => Measure::Imports.allow(imports.count())?,
            Payload::FunctionSection(functions) => Measure::Functions.allow(functions.count())?,
            Payload::TableSection(tables) => {
                Measure::Tables.allow(tables.count())?;
                for table in tables {
                    Measure::TableElements.allow(parsed(table)?.ty.initial)?;
                }
            }
            Payload::MemorySection(memories) => {
                for memory in memories {
                    shape.memory_pages = parsed(memory)?.initial;
                    Measure::MemoryPages.allow(shape.memory_pages)?;
                }
            }
            Payload::GlobalSection(globals) => Measure::Globals.allow(globals.count())?,
            Payload::ExportSection(exports) => {
                Measure::Exports.allow(exports.count())?;
                for export in exports {
                    Measure::NameBytes.allow(parsed(export)?.name.len())?;
                }
            }
            Payload::StartSection { .. } => return Err(ModuleFault::StartFunction),
            Payload::ElementSection(segments) => Measure::Segments.allow(segments.count())?,
            Payload::DataSection(segments) => Measure::Segments.allow(segments.count())?,
            Payload::DataCountSection { count, .. } => Measure::Segments.allow(count)?,
            Payload::CodeSectionEntry(body) => {
                let groups = parsed(body.get_locals_reader())?.into_iter();
                let locals = groups.map(|group| group.map(|(count, _)| u64::from(count))).sum::<Result<u64, _>>();
                let locals = parsed(locals)?;
                Measure::Locals.allow(locals)?;
                shape.functions += 1;
                shape.locals += locals;
            }
            _ => {}
        }
    }
    Ok(shape)
}

fn parsed<T>(result: Result<T, BinaryReaderError>) -> Result<T, ModuleFault> {
    result.map_err(|_| ModuleFault::Malformed)
}
