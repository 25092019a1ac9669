//! Deletes the history of old epochs. Live objects, event keys and epoch ends are never pruned.

use crate::store::{
    Staged,
    schema::{CHECKPOINTS, ENTRIES, LISTINGS, OBJECTS, SPENDS},
};
use cuttlefish_crypto::Epoch;
use cuttlefish_protocol::{Entry, EntryId};
use std::cmp::Reverse;

const ROWS_PER_STEP: usize = 1024;

/// Prunes a slice of the checkpoints from `earliest` on whose epoch is before `keep_from`, and says how many.
pub(super) fn prune_some(staged: &mut Staged, earliest: u64, keep_from: Epoch) -> u64 {
    let (mut sequence, mut rows) = (earliest, 0);
    while rows < ROWS_PER_STEP && CHECKPOINTS.get(staged, &sequence).is_some_and(|(it, _)| it.epoch < keep_from) {
        let entries = LISTINGS.get(staged, &sequence).unwrap_or_default().entries;
        entries.iter().for_each(|id| prune_entry(staged, id));
        staged.delete(&LISTINGS, &sequence);
        staged.delete(&CHECKPOINTS, &sequence);
        rows += 1 + entries.len();
        sequence += 1;
    }
    sequence - earliest
}

fn prune_entry(staged: &mut Staged, id: &EntryId) {
    if let Some(Entry::Transaction { effects, .. }) = ENTRIES.get(staged, id).map(|settled| settled.entry) {
        effects.consumed.iter().for_each(|spent| staged.delete(&SPENDS, &(spent.id, Reverse(spent.version))));
        // An id is never used again, and no item of a later epoch can name it.
        effects.deleted.iter().for_each(|(id, _)| staged.delete(&OBJECTS, id));
    }
    staged.delete(&ENTRIES, id);
}
