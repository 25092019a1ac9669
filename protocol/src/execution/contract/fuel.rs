//! The price of a contract's work. One unit is about one simple instruction.

use super::{limiter::PAGE_BYTES, shape::Shape};
use wasmi::{CustomFuelCosts, OperatorCost};

pub(super) const HOST_CALL: u64 = 500;
/// For each object or event made, which every validator then hashes and stores.
pub(super) const OUTPUT: u64 = 1_500;
const INSTANCE: u64 = 20_000;
const MODULE_BYTE: u64 = 20;
const FUNCTION: u64 = 200;
const LOCAL: u64 = 2;
const BYTES_COPIED_PER_UNIT: u32 = 16;

/// With [`of_parts`], the price of loading a module. It is the same whether or not a cache spares the work.
pub(super) fn of_code(code: &[u8]) -> u64 {
    INSTANCE + MODULE_BYTE * code.len() as u64
}

pub(super) fn of_parts(shape: &Shape) -> u64 {
    FUNCTION * shape.functions + LOCAL * shape.locals + copying(shape.memory_pages * PAGE_BYTES as u64)
}

pub(super) fn copying(bytes: u64) -> u64 {
    bytes / u64::from(BYTES_COPIED_PER_UNIT)
}

pub(super) fn of_bulk_operators() -> CustomFuelCosts {
    CustomFuelCosts {
        bytes_copied_per_fuel: BYTES_COPIED_PER_UNIT,
        fuel_per_bytes_translated: 0,
        fuel_per_bytes_validated: 0,
    }
}

/// Slow instructions cost more, so that the cap on fuel is a cap on time.
pub(super) fn of_operators() -> OperatorCost {
    OperatorCost {
        br: 2,
        br_if: 2,
        br_table: 4,
        call: 16,
        call_indirect: 24,
        i32_div_s: 4,
        i32_div_u: 4,
        i32_rem_s: 4,
        i32_rem_u: 4,
        i64_div_s: 8,
        i64_div_u: 8,
        i64_rem_s: 8,
        i64_rem_u: 8,
        memory_size: 4,
        memory_grow: 32,
        memory_copy: 16,
        memory_fill: 16,
        memory_init: 16,
        data_drop: 8,
        elem_drop: 8,
        ref_func: 4,
        table_get: 8,
        table_set: 8,
        table_size: 4,
        table_grow: 32,
        table_copy: 16,
        table_fill: 16,
        table_init: 16,
        ..OperatorCost::default()
    }
}
