//! The index behind an account's history: one empty row for each account that a transaction takes from or gives to.
//!
//! Keys start with the epoch. So pruning is one range deletion, and the rows of past epochs are never compacted with new
//! ones. The price is one seek for each epoch that a reader walks through.

use super::{Key, Staged, Store, Table, schema::Place, typed::Typed};
use cuttlefish_crypto::Epoch;
use cuttlefish_protocol::{Address, execution::Execution};
use std::cmp::Reverse;

type Row = ((Epoch, Address), (Reverse<u64>, Reverse<u64>));

const ACTIVITY: Typed<Row, ()> = Typed::new(Table::Activity);

fn row(epoch: Epoch, account: Address, (checkpoint, position): Place) -> Row {
    ((epoch, account), (Reverse(checkpoint), Reverse(position)))
}

pub fn record(staged: &mut Staged, epoch: Epoch, place: Place, execution: &Execution) {
    let objects = execution.consumed.iter().chain(&execution.written);
    let mut accounts: Vec<_> = objects.filter_map(|object| object.holder()).collect();
    accounts.sort_unstable();
    accounts.dedup();
    for account in accounts {
        add(staged, epoch, account, place);
    }
}

pub(super) fn add(staged: &mut Staged, epoch: Epoch, account: Address, place: Place) {
    staged.put(&ACTIVITY, &row(epoch, account, place), &());
}

/// Deletes the rows of `epoch`, and of all before it.
pub fn prune_through(staged: &mut Staged, epoch: Epoch) {
    staged.clear_below(Table::Activity, epoch.next().to_key());
}

/// Visits an account's places in one epoch that are below `before`, newest first, while `visit` says to go on.
pub fn scan(store: &dyn Store, epoch: Epoch, account: Address, before: Place, mut visit: impl FnMut(Place) -> bool) {
    ACTIVITY.scan(store, &(epoch, account), &row(epoch, account, before).past_prefix(), |key, ()| {
        let ([.., checkpoint, position], []) = key.as_chunks() else {
            panic!("the store is corrupt: an activity key has {} bytes", key.len());
        };
        visit((!u64::from_be_bytes(*checkpoint), !u64::from_be_bytes(*position)))
    });
}
