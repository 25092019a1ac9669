//! Known bugs that a simulator switches on, to show that its checks catch them.
//!
//! Each is one `planted!(Name)` in the rule that it breaks. Without the feature `planted-faults` that is a literal
//! `false`, so the shipped program has none of them.

use cuttlefish_crypto::{Committee, Epoch};

#[cfg(feature = "planted-faults")]
#[doc(hidden)]
#[macro_export]
macro_rules! planted {
    ($fault:ident) => {
        $crate::planted::Fault::$fault.is_planted()
    };
}

#[cfg(not(feature = "planted-faults"))]
#[doc(hidden)]
#[macro_export]
macro_rules! planted {
    ($fault:ident) => {
        false
    };
}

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
    /// A certified end of an epoch does not certify the checkpoints before it.
    EndVouchesForNothing,
    /// A restart forgets which checkpoints the watermark has passed without their signatures.
    ForgetGapsAtRestart,
    /// Each copy of a dead certificate has its inputs read again, and is not charged for that.
    ReadDeadInputs,
    /// A wallet takes the refusal of a transaction that it sent earlier for proof that it never ran.
    ForgetRefused,
    /// A validator answers a quorum's read in whatever epoch and stage it is.
    ReadInAnyEpoch,
    /// A validator that has restarted answers a quorum's read before it has rebuilt its overlay.
    ReadBeforeOverlay,
    /// A page of a listing may end wherever one validator says.
    ShortPage,
    /// A validator signs from a store that has lost synced writes.
    TrustDamagedStore,
    /// A peer's word for what it has signed is taken on trust.
    TrustRelayedVotes,
    /// An ordered certificate's votes are not verified if its transaction is already held.
    TrustHeldItems,
    /// Admitted certificates run at once, however large the overlay is.
    UnboundedOverlay,
}

#[cfg(feature = "planted-faults")]
thread_local! {
    static PLANTED: std::cell::Cell<Option<Fault>> = const { std::cell::Cell::new(None) };
}

/// Gives `fault` to all code that runs on this thread; `None` cures it.
#[cfg(feature = "planted-faults")]
pub fn plant(fault: Option<Fault>) {
    PLANTED.set(fault);
}

#[cfg(feature = "planted-faults")]
impl Fault {
    pub fn is_planted(self) -> bool {
        PLANTED.get() == Some(self)
    }
}

/// For [`Fault::StaleEpoch`]: the same validators, in `epoch` if that is earlier.
pub(crate) fn backdated(current: &Committee, epoch: Epoch) -> Committee {
    Committee::new(current.chain(), epoch.min(current.epoch()), current.scheme(), current.roster().clone())
}
