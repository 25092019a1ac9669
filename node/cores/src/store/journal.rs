//! Records that are needed for a second or so, written a page a step instead of a key each.
//!
//! Pages go a generation at a time. Before that, the journal's owner must write again whatever it still needs of them.

use super::{Key, Staged, Store, Table};
use cuttlefish_crypto::Epoch;
use cuttlefish_protocol::{Sharing, decode_sharing, encode_sharing};
use serde::{Serialize, de::DeserializeOwned};

const SHARING: Sharing = Sharing::SignaturesAndPaths;

/// Counts from 0 in each epoch.
pub(crate) type Page = u64;

pub(crate) struct Journal<T> {
    table: Table,
    epoch: Epoch,
    open: Vec<T>,
    next: Page,
    /// The first page of the newer generation, and the size of what was added since.
    newer: (Page, usize),
}

impl<T: Serialize + DeserializeOwned> Journal<T> {
    pub fn empty(table: Table, epoch: Epoch) -> Self {
        Self { table, epoch, open: Vec::new(), next: 0, newer: (0, 0) }
    }

    /// Gives `visit` each record of the epoch that is still stored, oldest first, and is told its size.
    pub fn replay(store: &dyn Store, table: Table, epoch: Epoch, mut visit: impl FnMut(T, Page) -> usize) -> Self {
        let mut journal = Self::empty(table, epoch);
        store.scan(table, &epoch.to_key(), &epoch.past_prefix(), &mut |key, value| {
            let page = key.last_chunk().copied().map(Page::from_be_bytes);
            let (Some(page), Ok(records)) = (page, decode_sharing::<Vec<T>>(SHARING, value)) else {
                panic!("the store is corrupt: a page of {table:?} cannot be read");
            };
            journal.newer.1 += records.into_iter().map(|record| visit(record, page)).sum::<usize>();
            journal.next = page + 1;
            true
        });
        // All of it is the older generation, and counts towards its own removal, so that restarts cannot pile it up.
        journal.newer.0 = journal.next;
        journal
    }

    pub fn add(&mut self, record: T, size: usize) -> Page {
        self.open.push(record);
        self.newer.1 += size;
        self.next
    }

    /// Once the newer generation is of this size, deletes the older, and gives the first page that stays.
    pub fn drop_older(&mut self, size: usize, staged: &mut Staged) -> Option<Page> {
        let (first, _) = Some(self.newer).filter(|(_, added)| *added >= size)?;
        staged.clear_below(self.table, (self.epoch, first).to_key());
        self.newer = (self.next, 0);
        Some(first)
    }

    pub fn end_page(&mut self, staged: &mut Staged) {
        if !self.open.is_empty() {
            staged.set(self.table, (self.epoch, self.next).to_key(), Some(encode_sharing(SHARING, &self.open)));
            self.open.clear();
            self.next += 1;
        }
    }
}
