//! Brings a store of an earlier format up to [`STORE_FORMAT`], a bounded batch at a time.
//!
//! The first batch writes the new format number, so an earlier release refuses the store before any row has changed.
//! Each batch records where the next one starts, so a migration resumes after a crash at any write.

use super::{
    Key, STORE_FORMAT, Staged, Store, StoreError, Table, WriteBatch, backfill, census,
    schema::{FORMAT, MIGRATION},
    setup,
};
use cuttlefish_crypto::PublicKey;
use cuttlefish_protocol::Genesis;
use std::sync::Arc;

/// Append only, in order of format: a store in mid-migration holds a position in this list.
const STEPS: &[Step] = &[
    Step { format: 2, table: Table::Objects, convert: census::count_object },
    Step { format: 2, table: Table::Events, convert: census::count_event },
    Step { format: 2, table: Table::Meta, convert: backfill::from_genesis },
    Step { format: 2, table: Table::Origins, convert: backfill::from_origin },
    Step { format: 2, table: Table::Entries, convert: backfill::from_entry },
];

/// A batch ends with the row that reaches this size.
const BATCH_BYTES: usize = 4 << 20;

/// One pass over a table. Every row is converted exactly once.
struct Step {
    /// The format that brought it. A store of that format or a later one does not need it.
    format: u32,
    table: Table,
    /// Takes a row's key and value. It may read and write any table, but must add no later key to `table`.
    convert: fn(&mut Staged, &Genesis, &[u8], &[u8]),
}

pub struct Migration<'a> {
    genesis: &'a Genesis,
    store: Arc<dyn Store>,
    steps: &'static [Step],
    rows_per_batch: usize,
}

impl<'a> Migration<'a> {
    /// Refuses a store of a later format, another chain or another validator, which is then left as it is.
    pub fn of(store: Arc<dyn Store>, genesis: &'a Genesis, key: PublicKey) -> Result<Self, StoreError> {
        setup::check_owner(&*store, genesis.chain(), key)?;
        Ok(Self { genesis, store, steps: STEPS, rows_per_batch: 4096 })
    }

    pub fn with_rows_per_batch(self, rows_per_batch: usize) -> Self {
        Self { rows_per_batch, ..self }
    }

    pub fn is_done(&self) -> bool {
        is_done(&*self.store)
    }

    /// The batch to write before calling this again. `None` once the store is up to date.
    pub fn next_batch(&self) -> Option<WriteBatch> {
        let mut staged = Staged::new(self.store.clone());
        let format = FORMAT.get(&*self.store, &())?;
        let unfinished = MIGRATION.get(&*self.store, &());
        if format < STORE_FORMAT {
            staged.put(&FORMAT, &(), &STORE_FORMAT);
            if unfinished.is_none() {
                let first_needed = self.steps.partition_point(|step| step.format <= format);
                staged.put(&MIGRATION, &(), &(first_needed, Vec::new()));
            }
            return Some(staged.take(true));
        }

        let (position, from) = unfinished?;
        let Some(step) = self.steps.get(position) else {
            staged.delete(&MIGRATION, &());
            return Some(staged.take(true));
        };
        let next = match self.convert_rows(step, &from, &mut staged) {
            Some(next_key) => (position, next_key),
            None => (position + 1, Vec::new()),
        };
        staged.put(&MIGRATION, &(), &next);
        Some(staged.take(false))
    }

    /// Gives the key of the first row that did not fit in the batch.
    fn convert_rows(&self, step: &Step, from: &[u8], staged: &mut Staged) -> Option<Vec<u8>> {
        let (mut rows, mut bytes, mut next_key) = (0, 0, None);
        self.store.scan(step.table, from, &().past_prefix(), &mut |key, value| {
            if rows > 0 && (rows >= self.rows_per_batch || bytes >= BATCH_BYTES) {
                next_key = Some(key.to_vec());
                return false;
            }
            (step.convert)(staged, self.genesis, key, value);
            rows += 1;
            bytes += key.len() + value.len();
            true
        });
        next_key
    }
}

pub(super) fn is_done(store: &dyn Store) -> bool {
    FORMAT.get(store, &()) == Some(STORE_FORMAT) && !MIGRATION.contains(store, &())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::store::{Lookup, MemoryStore};
    use cuttlefish_crypto::{Roster, Scheme, Stake, Timestamp, ValidatorKeys};
    use cuttlefish_protocol::Address;

    const ROWS: u8 = 5;
    /// The first is not needed. The others give a wrong result if a row is converted twice, or out of order.
    const EXAMPLE: &[Step] = &[
        Step {
            format: 1,
            table: Table::Facts,
            convert: |staged, _, key, _| staged.set(Table::Facts, key.into(), None),
        },
        Step {
            format: 2,
            table: Table::Facts,
            convert: |staged, _, key, value| staged.set(Table::Facts, key.into(), Some([value, b"+"].concat())),
        },
        Step {
            format: 2,
            table: Table::Facts,
            convert: |staged, _, _, value| {
                let so_far = staged.get(Table::Parked, b"all").unwrap_or_default();
                staged.set(Table::Parked, b"all".into(), Some([&so_far, value].concat()));
            },
        },
    ];

    fn genesis() -> Genesis {
        let member = ValidatorKeys::from_seed([1; 32]).member("localhost:1".into(), Stake(1));
        Genesis {
            format: Genesis::FORMAT,
            created_ms: Timestamp(0),
            signatures: Scheme::Ed25519,
            epoch_ms: 1000,
            auto_unlock_after_ms: 1000,
            governance: Address([1; 32]),
            committee: Roster::new(vec![member]).unwrap(),
            allocations: Vec::new(),
            foreign: Vec::new(),
        }
    }

    fn of_format_1(row_bytes: usize) -> Arc<MemoryStore> {
        let store = Arc::new(MemoryStore::default());
        let mut staged = Staged::new(store.clone());
        staged.put(&FORMAT, &(), &1);
        for row in 0..ROWS {
            staged.set(Table::Facts, vec![row], Some(vec![b'a' + row; row_bytes]));
        }
        store.write(staged.take(true));
        store
    }

    /// Gives the number of batches written.
    fn migrate(store: &Arc<MemoryStore>, rows_per_batch: usize, most_batches: usize) -> usize {
        let migration = Migration { genesis: &genesis(), store: store.clone(), steps: EXAMPLE, rows_per_batch };
        for written in 0..most_batches {
            let Some(batch) = migration.next_batch() else { return written };
            store.write(batch);
        }
        most_batches
    }

    #[test]
    fn a_migration_resumes_after_a_crash_at_any_write() {
        let batches = migrate(&of_format_1(1), 2, usize::MAX);
        assert_eq!(batches, 1 + 3 + 3 + 1);

        for written in 1..=batches {
            let store = of_format_1(1);
            migrate(&store, 2, written);
            for surviving in 0..=store.unsynced_batches() {
                let restarted = Arc::new(store.after_crash(surviving));
                assert_eq!(FORMAT.get(&*restarted, &()), Some(STORE_FORMAT), "an earlier release would read it");
                assert_eq!(is_done(&*restarted), written == batches);

                migrate(&restarted, 2, usize::MAX);

                assert_eq!(restarted.get(Table::Parked, b"all").unwrap(), b"a+b+c+d+e+");
                assert!(is_done(&restarted.after_crash(0)));
            }
        }
    }

    #[test]
    fn large_rows_end_a_batch_early() {
        assert_eq!(migrate(&of_format_1(BATCH_BYTES / 2), usize::MAX, usize::MAX), 1 + 3 + 3 + 1);
    }
}
