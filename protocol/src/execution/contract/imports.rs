//! The host interface as WebAssembly sees it: numbers, and ranges of the contract's memory.

use super::{
    ModuleFault, Trap, fuel,
    host::Host,
    limiter::{Limiter, machine_is_out_of_memory},
};
use crate::{
    Abort, Address, Amount,
    limits::{MAX_NAME_BYTES, MAX_REASON_BYTES},
};
use wasmi::{Caller, Error, Extern, Func, Instance, Memory, Module, Store, TrapCode, errors::HostError};

const NAMESPACE: &str = "cuttlefish";
pub(super) const MEMORY: &str = "memory";

pub(super) struct Context<'a, 'w> {
    limiter: Limiter,
    /// `None` until the module is instantiated, which runs none of its code.
    running: Option<(Host<'a, 'w>, Memory)>,
}

/// Carries an abort through the interpreter.
#[derive(Debug, thiserror::Error)]
#[error(transparent)]
struct Stop(Abort);

impl HostError for Stop {}

/// Whether the module's imports exist, and its initial data fits.
pub(super) fn check(module: &Module) -> Result<(), ModuleFault> {
    instantiate(module).map(drop)
}

/// Runs `function` in a fresh instance, and takes what it burns from `fuel`.
pub(super) fn run(module: &Module, function: &str, host: Host, fuel: &mut u64) -> Result<(), Abort> {
    let (mut store, instance) = instantiate(module).map_err(Abort::BadModule)?;
    let function = instance.get_typed_func::<(), ()>(&store, function).map_err(|_| Abort::NoSuchFunction)?;
    let memory = instance.get_memory(&store, MEMORY).ok_or(Abort::BadModule(ModuleFault::NoMemory))?;
    store.data_mut().running = Some((host, memory));
    let result = store.set_fuel(*fuel).and_then(|()| function.call(&mut store, ()));
    *fuel = store.get_fuel().unwrap_or(0);
    result.map_err(|error| cause(&error))?;
    if let Some((host, _)) = store.into_data().running {
        host.finish();
    }
    Ok(())
}

fn instantiate<'a, 'w>(module: &Module) -> Result<(Store<Context<'a, 'w>>, Instance), ModuleFault> {
    let mut store = Store::new(module.engine(), Context { limiter: Limiter, running: None });
    store.limiter(|context| &mut context.limiter);
    let mut imports = Vec::new();
    for import in module.imports() {
        let offered = offer(&mut store, import.name())
            .filter(|function| import.module() == NAMESPACE && import.ty().func() == Some(&function.ty(&store)));
        let name = || format!("{}.{}", import.module(), import.name()).chars().take(MAX_NAME_BYTES).collect();
        imports.push(Extern::Func(offered.ok_or_else(|| ModuleFault::UnknownImport(name()))?));
    }
    let instance = Instance::new(&mut store, module, &imports).map_err(|_| ModuleFault::InitialData)?;
    Ok((store, instance))
}

fn cause(error: &Error) -> Abort {
    if let Some(Stop(abort)) = error.downcast_ref() {
        return abort.clone();
    }
    Abort::Trap(match error.as_trap_code() {
        Some(TrapCode::OutOfFuel) => Trap::OutOfFuel,
        Some(TrapCode::UnreachableCodeReached) => Trap::Unreachable,
        Some(TrapCode::MemoryOutOfBounds) => Trap::OutOfBounds,
        Some(TrapCode::GrowthOperationLimited) => Trap::OutOfMemory,
        Some(TrapCode::StackOverflow) => Trap::StackOverflow,
        Some(TrapCode::IntegerDivisionByZero | TrapCode::IntegerOverflow | TrapCode::BadConversionToInteger) => {
            Trap::Arithmetic
        }
        Some(TrapCode::TableOutOfBounds | TrapCode::IndirectCallToNull | TrapCode::BadSignature) => Trap::BadTableEntry,
        Some(TrapCode::OutOfSystemMemory) => machine_is_out_of_memory(),
        None => Trap::Interpreter,
    })
}

