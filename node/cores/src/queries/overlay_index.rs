//! The overlay's outputs by holder and by producer, so that no read walks the overlay.
//!
//! The fast path does not keep it. A read brings it up to date, so each change is indexed once however many reads there
//! are, and not at all while there are none.

use crate::overlay::Overlay;
use cuttlefish_crypto::Timestamp;
use cuttlefish_protocol::{Address, ObjectId, TxDigest};
use imbl::ordmap::DiffItem;
use std::{
    collections::{BTreeMap, btree_map::Entry},
    ops::Bound,
    time::Duration,
};

/// It keeps an old overlay in memory, so it is dropped after this long without a read.
const IDLE_LIFE: Duration = Duration::from_secs(1);

#[derive(Default)]
pub(super) struct OverlayIndex {
    indexed: Overlay,
    /// Each with its number of outputs.
    holdings: BTreeMap<(Address, ObjectId), usize>,
    producers: BTreeMap<TxDigest, usize>,
    pub expires: Option<Timestamp>,
}

impl OverlayIndex {
    pub fn of(&mut self, overlay: &Overlay, now: Timestamp) -> &Self {
        for change in overlay.changes_since(&self.indexed) {
            match change {
                DiffItem::Add(_, object) => {
                    *self.producers.entry(object.producer).or_default() += 1;
                    if let Some(holder) = object.holder() {
                        *self.holdings.entry((holder, object.id)).or_default() += 1;
                    }
                }
                DiffItem::Remove(_, object) => {
                    count_down(&mut self.producers, object.producer);
                    if let Some(holder) = object.holder() {
                        count_down(&mut self.holdings, (holder, object.id));
                    }
                }
                // A ref names one object only.
                DiffItem::Update { .. } => {}
            }
        }
        self.indexed = overlay.clone();
        self.expires = (!self.producers.is_empty()).then(|| now + IDLE_LIFE);
        self
    }

    pub fn expire(&mut self, now: Timestamp) {
        if self.expires.is_some_and(|expires| expires <= now) {
            *self = Self::default();
        }
    }

    /// In id order, the objects of which the holder has some version in the overlay. It may have been spent since.
    pub fn given_to(&self, holder: Address, after: Option<ObjectId>) -> impl Iterator<Item = ObjectId> {
        let from = after.map_or(Bound::Included((holder, ObjectId([0; 32]))), |id| Bound::Excluded((holder, id)));
        self.holdings.range((from, Bound::Unbounded)).map_while(move |((of, id), _)| (*of == holder).then_some(*id))
    }

    /// Every transaction writes its gas coin, so the outputs name all that have run and not settled.
    pub fn has_run(&self, transaction: &TxDigest) -> bool {
        self.producers.contains_key(transaction)
    }
}

fn count_down<K: Ord>(counts: &mut BTreeMap<K, usize>, key: K) {
    if let Entry::Occupied(mut count) = counts.entry(key) {
        *count.get_mut() -= 1;
        if *count.get() == 0 {
            count.remove();
        }
    }
}
