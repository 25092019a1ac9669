use super::{Lookup, Store, Table, Visitor, Write, WriteBatch};
use imbl::OrdMap;
use parking_lot::Mutex;
use std::{ops::Bound, sync::Arc};
use strum::IntoEnumIterator;

type Shared = Arc<[u8]>;
type Rows = OrdMap<Shared, Shared>;
/// A row, with what it held before a write.
type Undo = (Table, Shared, Option<Shared>);

/// A store in memory that knows which of its writes a power cut could lose.
pub struct MemoryStore(Mutex<State>);

struct State {
    tables: Tables,
    /// For each batch since the last sync.
    unsynced: Vec<Vec<Undo>>,
}

#[derive(Clone)]
struct Tables(Vec<Rows>);

impl Default for MemoryStore {
    fn default() -> Self {
        Self::holding(Tables(Table::iter().map(|_| Rows::new()).collect()))
    }
}

impl MemoryStore {
    pub fn write(&self, batch: WriteBatch) {
        let state = &mut *self.0.lock();
        let undo = state.tables.apply(&batch.writes);
        if batch.sync {
            state.unsynced.clear();
        } else if !batch.writes.is_empty() {
            state.unsynced.push(undo);
        }
    }

    pub fn unsynced_batches(&self) -> usize {
        self.0.lock().unsynced.len()
    }

    /// What a restart would find if only the first `surviving` unsynced batches had reached the disk.
    pub fn after_crash(&self, surviving: usize) -> Self {
        let state = self.0.lock();
        let mut tables = state.tables.clone();
        for (table, key, earlier) in state.unsynced.iter().skip(surviving).flatten().rev() {
            tables.set(*table, key.clone(), earlier.clone());
        }
        Self::holding(tables)
    }

    fn holding(tables: Tables) -> Self {
        Self(Mutex::new(State { tables, unsynced: Vec::new() }))
    }
}

impl Tables {
    fn apply(&mut self, writes: &[Write]) -> Vec<Undo> {
        let mut undo = Vec::with_capacity(writes.len());
        for write in writes {
            match write {
                Write::Put { table, key, value } => undo.push(self.set(*table, key[..].into(), Some(value[..].into()))),
                Write::Delete { table, key } => undo.push(self.set(*table, key[..].into(), None)),
                Write::DeleteRange { table, from, to } => {
                    let doomed: Vec<_> = range(self.of(*table), from, to).map(|(key, _)| key.clone()).collect();
                    undo.extend(doomed.into_iter().map(|key| self.set(*table, key, None)));
                }
            }
        }
        undo
    }

    fn set(&mut self, table: Table, key: Shared, value: Option<Shared>) -> Undo {
        let rows = &mut self.0[table as usize];
        let earlier = match value {
            Some(value) => rows.insert(key.clone(), value),
            None => rows.remove(&key),
        };
        (table, key, earlier)
    }

    fn of(&self, table: Table) -> &Rows {
        &self.0[table as usize]
    }
}

fn range<'a>(rows: &'a Rows, from: &[u8], to: &[u8]) -> impl Iterator<Item = (&'a Shared, &'a Shared)> {
    rows.range::<_, [u8]>((Bound::Included(from.min(to)), Bound::Excluded(to)))
}

impl Lookup for MemoryStore {
    fn get(&self, table: Table, key: &[u8]) -> Option<Vec<u8>> {
        self.0.lock().tables.of(table).get(key).map(|value| value.to_vec())
    }
}

impl Store for MemoryStore {
    fn scan(&self, table: Table, from: &[u8], to: &[u8], visit: Visitor) {
        // The visitor may read the store again.
        let rows = self.0.lock().tables.of(table).clone();
        range(&rows, from, to).all(|(key, value)| visit(key, value));
    }

    fn snapshot(self: Arc<Self>) -> Arc<dyn Store> {
        Arc::new(Self::holding(self.0.lock().tables.clone()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_crash_gives_the_state_after_the_last_surviving_batch() {
        let table = Table::Meta;
        let set = |key, value: Option<u8>| Write::setting(table, vec![key], value.map(|value| vec![value]));
        let rows = |store: &MemoryStore| [1, 2, 3].map(|key| store.get(table, &[key]).map(|value| value[0]));
        let store = MemoryStore::default();
        for (writes, sync) in [
            (vec![set(1, Some(1))], false),
            (vec![set(2, Some(2))], true),
            (vec![set(1, Some(3)), set(1, Some(4)), set(3, Some(5))], false),
            (vec![Write::DeleteRange { table, from: vec![1], to: vec![3] }, set(2, Some(6)), set(3, None)], false),
        ] {
            store.write(WriteBatch { writes, sync });
        }

        assert_eq!(rows(&store.after_crash(0)), [Some(1), Some(2), None]);
        assert_eq!(rows(&store.after_crash(1)), [Some(4), Some(2), Some(5)]);
        assert_eq!(rows(&store.after_crash(2)), [None, Some(6), None]);
        assert_eq!(rows(&store), [None, Some(6), None]);
    }
}
