//! A fault in the interpreter must cost one transaction, and not the whole network.

use super::limiter::machine_is_out_of_memory;
use std::{
    any::Any,
    cell::Cell,
    panic::{AssertUnwindSafe, catch_unwind},
};

thread_local! {
    static CONTAINED: Cell<bool> = const { Cell::new(false) };
}

/// `None` if `work` panics. The caller must then discard whatever it was changing.
pub fn contain<T>(work: impl FnOnce() -> T) -> Option<T> {
    let outer = CONTAINED.replace(true);
    let result = catch_unwind(AssertUnwindSafe(work));
    CONTAINED.set(outer);
    match result {
        Ok(value) => Some(value),
        Err(panic) if is_out_of_memory(&*panic) => machine_is_out_of_memory(),
        Err(_) => None,
    }
}

/// The interpreter panics when it cannot grow one of its arenas, which other validators would not see.
fn is_out_of_memory(panic: &(dyn Any + Send)) -> bool {
    panic.downcast_ref::<String>().is_some_and(|message| {
        (message.starts_with("alloc ") || message.starts_with("failed to alloc "))
            && message.ends_with(": ran out of system memory")
    })
}

/// A panic hook runs before anything is caught, so one that ends the process must ask this first.
pub fn panic_is_contained() -> bool {
    CONTAINED.get()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_failed_allocation_is_taken_for_the_machines_fault() {
        let is_the_machines = |message: &str| is_out_of_memory(&message.to_owned());
        assert!(is_the_machines("alloc func: ran out of system memory"));
        assert!(is_the_machines("failed to alloc func type: ran out of system memory"));
        assert!(!is_the_machines("alloc func: ran out of valid keys"));
        assert!(!is_the_machines("no export named: ran out of system memory"));
    }
}
