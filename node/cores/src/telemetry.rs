//! What the cores count. A variant's name and its doc line become a metric's name and help.

use strum::{EnumIter, EnumMessage, IntoStaticStr};

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, EnumIter, EnumMessage, IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub enum Counter {
    /// Object versions locked to a transaction.
    Locks,
    /// Locks replaced because their holder was dead.
    VoidLocks,
    /// Transactions refused because a rival held a lock.
    Conflicts,
    /// Object versions flagged by an unlock vote.
    Flags,
    /// Certificates admitted to the fast path.
    Admissions,
    /// Certificates and unlocks that this validator handed to consensus.
    Submissions,
    /// Certificates run on the fast path.
    FastExecutions,
    /// Transactions first run in consensus order or from a checkpoint.
    OrderedExecutions,
    /// Transactions settled, no-ops included.
    SettledTransactions,
    /// Settled transactions that aborted.
    AbortedTransactions,
    /// Fast executions undone because a rival settled.
    Undos,
    /// Fast executions undone because their epoch ended.
    EpochEndUndos,
    /// Ordered items that had to wait for an input.
    ParkedItems,
    /// Ordered items that did not decode or verify; each silences its author for the epoch.
    InvalidItems,
    /// Transactions that settled because an unlock carried their certificate.
    CarriedCertificates,
    /// Unlocks that settled with a no-op alone.
    UnlocksReleased,
    /// Unlocks whose replacement ran.
    UnlocksReplaced,
    /// Unlocks that found a key spent by another transaction.
    UnlocksExecuted,
    /// Consensus commits.
    Commits,
    /// Consensus anchors that were never committed.
    SkippedLeaders,
    /// Consensus messages refused as invalid.
    RejectedConsensusMessages,
    /// Checkpoints applied from peers instead of from consensus.
    FollowedCheckpoints,
    /// Snapshots installed.
    SnapshotsInstalled,
    /// Peers' answers that failed verification during catch-up.
    BadSyncAnswers,
    /// Checkpoints pruned.
    PrunedCheckpoints,
    /// Checkpoints certified by their epoch's end before they had a signature of their own.
    VouchedCheckpoints,
    /// Those whose signature was then gathered again from the old committee.
    CheckpointsSignedAgain,
    /// Admitted certificates that were left to consensus because the overlay was full.
    OverlayOverflows,
    /// Votes that this validator sent to its peers.
    RelayedVotes,
    /// The signed messages that carried them, each counted once for all peers.
    RelayMessages,
    /// Certificates and unlock certificates that it made of relayed votes.
    RelayedQuorums,
    /// Relayed requests that got no quorum, and were answered for the client to carry on.
    RelayFallbacks,
    /// Peers caught relaying a forged vote; the rest of theirs are ignored for the epoch.
    RelayForgers,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, EnumIter, EnumMessage, IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub enum Gauge {
    /// The epoch of the settled state.
    Epoch,
    /// The number of that epoch's rules.
    Rules,
    /// 1 while this validator takes part in its epoch, 0 while it starts one or follows checkpoints.
    Signing,
    /// This validator's stake in the last committee that it ran consensus for.
    Stake,
    /// The consensus round.
    Round,
    /// The newest checkpoint built here.
    BuiltCheckpoint,
    /// The newest certified checkpoint.
    CertifiedCheckpoint,
    /// The oldest checkpoint not pruned.
    EarliestCheckpoint,
    /// The newest epoch that peers have proved.
    ProvenEpoch,
    /// Settled live objects.
    LiveObjects,
    /// Certificates and unlocks that have not settled.
    UnsettledItems,
    /// Their size.
    UnsettledBytes,
    /// Fast executions that have not settled.
    OverlayTransactions,
    /// Ordered items that are waiting for an input.
    Parked,
    /// Commits that the executor has yet to settle.
    CommitBacklog,
    /// This validator's items that consensus has not ordered.
    ConsensusPendingBytes,
    /// Peers' consensus messages that wait for missing parts.
    ConsensusBufferedBytes,
    /// Objects received of the snapshot being fetched.
    SnapshotObjects,
    /// The size of the objects and effects that fast executions hold.
    OverlayBytes,
    /// The size of the parked items that are in memory; the rest are only on disk.
    ParkedBytes,
    /// The size of the fetched checkpoints that the executor has yet to run.
    FollowBacklogBytes,
    /// Checkpoints that their epoch's end certifies, and that may lack a signature of their own.
    UnsignedCheckpoints,
    /// The size of the relayed votes that are remembered, and of the requests that wait for them.
    RelayBytes,
}
