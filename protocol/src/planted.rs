//! Known bugs that a simulator switches on, to show that its checks catch them.

use cuttlefish_crypto::{Committee, Epoch};
use std::cell::Cell;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Fault {
    /// An unlock vote flags its keys only when it lists no certificate.
    FlagOnlyIfNoCertificate,
    /// The fast path does not look at flags.
    IgnoreFlag,
    /// An unlock certificate need not carry what its votes list.
    StripCertificates,
    /// A ref's digest covers only the id and the version.
    NoRefDigest,
    /// A replacement may spend objects that are not being unlocked.
    ReplacementOutside,
    /// A carried certificate runs if the unlock's keys are live, whatever became of its other inputs.
    CheckOneKey,
    /// End-of-epoch is sent without first getting the admitted certificates settled.
    EarlyEndOfEpoch,
    /// A lock is void as soon as an input of its holder is flagged.
    VoidOnFlag,
    /// An unlock certificate of an earlier epoch is accepted.
    StaleEpoch,
    /// The lock manager's votes leave although their write was not synced.
    VoteBeforeSync,
}

thread_local! {
    static PLANTED: Cell<Option<Fault>> = const { Cell::new(None) };
}

/// Gives `fault` to all code that runs on this thread; `None` cures it.
pub fn plant(fault: Option<Fault>) {
    PLANTED.set(fault);
}

impl Fault {
    pub fn is_planted(self) -> bool {
        PLANTED.get() == Some(self)
    }
}

/// The committee against which an unlock certificate of `epoch` is checked.
pub(crate) fn judge_of_unlock(current: &Committee, epoch: Epoch) -> Committee {
    if Fault::StaleEpoch.is_planted() && epoch < current.epoch() {
        return Committee::new(current.chain(), epoch, current.scheme(), current.roster().clone());
    }
    current.clone()
}
