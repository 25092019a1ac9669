//! Checks what a validator reads against what it was sent.

use crate::{
    network::Party,
    violation::{Verdict, require},
};
use cuttlefish_cores::{
    Role,
    store::{Lookup, Store, Table, Visitor, Write, WriteBatch},
};
use std::{
    collections::BTreeMap,
    sync::{Arc, Mutex, PoisonError},
};

/// For one message, or one entry that has paid its fee: a page, or several looks at the largest inputs of any run.
const READ_FOR_EACH: usize = 2 << 20;
/// For each byte of the commits that a step settles.
const READ_FOR_EACH_ORDERED_BYTE: usize = 4;

/// The bytes read from each table.
#[derive(Clone, Default)]
pub(super) struct Reads(Arc<Mutex<BTreeMap<Table, usize>>>);

struct Counted(Arc<dyn Store>, Reads);

impl Reads {
    pub fn counting(&self, store: Arc<dyn Store>) -> Arc<dyn Store> {
        Arc::new(Counted(store, self.clone()))
    }

    pub fn take(&self) -> BTreeMap<Table, usize> {
        std::mem::take(&mut self.0.lock().unwrap_or_else(PoisonError::into_inner))
    }

    /// For a step that has handled this many messages since the last `take`.
    pub fn check_step(&self, party: Party, role: Role, messages: usize, batch: &WriteBatch) -> Verdict {
        let reads = self.take();
        let of = |table| reads.get(&table).copied().unwrap_or(0);
        // The other cores read entries to serve or prune them, once each.
        let read =
            of(Table::Objects) + of(Table::Origins) + if role == Role::Executor { of(Table::Entries) } else { 0 };
        let ordered = of(Table::Consensus);
        let paid =
            batch.writes.iter().filter(|write| matches!(write, Write::Put { table: Table::Entries, .. })).count();
        require!(
            read <= READ_FOR_EACH * (1 + messages + paid) + READ_FOR_EACH_ORDERED_BYTE * ordered,
            Cost,
            "the {role:?} core of {party} read {read} bytes for {messages} messages, {ordered} ordered bytes and {paid} entries"
        );
        Ok(())
    }

    fn add(&self, table: Table, bytes: usize) {
        *self.0.lock().unwrap_or_else(PoisonError::into_inner).entry(table).or_default() += bytes;
    }
}

impl Lookup for Counted {
    fn get(&self, table: Table, key: &[u8]) -> Option<Vec<u8>> {
        self.0.get(table, key).inspect(|value| self.1.add(table, value.len()))
    }
}

impl Store for Counted {
    fn scan(&self, table: Table, from: &[u8], to: &[u8], visit: Visitor) {
        self.0.scan(table, from, to, &mut |key, value| {
            self.1.add(table, value.len());
            visit(key, value)
        });
    }

    fn snapshot(self: Arc<Self>) -> Arc<dyn Store> {
        self.1.counting(self.0.clone().snapshot())
    }
}
