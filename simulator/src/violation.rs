use cuttlefish_cores::Fault;
use serde::Serialize;
use std::fmt;

/// What must hold in every run.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, strum::Display)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub enum Invariant {
    /// Validators at the same position in the order have the same commits, settled entries and checkpoints.
    Agreement,
    /// Effects that could be made final, counting every honest signature sent and all Byzantine stake, are in a
    /// checkpoint of their epoch. What the driver reports as final, or as dead, is so.
    Finality,
    /// A ref is spent at most once, a transaction settles at most once, and the supply is conserved.
    SpentOnce,
    /// No honest validator signs two things that conflict, unless the first is dead, whatever write it crashes at.
    NoEquivocation,
    /// An undone execution has no executed child, and nothing is parked at the end of an epoch.
    CleanUndo,
    /// An unauthorised, wrong-epoch or wrong-chain message sets no lock and no flag, and settles nothing.
    Authorisation,
    /// Once the network heals, every authorised unlock completes, every request is answered and the epoch ends.
    Progress,
    /// However long Byzantine validators have prepared, honest ones order an item in seconds, and none stays behind.
    Recovery,
    /// Byzantine validators lead no more than twice their share of the stake, under rules that promise it.
    LeaderShares,
    /// Replaying the checkpoints from genesis reproduces each validator's state.
    Replay,
    /// What a validator reads in a step is bounded by what it was sent or paid for, and what it holds by its limits.
    Cost,
    /// One order to a wallet pays at most once, whatever write the wallet crashes at. What it reports as paid is so.
    PaidOnce,
    /// A read shows every write that could be final when it began, and nothing that no honest validator has.
    Freshness,
    /// Nothing panics, and no validator loses a record that it needs.
    NoPanic,
}

impl Invariant {
    pub(crate) fn broken(self, detail: impl fmt::Display) -> Violation {
        Violation { invariant: self, detail: detail.to_string() }
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub struct Violation {
    pub invariant: Invariant,
    pub detail: String,
}

pub(crate) type Verdict = Result<(), Violation>;

/// Returns a violation of the invariant unless the condition holds.
macro_rules! require {
    ($condition:expr, $invariant:ident, $($detail:tt)+) => {
        if !$condition {
            return Err($crate::Invariant::$invariant.broken(format_args!($($detail)+)));
        }
    };
}
pub(crate) use require;

impl Violation {
    /// An honest validator has stopped itself.
    pub(crate) fn of_fault(node: usize, fault: &Fault) -> Self {
        let invariant = match fault {
            Fault::CheckpointMismatch { .. } => Invariant::Agreement,
            Fault::CheckpointUnfit { .. } => Invariant::Replay,
            Fault::UndoneParent { .. } | Fault::ParkedAtEpochEnd { .. } => Invariant::CleanUndo,
            Fault::Lost(_) | Fault::UnknownRules(_) => Invariant::NoPanic,
        };
        invariant.broken(format_args!("validator {node} stopped: {fault}"))
    }
}

impl fmt::Display for Violation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.invariant, self.detail)
    }
}
