//! The commit rule. The crate's documentation argues its safety.

use crate::{
    dag::Dag,
    leaders::Schedule,
    messages::{Header, Slot},
    storage::CommitRecord,
};
use cuttlefish_crypto::{Committee, Signers, Timestamp};
use serde::{Deserialize, Serialize};
use std::time::Duration;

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
    pub fn new(committee: &Committee) -> Self {
        Self { schedule: Schedule::new(committee), commits: 0, skipped_leaders: 0, floor: 0, timestamp: Timestamp(0) }
    }

    /// The anchor that ends the current instance, once that is certain.
    ///
    /// `proposers` gives the authors whose next-round header, as they sent it to us, has a slot as a parent.
    pub fn decide(&self, committee: &Committee, dag: &Dag, proposers: impl Fn(Slot) -> Signers) -> Option<Slot> {
        let anchors = |last: u64| {
            let slots = (self.schedule.first_round()..=last).filter_map(|round| self.schedule.anchor(committee, round));
            slots.filter(|slot| dag.get(*slot).is_some())
        };
        let supported =
            anchors(dag.highest_round()).find(|slot| is_supported(committee, dag, *slot, proposers(*slot)))?;
        let step_back = |later, earlier| if dag.reaches(later, earlier) { earlier } else { later };
        Some(anchors(supported.round - 1).rev().fold(supported, step_back))
    }

    /// Orders the anchor's history by round and author. The caller must raise the DAG's floor before deciding again.
    pub fn commit(&mut self, committee: &Committee, dag: &mut Dag, anchor: Slot, gc_depth: u64) -> Vec<CommitRecord> {
        let header = dag.get(anchor).expect("decided anchors are in the DAG");
        self.timestamp = self.timestamp.max(median_time(committee, dag, header));
        self.skipped_leaders += self.schedule.anchors_before(anchor.round);
        self.schedule.advance(committee, header);
        self.floor = self.floor.max(anchor.round.saturating_sub(gc_depth.max(MIN_GC_DEPTH)));

        let mut history = dag.unordered_history([anchor]);
        // The first anchor after an idle spell has its time from before the spell. A later one orders its items.
        if !header.batches.is_empty() && header.timestamp.since(self.timestamp) > MAX_TIME_LAG {
            history.remove(&anchor);
        }
        dag.mark_anchor(anchor);

        let empty = CommitRecord { anchor, timestamp: self.timestamp, vertices: Vec::new(), batches: Vec::new() };
        let (mut records, mut open, mut bytes) = (Vec::new(), empty.clone(), 0);
        for slot in history {
            for batch in dag.get(slot).iter().flat_map(|header| &header.batches) {
                if bytes > 0 && bytes + batch.size() > MAX_COMMIT_BYTES {
                    records.push(std::mem::replace(&mut open, empty.clone()));
                    bytes = 0;
                }
                bytes += batch.size();
                open.batches.push((slot, batch.digest));
            }
            open.vertices.push(slot);
            dag.mark_ordered(slot, self.commits + records.len() as u64);
        }
        records.push(open);
        self.commits += records.len() as u64;
        records
    }
}

fn is_supported(committee: &Committee, dag: &Dag, anchor: Slot, proposers: Signers) -> bool {
    #[cfg(feature = "planted-faults")]
    if crate::planted::is_planted(crate::planted::Fault::AnchorWithoutSupport) {
        return true;
    }
    let children = dag.round(anchor.round + 1).filter(|header| header.parents.contains(anchor.author));
    let certified: Signers = children.map(|header| header.slot.author).collect();
    committee.exceeds_a_third(certified) || committee.is_quorum(certified.union(proposers))
}

/// The stake-weighted median of the parents' clocks. Faulty validators hold under half of any quorum.
fn median_time(committee: &Committee, dag: &Dag, header: &Header) -> Timestamp {
    let parents = dag.round(header.slot.round - 1).filter(|parent| header.parents.contains(parent.slot.author));
    let mut clocks: Vec<_> = parents.map(|parent| (parent.timestamp, parent.slot.author)).collect();
    clocks.sort();
    let (total, mut passed) = (committee.stake_of(header.parents).0, Signers::default());
    let median = clocks.into_iter().find(|(_, author)| {
        passed.insert(*author);
        2 * committee.stake_of(passed).0 > total
    });
    median.map_or(Timestamp(0), |(timestamp, _)| timestamp)
}
