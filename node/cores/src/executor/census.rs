//! Which objects and event keys there were when the epoch began, so that serving that state reads nothing newer.
//!
//! During an epoch its creations and deletions go to the turnover. Once its end is certified they are moved into the
//! census, a slice in each step. Until then no peer could check the newer state, and one that needs a snapshot may be
//! the one whose signature that end lacks.

use super::Executor;
use crate::store::{
    Key, Store, Table,
    schema::{CENSUS, KEPT_START, TURNOVER, element_of},
};
use cuttlefish_crypto::Epoch;

const ROWS_PER_STEP: usize = 4096;

/// Whether the census lacks nothing of the epochs before this one.
pub(super) fn is_up_to_date(store: &dyn Store, epoch: Epoch) -> bool {
    earlier_turnover(store, epoch, 1).is_empty()
}

fn earlier_turnover(store: &dyn Store, epoch: Epoch, most: usize) -> Vec<(Vec<u8>, bool)> {
    let (mut rows, end) = (Vec::new(), epoch.to_key());
    TURNOVER.scan(store, &(), &[], |key, exists| {
        if key >= &end[..] {
            return false;
        }
        rows.push((key.to_vec(), exists));
        rows.len() < most
    });
    rows
}

impl Executor {
    /// Lets go of the state at the start of every earlier epoch.
    pub(super) fn keep_start_of(&mut self, epoch: Epoch) {
        let staged = &mut self.ledger.staged;
        staged.clear_below(Table::Origins, epoch.to_key());
        if epoch == self.committee.epoch() {
            staged.delete(&KEPT_START, &());
        } else {
            staged.put(&KEPT_START, &(), &epoch);
        }
        (self.kept_start, self.has_census) = (epoch, false);
    }

    /// It reads the store and not this step's writes, so it must come before anything that could end the epoch.
    pub(super) fn update_census(&mut self) {
        let rows = earlier_turnover(&*self.context.store, self.kept_start, ROWS_PER_STEP);
        let staged = &mut self.ledger.staged;
        for (key, exists) in &rows {
            if *exists {
                staged.put(&CENSUS, &element_of(key), &());
            } else {
                staged.delete(&CENSUS, &element_of(key));
            }
        }
        if let Some((last, _)) = rows.last() {
            staged.clear_below(Table::Turnover, [&last[..], &[0]].concat());
        }
        if rows.len() < ROWS_PER_STEP {
            self.has_census = true;
            self.news.changed = true;
        }
    }
}
