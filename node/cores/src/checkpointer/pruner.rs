//! Deletes the history of old epochs. Live objects, event keys and epoch ends are never pruned.

use crate::store::{
    Staged, activity,
    schema::{CHECKPOINTS, ENTRIES, FACTS, OBJECTS, PLACES, Place, SPENDS, entries_of},
};
use cuttlefish_crypto::{Epoch, encoding::encoded_len};
use cuttlefish_protocol::{Checkpoint, Entry};
use std::cmp::Reverse;

/// No checkpoint is signed during a step. It ends with the checkpoint that reaches either of these.
const ROWS_PER_STEP: usize = 1024;
const BYTES_PER_STEP: usize = 1 << 20;

/// Prunes a slice of the checkpoints from `earliest` on whose epoch is before `keep_from`, and says how many.
pub(super) fn prune_some(staged: &mut Staged, earliest: u64, keep_from: Epoch) -> u64 {
    let (mut sequence, mut rows, mut bytes) = (earliest, 0, 0);
    while rows < ROWS_PER_STEP
        && bytes < BYTES_PER_STEP
        && CHECKPOINTS.get(staged, &sequence).is_some_and(|(it, _)| it.epoch < keep_from)
    {
        let entries: Vec<_> = entries_of(staged, sequence).collect();
        (0..).zip(&entries).for_each(|(position, entry)| prune_entry(staged, (sequence, position), entry));
        if let Some((Checkpoint { epoch, next_committee: Some(_), .. }, _)) = CHECKPOINTS.get(staged, &sequence) {
            activity::prune_through(staged, epoch);
        }
        staged.delete(&FACTS, &sequence);
        staged.delete(&CHECKPOINTS, &sequence);
        rows += 1 + entries.len();
        bytes += encoded_len(&entries);
        sequence += 1;
    }
    sequence - earliest
}

fn prune_entry(staged: &mut Staged, place: Place, entry: &Entry) {
    if let Entry::Transaction { effects, .. } = entry {
        effects.consumed.iter().for_each(|spent| staged.delete(&SPENDS, &(spent.id, Reverse(spent.version))));
        // An id is never used again, and no item of a later epoch can name it.
        effects.deleted.iter().for_each(|(id, _)| staged.delete(&OBJECTS, id));
    }
    staged.delete(&PLACES, &entry.id());
    staged.delete(&ENTRIES, &place);
}
