use crate::limits::{MAX_MEMORY_PAGES, MAX_TABLE_ELEMENTS};
use std::alloc::{Layout, handle_alloc_error};
use wasmi::{
    ResourceLimiter,
    errors::{LimiterError, MemoryError, TableError},
};

pub(super) const PAGE_BYTES: usize = 64 << 10;

/// Stops a contract that grows past the limits.
pub(super) struct Limiter;

/// A machine's own lack of memory must never reach effects, where other validators would see another result.
pub(super) fn machine_is_out_of_memory() -> ! {
    handle_alloc_error(Layout::new::<[u8; PAGE_BYTES]>())
}

fn allow(desired: usize, limit: usize) -> Result<bool, LimiterError> {
    if desired <= limit { Ok(true) } else { Err(LimiterError::ResourceLimiterDeniedAllocation) }
}

impl ResourceLimiter for Limiter {
    fn memory_growing(&mut self, _: usize, desired: usize, _: Option<usize>) -> Result<bool, LimiterError> {
        allow(desired, MAX_MEMORY_PAGES * PAGE_BYTES)
    }

    fn table_growing(&mut self, _: usize, desired: usize, _: Option<usize>) -> Result<bool, LimiterError> {
        allow(desired, MAX_TABLE_ELEMENTS)
    }

    fn memory_grow_failed(&mut self, error: &MemoryError) -> Result<(), LimiterError> {
        if matches!(error, MemoryError::OutOfSystemMemory) { machine_is_out_of_memory() } else { Ok(()) }
    }

    fn table_grow_failed(&mut self, error: &TableError) -> Result<(), LimiterError> {
        if matches!(error, TableError::OutOfSystemMemory) { machine_is_out_of_memory() } else { Ok(()) }
    }

    fn instances(&self) -> usize {
        1
    }

    fn tables(&self) -> usize {
        1
    }

    fn memories(&self) -> usize {
        1
    }
}
