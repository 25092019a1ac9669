use super::{Lookup, Store, Table, Visitor, Write, WriteBatch};
use imbl::OrdMap;
use parking_lot::Mutex;
use std::sync::Arc;

type RowKey = (Table, Arc<[u8]>);
type Rows = OrdMap<RowKey, Arc<[u8]>>;

/// A store in memory that knows which of its writes a power cut could lose.
#[derive(Default)]
pub struct MemoryStore(Mutex<State>);

#[derive(Default)]
struct State {
    current: Rows,
    synced: Rows,
    unsynced: Vec<Vec<Write>>,
}

impl MemoryStore {
    pub fn write(&self, batch: WriteBatch) {
        let state = &mut *self.0.lock();
        apply(&mut state.current, &batch.writes);
        if batch.sync {
            state.synced = state.current.clone();
            state.unsynced.clear();
        } else if !batch.writes.is_empty() {
            state.unsynced.push(batch.writes);
        }
    }

    pub fn unsynced_batches(&self) -> usize {
        self.0.lock().unsynced.len()
    }

    /// What a restart would find if only the first `surviving` unsynced batches had reached the disk.
    pub fn after_crash(&self, surviving: usize) -> Self {
        let state = self.0.lock();
        let mut rows = state.synced.clone();
        state.unsynced.iter().take(surviving).for_each(|writes| apply(&mut rows, writes));
        Self::holding(rows)
    }

    fn holding(rows: Rows) -> Self {
        Self(Mutex::new(State { current: rows.clone(), synced: rows, unsynced: Vec::new() }))
    }
}

fn apply(rows: &mut Rows, writes: &[Write]) {
    for write in writes {
        match write {
            Write::Put { table, key, value } => drop(rows.insert((*table, key[..].into()), value[..].into())),
            Write::Delete { table, key } => drop(rows.remove(&(*table, key[..].into()))),
            Write::DeleteRange { table, from, to } => {
                let doomed: Vec<_> = range(rows, *table, from, to).map(|(key, _)| key.clone()).collect();
                doomed.iter().for_each(|key| drop(rows.remove(key)));
            }
        }
    }
}

fn range<'a>(
    rows: &'a Rows,
    table: Table,
    from: &[u8],
    to: &[u8],
) -> impl Iterator<Item = (&'a RowKey, &'a Arc<[u8]>)> {
    rows.range((table, Arc::from(from.min(to)))..(table, Arc::from(to)))
}

impl Lookup for MemoryStore {
    fn get(&self, table: Table, key: &[u8]) -> Option<Vec<u8>> {
        self.0.lock().current.get(&(table, key.into())).map(|value| value.to_vec())
    }
}

impl Store for MemoryStore {
    fn scan(&self, table: Table, from: &[u8], to: &[u8], visit: Visitor) {
        // The visitor may read the store again.
        let rows = self.0.lock().current.clone();
        range(&rows, table, from, to).all(|((_, key), value)| visit(key, value));
    }

    fn snapshot(self: Arc<Self>) -> Arc<dyn Store> {
        Arc::new(Self::holding(self.0.lock().current.clone()))
    }
}
