use crate::{Amount, TransactionData};

const BASE_FEE: u64 = 10;
const BYTES_PER_UNIT: usize = 256;
/// For each proof of possession checked.
pub(super) const VALIDATOR_FEE: Amount = Amount(100);
pub const UNLOCK_FEE: Amount = Amount(20);

/// The part of the fee that is known before running: a base, and 1 for each input and each command.
pub fn minimum_fee(transaction: &TransactionData) -> Amount {
    Amount(BASE_FEE + (transaction.inputs.len() + transaction.commands.len()) as u64)
}

/// Adds 1 for each whole 256 bytes of objects and events written.
pub(super) fn total(transaction: &TransactionData, written_bytes: usize, extra: Amount) -> Amount {
    minimum_fee(transaction).saturating_add(Amount((written_bytes / BYTES_PER_UNIT) as u64)).saturating_add(extra)
}
