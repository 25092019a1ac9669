//! How often runs reach each rare path. A campaign that never reaches one has not tested it.

use crate::{scenario::Mishap, traitor::Vice};
use cuttlefish_cores::Counter;
use serde::Serialize;
use std::collections::BTreeMap;
use strum::IntoEnumIterator;

/// What only the simulator can see. The cores count the rest.
#[derive(Debug, Clone, Copy, strum::EnumIter, strum::IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub(crate) enum Mark {
    CouldBeFinal,
    EpochsEnded,
    CommitteeChanges,
    CrashesAtAWrite,
    BatchesLostInCrashes,
    WipedValidatorsSigningAgain,
    FinalTransactions,
    FinalSharedTransactions,
    FinalMultiOwnerTransactions,
    FinalCollectiveTransactions,
    FinalJarCalls,
    FinalBids,
    FinalLosingBids,
    ProvedDeadTransactions,
    UnlocksByOwner,
    UnlocksByCoSigner,
    UnlocksByTimeout,
    ClientEquivocations,
    ClientForgeries,
    ClientReplaysAcrossEpochs,
    ClientWithheldUnlocks,
    ClientStrippedUnlocks,
}

/// A count for every path, by name. Only honest validators' counters are in it.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub struct Coverage(BTreeMap<&'static str, u64>);

impl Default for Coverage {
    fn default() -> Self {
        let counters = Counter::iter().map(<&str>::from).chain(Mark::iter().map(Into::into));
        let faults = Vice::iter().map(<&str>::from).chain(Mishap::iter().map(Into::into));
        Self(counters.chain(faults).map(|name| (name, 0)).collect())
    }
}

impl Coverage {
    pub fn counts(&self) -> impl Iterator<Item = (&'static str, u64)> {
        self.0.iter().map(|(name, count)| (*name, *count))
    }

    pub fn unreached(&self) -> Vec<&'static str> {
        self.counts().filter_map(|(name, count)| (count == 0).then_some(name)).collect()
    }

    pub(crate) fn add(&mut self, path: impl Into<&'static str>, amount: u64) {
        if amount > 0 {
            *self.0.entry(path.into()).or_default() += amount;
        }
    }

    pub(crate) fn mark(&mut self, path: impl Into<&'static str>) {
        self.add(path, 1);
    }

    pub(crate) fn merge(&mut self, other: &Self) {
        other.counts().for_each(|(name, count)| self.add(name, count));
    }
}
