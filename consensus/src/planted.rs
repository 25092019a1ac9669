//! Known bugs that a simulator switches on, to show that its checks catch them.
//!
//! Each is one `planted!(Fault)` in the real code, which is a literal `false` without the feature `planted-faults`.

#[cfg(feature = "planted-faults")]
macro_rules! planted {
    ($fault:ident) => {
        $crate::planted::Fault::$fault.is_planted()
    };
}

#[cfg(not(feature = "planted-faults"))]
macro_rules! planted {
    ($fault:ident) => {
        false
    };
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Fault {
    /// An anchor commits as soon as it is certified.
    AnchorWithoutSupport,
    /// A vote leaves although its write was not synced.
    VoteBeforeSync,
    /// Honest validators link no empty vertex, and missing ancestry is fetched one link at a time.
    AncestryLinkByLink,
    /// Any share of the stake can sit out, and a withheld batch is asked for late.
    AnyoneIsBenched,
    /// A peer's batches are kept up to a number, whatever their size.
    UnweighedBatches,
    /// An answer that is overdue is asked for again, though it may still be crossing a slow link.
    OverdueIsLost,
}

#[cfg(feature = "planted-faults")]
thread_local! {
    static PLANTED: std::cell::Cell<Option<Fault>> = const { std::cell::Cell::new(None) };
}

/// Gives `fault` to every validator that runs on this thread; `None` cures them.
#[cfg(feature = "planted-faults")]
pub fn plant(fault: Option<Fault>) {
    PLANTED.set(fault);
}

#[cfg(feature = "planted-faults")]
impl Fault {
    pub(crate) fn is_planted(self) -> bool {
        PLANTED.get() == Some(self)
    }
}