fn offer<'a, 'w>(store: &mut Store<Context<'a, 'w>>, name: &str) -> Option<Func> {
    macro_rules! function {
        (|$host:pat_param, $guest:pat_param $(, $parameter:ident: $type:ty)*| $body:expr) => {
            Func::wrap(store, |caller: Caller<'_, Context<'a, 'w>> $(, $parameter: $type)*| {
                serve(caller, |$host, $guest| $body)
            })
        };
    }
    Some(match name {
        "argument_count" => function!(|host, _| Ok(host.argument_count())),
        "argument" => function!(|host, guest, n: u32, out: u32, room: u32| guest.fill(out, room, &host.argument(n)?)),
        "object_count" => function!(|host, _| Ok(host.object_count())),
        "kind" => function!(|host, _, object: u32| Ok(host.kind(object)? as u32)),
        "id" => function!(|host, guest, object: u32, out: u32| guest.put(out, &host.id(object)?.0)),
        "origin" => function!(|host, guest, object: u32, out: u32| guest.put(out, &host.origin(object)?.0)),
        "type_name" => function!(|host, guest, object: u32, out: u32, room: u32| {
            guest.fill(out, room, host.type_name(object)?.as_bytes())
        }),
        "read" => function!(|host, guest, object: u32, out: u32, room: u32| guest.fill(out, room, &host.read(object)?)),
        "balance" => function!(|host, _, object: u32| Ok(host.balance(object)?.0)),
        "create" => function!(|host, guest, name: u32, length: u32, transferable: u32| {
            guest.burn(fuel::OUTPUT)?;
            host.create(guest.text(name, length, MAX_NAME_BYTES)?, transferable != 0)
        }),
        "write" => {
            function!(|host, guest, object: u32, at: u32, length: u32| host.write(object, guest.range(at, length)?))
        }
        "give" => function!(|host, guest, object: u32, to: u32| host.give(object, guest.address(to)?)),
        "share" => function!(|host, _, object: u32| host.share(object)),
        "freeze" => function!(|host, _, object: u32| host.freeze(object)),
        "delete" => function!(|host, _, object: u32| host.delete(object)),
        "move_money" => function!(|host, _, from: u32, to: u32, amount: u64| host.move_money(from, to, Amount(amount))),
        "pay" => function!(|host, guest, from: u32, amount: u64, to: u32| {
            guest.burn(fuel::OUTPUT)?;
            host.pay(from, Amount(amount), guest.address(to)?)
        }),
        "emit" => function!(|host, guest, topic: u32, topic_length: u32, payload: u32, length: u32| {
            guest.burn(fuel::OUTPUT)?;
            host.emit(guest.text(topic, topic_length, MAX_NAME_BYTES)?, guest.range(payload, length)?)
        }),
        "abort" => function!(|_, guest, code: u32, reason: u32, length: u32| {
            Err::<(), _>(Abort::Contract { code, reason: guest.text(reason, length, MAX_REASON_BYTES)? })
        }),
        _ => return None,
    })
}

fn serve<'a, 'w, T>(
    mut caller: Caller<'_, Context<'a, 'w>>,
    work: impl FnOnce(&mut Host<'a, 'w>, &mut Guest) -> Result<T, Abort>,
) -> Result<T, Error> {
    let not_running = || Error::new("no call is running");
    let fuel = caller.get_fuel()?;
    let memory = caller.data().running.as_ref().ok_or_else(not_running)?.1;
    let (memory, context) = memory.data_and_store_mut(&mut caller);
    let (host, _) = context.running.as_mut().ok_or_else(not_running)?;
    let mut guest = Guest { memory, fuel };
    let result = guest.burn(fuel::HOST_CALL).and_then(|()| work(host, &mut guest));
    let fuel = guest.fuel;
    caller.set_fuel(fuel)?;
    result.map_err(|abort| Error::host(Stop(abort)))
}

/// The contract's side of one host call. Every byte that crosses is checked and paid for first.
struct Guest<'m> {
    memory: &'m mut [u8],
    fuel: u64,
}

impl Guest<'_> {
    fn burn(&mut self, fuel: u64) -> Result<(), Abort> {
        self.fuel = self.fuel.checked_sub(fuel).ok_or(Trap::OutOfFuel)?;
        Ok(())
    }

    fn range(&mut self, start: u32, length: u32) -> Result<&mut [u8], Abort> {
        let end =
            start.checked_add(length).filter(|end| *end as usize <= self.memory.len()).ok_or(Trap::OutOfBounds)?;
        self.burn(fuel::copying(length.into()))?;
        Ok(&mut self.memory[start as usize..end as usize])
    }

    fn address(&mut self, start: u32) -> Result<Address, Abort> {
        let mut address = [0; 32];
        address.copy_from_slice(self.range(start, 32)?);
        Ok(Address(address))
    }

    fn text(&mut self, start: u32, length: u32, limit: usize) -> Result<String, Abort> {
        if length as usize > limit {
            return Err(Abort::NameTooLong);
        }
        Ok(str::from_utf8(self.range(start, length)?).map_err(|_| Trap::NotText)?.to_owned())
    }

    fn put(&mut self, start: u32, bytes: &[u8]) -> Result<(), Abort> {
        self.range(start, bytes.len() as u32)?.copy_from_slice(bytes);
        Ok(())
    }

    /// Copies as much as there is room for, and returns the whole length.
    fn fill(&mut self, start: u32, room: u32, bytes: &[u8]) -> Result<u32, Abort> {
        self.put(start, &bytes[..bytes.len().min(room as usize)])?;
        Ok(bytes.len() as u32)
    }
}
