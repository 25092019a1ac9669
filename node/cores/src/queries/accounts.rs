//! A page of an account's history. It reads that account's rows, and no others.

use crate::{
    pages::PAGE_BYTES,
    store::{
        Store, activity,
        schema::{CHECKPOINTS, ENTRIES, EPOCH_ENDS, Place, Watermarks},
    },
};
use cuttlefish_crypto::encoding::encoded_len;
use cuttlefish_protocol::{
    Address, Entry, Refusal,
    wire::{ACTIVITY_EPOCHS, Activity, ActivityItem},
};

const PAGE_ITEMS: usize = 256;

pub(super) fn activity(store: &dyn Store, account: Address, before: Place, limit: u16) -> Result<Activity, Refusal> {
    let Watermarks { certified, earliest } = Watermarks::read(store);
    if before.0 > certified {
        return Err(Refusal::Pending);
    }
    let Some((newest, _)) = CHECKPOINTS.get(store, &before.0).filter(|_| before.0 >= earliest) else {
        return Ok(Activity { items: Vec::new(), floor: before, keeps_older: false });
    };
    let limit = usize::from(limit).clamp(1, PAGE_ITEMS);
    let (mut items, mut bytes, mut is_full) = (Vec::new(), 0, false);
    let (mut epoch, mut floor) = (newest.epoch, before);
    for _ in 0..ACTIVITY_EPOCHS {
        activity::scan(store, epoch, account, before, |place| {
            // Rows outlive their entries until the whole epoch is pruned.
            if place.0 < earliest {
                return false;
            }
            is_full = items.len() == limit || bytes >= PAGE_BYTES;
            if !is_full && let Some(item) = item_at(store, place) {
                bytes += encoded_len(&item);
                floor = place;
                items.push(item);
            }
            !is_full
        });
        if is_full {
            break;
        }
        let end_before = epoch.previous().and_then(|previous| EPOCH_ENDS.get(store, &previous));
        match end_before.map(|end| end.checkpoint).filter(|end| end.sequence >= earliest) {
            Some(end) => {
                epoch = end.epoch;
                floor = (end.sequence, u64::MAX);
            }
            None => return Ok(Activity { items, floor: (earliest - 1, u64::MAX), keeps_older: false }),
        }
    }
    Ok(Activity { items, floor, keeps_older: true })
}

fn item_at(store: &dyn Store, place: Place) -> Option<ActivityItem> {
    let Entry::Transaction { action, effects } = ENTRIES.get(store, &place)?.entry else { return None };
    let (checkpoint, _) = CHECKPOINTS.get(store, &place.0)?;
    Some(ActivityItem { place, timestamp: checkpoint.timestamp, action, effects })
}
