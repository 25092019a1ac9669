//! The commit rule. The crate's documentation argues its safety.

use crate::{
    Parameters,
    dag::Dag,
    leaders::Schedule,
    messages::{Header, Slot},
    storage::{CommitRecord, STALE},
};
use cuttlefish_crypto::{Committee, Signers, Timestamp};
use serde::{Deserialize, Serialize};
use std::{collections::BTreeSet, time::Duration};

const MAX_COMMIT_BYTES: usize = 4 << 20;
const MIN_GC_DEPTH: u64 = 2;
/// How far a commit's time may trail the clock of an anchor whose own items it orders.
const MAX_TIME_LAG: Duration = Duration::from_secs(1);

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Committer {
    pub schedule: Schedule,
    pub commits: u64,
    pub skipped_leaders: u64,
    /// No vertex at or below this round will be ordered any more.
    pub floor: u64,
    timestamp: Timestamp,
}

impl Committer {
    pub fn new(committee: &Committee, parameters: &Parameters) -> Self {
        let schedule = Schedule::new(committee, parameters);
        Self { schedule, commits: 0, skipped_leaders: 0, floor: 0, timestamp: Timestamp(0) }
    }

    /// The anchor that ends the current instance, once that is certain.
    ///
    /// `proposers` gives the authors whose next-round header, as they sent it to us, has a slot as a parent.
    pub fn decide(&self, committee: &Committee, dag: &Dag, proposers: impl Fn(Slot) -> Signers) -> Option<Slot> {
        let mut unsupported = Vec::new();
        for anchor in self.schedule.anchors_up_to(committee, dag.highest_round()) {
            if dag.get(anchor).is_none() {
                continue;
            }
            if is_supported(committee, dag, anchor, proposers(anchor)) {
                return Some(step_back(dag, anchor, &unsupported));
            }
            unsupported.push(anchor);
        }
        None
    }

    /// Orders the anchor's history by round and author. The caller must raise the DAG's floor before deciding again.
    pub fn commit(
        &mut self,
        committee: &Committee,
        dag: &mut Dag,
        anchor: Slot,
        parameters: &Parameters,
    ) -> Vec<CommitRecord> {
        let header = dag.get(anchor).expect("decided anchors are in the DAG");
        self.timestamp = self.timestamp.max(median_time(committee, dag, header));
        self.skipped_leaders += self.schedule.anchors_before(anchor.round);
        self.schedule.advance(committee, header);
        self.floor = self.floor.max(anchor.round.saturating_sub(parameters.gc_depth.max(MIN_GC_DEPTH)));

        let mut history = dag.unordered_history([anchor]);
        let mut timestamp = self.timestamp;
        // The first anchor after an idle spell has its time from before the spell, which must not date its items.
        if !header.batches.is_empty() && header.timestamp.since(self.timestamp) > MAX_TIME_LAG {
            if parameters.stale_commits {
                timestamp.0 |= STALE;
            } else {
                history.remove(&anchor);
            }
        }

        let records = split_into_commits(dag, anchor, timestamp, history);
        dag.mark_anchor(anchor);
        for record in &records {
            for slot in &record.vertices {
                dag.mark_ordered(*slot, self.commits);
            }
            self.commits += 1;
        }
        records
    }
}

/// Gives at least one commit. Each holds one batch, or as many as fit in [`MAX_COMMIT_BYTES`].
fn split_into_commits(dag: &Dag, anchor: Slot, timestamp: Timestamp, history: BTreeSet<Slot>) -> Vec<CommitRecord> {
    let empty = CommitRecord { anchor, timestamp, vertices: Vec::new(), batches: Vec::new() };
    let mut records = Vec::new();
    let mut open = empty.clone();
    let mut open_bytes = 0;
    for slot in history {
        let header = dag.get(slot).expect("an anchor's history is in the DAG");
        for batch in &header.batches {
            if open_bytes > 0 && open_bytes + batch.size() > MAX_COMMIT_BYTES {
                records.push(open);
                open = empty.clone();
                open_bytes = 0;
            }
            open.batches.push((slot, batch.digest));
            open_bytes += batch.size();
        }
        open.vertices.push(slot);
    }
    records.push(open);
    records
}

/// Whether every vertex two or more rounds after `anchor` is certain to reach it.
fn is_supported(committee: &Committee, dag: &Dag, anchor: Slot, proposers: Signers) -> bool {
    if planted!(AnchorWithoutSupport) {
        return true;
    }
    let children = dag.round(anchor.round + 1).filter(|header| header.parents.contains(anchor.author));
    let certified: Signers = children.map(|header| header.slot.author).collect();
    committee.exceeds_a_third(certified) || committee.is_quorum(certified.union(proposers))
}

/// Moves to the latest of the `earlier` anchors that `supported` reaches, and repeats from there. Another validator may
/// have seen support for any of them.
fn step_back(dag: &Dag, supported: Slot, earlier: &[Slot]) -> Slot {
    let mut current = supported;
    for anchor in earlier.iter().rev() {
        if dag.reaches(current, *anchor) {
            current = *anchor;
        }
    }
    current
}

/// The stake-weighted median of the parents' clocks. Faulty validators hold under half of any quorum.
fn median_time(committee: &Committee, dag: &Dag, header: &Header) -> Timestamp {
    let parents = dag.round(header.slot.round - 1).filter(|parent| header.parents.contains(parent.slot.author));
    let mut clocks: Vec<_> = parents.map(|parent| (parent.timestamp, parent.slot.author)).collect();
    clocks.sort();
    let total = committee.stake_of(header.parents).0;
    let mut passed = Signers::default();
    for (timestamp, author) in clocks {
        passed.insert(author);
        if 2 * committee.stake_of(passed).0 > total {
            return timestamp;
        }
    }
    Timestamp(0)
}
