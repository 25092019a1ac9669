//! Known bugs that a simulator switches on, to show that its checks catch them.

use std::cell::Cell;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Fault {
    /// An anchor commits as soon as it is certified.
    AnchorWithoutSupport,
    /// A vote leaves although its write was not synced.
    VoteBeforeSync,
}

thread_local! {
    static PLANTED: Cell<Option<Fault>> = const { Cell::new(None) };
}

/// Gives `fault` to every validator that runs on this thread; `None` cures them.
pub fn plant(fault: Option<Fault>) {
    PLANTED.set(fault);
}

pub(crate) fn is_planted(fault: Fault) -> bool {
    PLANTED.get() == Some(fault)
}
