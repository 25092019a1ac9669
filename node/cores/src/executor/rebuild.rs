//! The overlay is not stored. Until it is rebuilt after a restart, it may lack effects that this validator has signed.

use super::unsettled::Unsettled;
use cuttlefish_protocol::{EntryId, TxDigest};

pub(super) enum Rebuild {
    /// The lock manager is sending its queue again.
    Requeuing,
    /// These may have run before the restart, and have yet to run again or be resolved. One can lack room in the overlay,
    /// or an input whose settlement a power cut took.
    Awaiting(Vec<TxDigest>),
    Done,
}

impl Rebuild {
    pub fn is_done(&self) -> bool {
        matches!(self, Self::Done)
    }

    /// Says whether it has just ended.
    pub fn review(&mut self, unsettled: &Unsettled) -> bool {
        let Self::Awaiting(awaited) = self else { return false };
        while let Some(digest) = awaited.last() {
            if unsettled.get(&EntryId::Transaction(*digest)).is_some_and(|pending| pending.execution.is_none()) {
                return false;
            }
            awaited.pop();
        }
        *self = Self::Done;
        true
    }
}
