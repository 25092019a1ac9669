//! A fault in the interpreter must cost one transaction, and not the whole network.

use std::{
    cell::Cell,
    panic::{AssertUnwindSafe, catch_unwind},
};

thread_local! {
    static CONTAINED: Cell<bool> = const { Cell::new(false) };
}

/// `None` if `work` panics. The caller must then discard whatever it was changing.
pub fn contain<T>(work: impl FnOnce() -> T) -> Option<T> {
    let outer = CONTAINED.replace(true);
    let result = catch_unwind(AssertUnwindSafe(work)).ok();
    CONTAINED.set(outer);
    result
}

/// A panic hook runs before anything is caught, so one that ends the process must ask this first.
pub fn panic_is_contained() -> bool {
    CONTAINED.get()
}
