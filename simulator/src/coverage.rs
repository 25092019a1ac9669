//! How often runs reach each rare path. A campaign that never reaches one has not tested it.

use crate::scenario::Mishap;
use cuttlefish_cores::{Counter, byzantine::Behaviour};
use serde::Serialize;
use std::{collections::BTreeMap, sync::LazyLock};
use strum::IntoEnumIterator;

/// What only the simulator can see. The cores count the rest.
#[derive(Debug, Clone, Copy, strum::EnumIter, strum::IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub(crate) enum Mark {
    CouldBeFinal,
    EpochsEnded,
    CommitteeChanges,
    RulesChanges,
    Sieges,
    SideChainsRevealed,
    FloodsOfBatches,
    CrashesAtAWrite,
    BatchesLostInCrashes,
    WipedValidatorsSigningAgain,
    RestartsAtAnEpochChange,
    RestartsInACensus,
    RestartsInACommit,
    RestartsInAGap,
    RestartsInASnapshot,
    RestartsInPruning,
    CheckpointsCutForSize,
    LaterSnapshotChunks,
    ChainsOfAncestors,
    RunsOfCheckpoints,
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
    WalletOrdersPaid,
    WalletOrdersInDoubt,
    WalletCrashesAtAWrite,
    WalletResumptions,
    WalletUnlocks,
    WalletRebuilds,
    ClientEquivocations,
    ClientForgeries,
    ClientReplaysAcrossEpochs,
    ClientWithheldUnlocks,
    ClientStrippedUnlocks,
    DamagedStores,
    CheckedReads,
    CheckedPages,
    SpendsRefusedByATerm,
    FinalSpendsAfterAnEvent,
    FinalSpendsAfterATime,
    FinalSpendsBeforeATime,
    FinalRegulatedPayments,
    FinalBlockedPayments,
}

/// The path that a run reaches when one of its validators has this behaviour.
pub(crate) fn path_of(behaviour: Behaviour) -> &'static str {
    static PATHS: LazyLock<Vec<String>> =
        LazyLock::new(|| Behaviour::iter().map(|it| format!("byzantine_{it}").replace('-', "_")).collect());
    &PATHS[behaviour as usize]
}

/// A count for every path, by name. Only honest validators' counters are in it.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub struct Coverage(BTreeMap<&'static str, u64>);

impl Default for Coverage {
    fn default() -> Self {
        let counters = Counter::iter().map(<&str>::from).chain(Mark::iter().map(Into::into));
        let faults = Behaviour::iter().map(path_of).chain(Mishap::iter().map(Into::into));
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
