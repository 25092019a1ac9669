//! Users' WebAssembly modules: publishing and calling them.

mod faults;
mod fuel;
pub mod guard;
mod host;
mod imports;
mod limiter;
mod program;
mod shape;

pub use faults::{Measure, ModuleFault, Trap};

use super::workspace::Workspace;
use crate::{Abort, Argument, Contents, ObjectData, Owner, document::printable};
use bytes::Bytes;
use host::Host;
use program::Program;

/// Why publishing a module would abort, with what the interpreter can add for its author.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{fault}{}", .detail.as_ref().map(|detail| format!(": {}", printable(detail))).unwrap_or_default())]
#[non_exhaustive]
pub struct ModuleError {
    pub fault: ModuleFault,
    pub detail: Option<String>,
}

/// The check that publication makes. Returns the names of the functions that can be called.
pub fn check_module(code: &[u8]) -> Result<Vec<String>, ModuleError> {
    shape::check(code).and_then(|_| Program::load(code)).map(|program| program.functions()).map_err(|fault| {
        let has_detail = matches!(fault, ModuleFault::Malformed | ModuleFault::Floats);
        ModuleError { fault, detail: has_detail.then(|| program::diagnose(code)).flatten() }
    })
}

pub(super) fn publish(space: &mut Workspace, code: &Bytes) -> Result<(), Abort> {
    load(space, code)?;
    space.create(Owner::Frozen, Contents::Module(code.clone())).map(drop)
}

pub(super) fn call(
    space: &mut Workspace,
    module: Argument,
    function: &str,
    objects: &[Argument],
    arguments: &[Bytes],
) -> Result<(), Abort> {
    let (id, code) = match space.get(module)? {
        ObjectData { id, contents: Contents::Module(code), .. } => (*id, code.clone()),
        other => return Err(Abort::WrongKind(other.id)),
    };
    let program = load(space, &code)?;
    space.meter.burn(fuel::HOST_CALL * objects.len() as u64)?;

    let granted = space.meter.fuel_left();
    let mut left = granted;
    let host = Host::new(space, id, objects, arguments)?;
    // An abort discards the workspace, so nothing half done outlives a fault in the interpreter.
    let result = guard::contain(|| imports::run(&program.module, function, host, &mut left));
    if result.is_none() {
        left = 0;
    }
    match result.unwrap_or(Err(Trap::Interpreter.into())) {
        Err(Abort::Trap(Trap::OutOfFuel)) => Err(space.meter.exhaust()),
        result => space.meter.burn(granted.saturating_sub(left)).and(result),
    }
}

fn load(space: &mut Workspace, code: &[u8]) -> Result<Program, Abort> {
    space.meter.burn(fuel::of_code(code))?;
    space.meter.burn(fuel::of_parts(&shape::check(code).map_err(Abort::BadModule)?))?;
    Program::load(code).map_err(Abort::BadModule)
}

impl From<Trap> for Abort {
    fn from(trap: Trap) -> Self {
        Self::Trap(trap)
    }
}
