//! From a module's bytes to something that can run.

use super::{ModuleFault, fuel, guard, imports, limiter::machine_is_out_of_memory};
use crate::limits::MAX_CALL_DEPTH;
use cuttlefish_crypto::Digest;
use std::{
    collections::VecDeque,
    sync::{Mutex, PoisonError},
};
use wasmi::{CompilationMode, Config, Engine, Error, ExternType, Module, errors::ErrorKind};

const STACK_BYTES: usize = 256 << 10;
const CACHED_PROGRAMS: usize = 32;

/// Most recently used first. Translation is eager and its fuel fixed, so a hit changes nothing but the time taken.
static CACHE: Mutex<VecDeque<(Digest, Program)>> = Mutex::new(VecDeque::new());

/// A module that keeps every rule, translated. Cheap to clone.
#[derive(Clone)]
pub(super) struct Program {
    pub module: Module,
}

impl Program {
    /// Only for code whose shape is within the limits.
    pub fn load(code: &[u8]) -> Result<Self, ModuleFault> {
        let key = Digest::of_bytes("module", code);
        let cache = || CACHE.lock().unwrap_or_else(PoisonError::into_inner);
        let cached = cache().iter().find(|(known, _)| *known == key).map(|(_, program)| program.clone());
        let program = match cached {
            Some(program) => program,
            None => guard::contain(|| Self::translate(code)).unwrap_or(Err(ModuleFault::Malformed))?,
        };
        let mut cache = cache();
        cache.retain(|(known, _)| *known != key);
        cache.push_front((key, program.clone()));
        cache.truncate(CACHED_PROGRAMS);
        Ok(program)
    }

    /// What it exports, in alphabetical order.
    pub fn functions(&self) -> Vec<String> {
        let functions = self.module.exports().filter(|export| export.ty().func().is_some());
        let mut names: Vec<_> = functions.map(|export| export.name().to_owned()).collect();
        names.sort();
        names
    }

    fn translate(code: &[u8]) -> Result<Self, ModuleFault> {
        // An engine never frees code, so each module has its own, which goes when the cache drops it.
        let engine = Engine::new(&config());
        // `Module::new` alone translates as it validates, and so meets code that breaks the translator's assumptions.
        let module = Module::validate(&engine, code).and_then(|()| Module::new(&engine, code));
        let program = Self { module: module.map_err(|error| fault_in(code, &error))? };
        program.check_exports()?;
        imports::check(&program.module)?;
        Ok(program)
    }

    fn check_exports(&self) -> Result<(), ModuleFault> {
        if !matches!(self.module.get_export(imports::MEMORY), Some(ExternType::Memory(_))) {
            return Err(ModuleFault::NoMemory);
        }
        let functions = self.functions();
        if functions.is_empty() {
            return Err(ModuleFault::NoFunctions);
        }
        let callable = |name: &String| match self.module.get_export(name) {
            Some(ExternType::Func(function)) => function.params().is_empty() && function.results().is_empty(),
            _ => false,
        };
        functions
            .into_iter()
            .find(|name| !callable(name))
            .map_or(Ok(()), |name| Err(ModuleFault::ExportSignature(name)))
    }
}

/// The interpreter's own words on a module that it rejects.
pub(super) fn diagnose(code: &[u8]) -> Option<String> {
    // For this it would list the bytes that it expected and found, one to a line.
    if !code.starts_with(b"\0asm") {
        return Some("it does not begin as a compiled module does".into());
    }
    let words = Module::validate(&Engine::new(&config()), code).err()?.to_string();
    Some(words.split_whitespace().collect::<Vec<_>>().join(" "))
}

fn fault_in(code: &[u8], error: &Error) -> ModuleFault {
    if is_out_of_memory(error) {
        machine_is_out_of_memory();
    }
    let valid = |floats| Module::validate(&Engine::new(config().floats(floats)), code).is_ok();
    if valid(true) && !valid(false) { ModuleFault::Floats } else { ModuleFault::Malformed }
}

/// The interpreter does not export this error's type. Its text quotes nothing of the module, unlike that of other kinds.
fn is_out_of_memory(error: &Error) -> bool {
    matches!(error.kind(), ErrorKind::Translation(cause) if cause.to_string().starts_with("ran out of system memory"))
}

/// Every setting here is one of the ledger's rules.
fn config() -> Config {
    let mut config = Config::default();
    config
        .compilation_mode(CompilationMode::Eager)
        .consume_fuel(true)
        .operator_cost(fuel::of_operators())
        .fuel_cost(fuel::of_bulk_operators())
        .set_max_recursion_depth(MAX_CALL_DEPTH)
        .set_max_stack_height(STACK_BYTES)
        .set_max_cached_stacks(0)
        .ignore_custom_sections(true)
        .allow_start_fn(false)
        .floats(false)
        .wasm_multi_value(false)
        .wasm_multi_memory(false)
        .wasm_tail_call(false)
        .wasm_extended_const(false);
    config
}
