//! A Narwhal-style certified DAG with Bullshark ordering, over opaque items, for one epoch.
//!
//! Internal to Cuttlefish: any release may change it.
//!
//! [`Consensus`] is a synchronous core with no I/O, clock or randomness. Its driver repeats: feed it a batch of
//! inputs; apply [`Consensus::take_writes`] atomically; send what [`Consensus::written`] returns; pull new commits
//! with [`read_commit`]. The transport must authenticate senders, and may lose, repeat and reorder messages.
//!
//! # The protocol
//!
//! All fractions are of stake. Faulty validators hold less than 1/3, and a quorum is more than 2/3.
//!
//! A validator's worker spreads batches of items. In each round the validator proposes at most one header, which
//! names its own batches, a quorum of parents from the round before, and weak links to older stragglers. Others vote
//! for one header per slot (round and author), once they store its batches and links, and after the vote is on disk.
//! A quorum of votes certifies the header, which makes it a vertex.
//!
//! Ordering runs as a series of instances (Shoal). One that starts at round `s` has an anchor, its leader's vertex, in
//! rounds `s`, `s + 2`, and so on. An anchor is *supported* when it is a parent of
//!
//! - next-round vertices whose authors hold more than 1/3 (Bullshark), or
//! - next-round headers, certified or not, whose authors hold a quorum (Shoal++).
//!
//! From a supported anchor, a validator steps back to the latest earlier anchor of the instance that it reaches through
//! parents, and repeats. It commits only the anchor where this ends, with its unordered causal history. The next
//! instance starts one round after that anchor, so a healthy network commits an anchor in every round.
//!
//! # Why all commit the same
//!
//! 1. *A slot has one vertex.* Two quorums share more than 1/3, so an honest validator, who votes once per slot.
//!    Links can therefore name slots instead of digests, and a vertex has the same history everywhere.
//! 2. *Every vertex two or more rounds after a supported anchor reaches it.* Both rules give authors with more than
//!    1/3 who can have no next-round vertex but one that points to the anchor: the first by (1); the second because
//!    the honest part of a quorum exceeds 1/3, and an honest author syncs its one header before sending it. A quorum
//!    of parents includes one of those authors. Later rounds follow by induction.
//! 3. *An instance ends at one anchor.* Let two validators step back from supported anchors in rounds `r <= r'`. By
//!    (2) every anchor after `r` reaches the one in `r`, so the second validator lands on it. From there on the steps
//!    depend only on that anchor's history.
//! 4. *The next instance is the same for all.* Its start, its leaders, the commit time, and the floor below which
//!    nothing is ordered any more are functions of the anchors committed so far.
//!
//! An honest author names a batch again only once the earlier header is unordered and at or below the floor, where by
//! (4) nobody will ever order it. So each of its batches is output once.
//!
//! # Why all catch up
//!
//! A vertex is stored only with its batches and its whole history, and stays for the epoch. Whatever an honest
//! validator links to or announces, it can therefore serve, and every byte is checked against a certificate.
//! History of any depth comes upwards in pages, and is stored as it comes. Where links have an age limit, an honest
//! validator links or passes on every vertex that a header with its vote can build on, so little is ever hidden.

#[macro_use]
pub mod planted;

mod allowance;
mod asked;
mod attached;
mod ballots;
mod catch_up;
mod committer;
mod dag;
mod engine;
mod inbox;
mod leaders;
pub mod messages;
mod overdue;
mod pacer;
mod parameters;
mod patience;
mod pipeline;
mod storage;
mod turns;
mod waiting;
mod worker;

pub use dag::VertexSummary;
pub use engine::{Consensus, LeaderTurns, Recipient, Stats};
pub use messages::Message;
pub use parameters::Parameters;
pub use storage::{Commit, OrderedBatch, Storage, Writes, read_commit};
pub use worker::{SubmitError, Urgency};
