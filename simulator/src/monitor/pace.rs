//! How quickly honest validators order, and who leads them.

use crate::{
    agenda::{MS, Micros},
    scenario::Scenario,
    violation::{Verdict, require},
};
use bytes::Bytes;
use cuttlefish_consensus::Commit;
use cuttlefish_cores::Item;
use cuttlefish_crypto::{Committee, Epoch, Signers, ValidatorIndex};
use std::collections::{BTreeMap, VecDeque};

/// For a probe to be ordered where it was submitted.
const PROBE_DEADLINE: Micros = 3000 * MS;
/// For an honest validator to get a commit that another has, once the network has healed.
const COMMIT_DEADLINE: Micros = 15_000 * MS;
/// How many anchors in a row are weighed, for each member of the committee.
const ANCHORS_PER_MEMBER: usize = 15;

/// An item that is valid and changes nothing.
pub fn probe() -> Bytes {
    Item::Certificates(Vec::new()).encode()
}

/// Of the newest epoch in which an honest validator has committed.
#[derive(Default)]
pub struct Pace {
    epoch: Epoch,
    /// When each commit was first reached.
    commit_times: Vec<Micros>,
    /// Each anchor's round and leader.
    anchors: Vec<(u64, ValidatorIndex)>,
    /// How many commits each running node has.
    reached: BTreeMap<usize, u64>,
    /// When each node was given the probes that it has not seen ordered.
    probes: BTreeMap<usize, VecDeque<Micros>>,
    /// Until then an honest validator is down, and the others may have no quorum.
    pub excused_until: Micros,
}

impl Pace {
    pub fn observe(&mut self, node: usize, epoch: Epoch, commit: &Commit, now: Micros) {
        if epoch > self.epoch {
            *self = Self { epoch, ..Self::default() };
        }
        if epoch < self.epoch {
            return;
        }
        self.reached.insert(node, commit.index + 1);
        if commit.index == self.commit_times.len() as u64 {
            self.commit_times.push(now);
            if self.anchors.last() != Some(&(commit.round, commit.leader)) {
                self.anchors.push((commit.round, commit.leader));
            }
        }
        if let Some(probes) = self.probes.get_mut(&node) {
            // In a siege a node's index is its index in the committee.
            let own = commit.batches.iter().filter(|batch| usize::from(batch.author) == node);
            let probe = probe();
            let ordered = own.flat_map(|batch| &batch.items).filter(|item| **item == probe).count();
            probes.drain(..ordered.min(probes.len()));
        }
    }

    pub fn note_probe(&mut self, node: usize, now: Micros) {
        self.probes.entry(node).or_default().push_back(now);
    }

    pub fn forget(&mut self, node: usize) {
        self.reached.remove(&node);
        self.probes.remove(&node);
    }

    pub fn commits_of(&self, node: usize) -> u64 {
        self.reached.get(&node).copied().unwrap_or(0)
    }

    /// `epoch` is the newest that an honest validator has entered. The consensus of earlier ones has stopped.
    pub fn check_recovery(&self, epoch: Epoch, scenario: &Scenario, now: Micros) -> Verdict {
        if epoch != self.epoch {
            return Ok(());
        }
        for (node, probes) in &self.probes {
            let waited = probes.front().map_or(0, |since| now.saturating_sub(self.excused_until.max(*since)));
            require!(waited < PROBE_DEADLINE, Recovery, "v{node} has waited {} ms for an item", waited / MS);
        }
        for (node, reached) in &self.reached {
            let first_missed = self.commit_times.get(*reached as usize);
            let waited = first_missed.map_or(0, |since| now.saturating_sub(scenario.heals_at.max(*since)));
            // A hoard can cross once in batches, and again in checkpoints if the epoch ends meanwhile.
            require!(
                waited < COMMIT_DEADLINE + 2 * scenario.hoard_crossing(),
                Recovery,
                "v{node} has lacked commit {reached} for {} ms",
                waited / MS
            );
        }
        Ok(())
    }

    pub fn check_shares(&self, committee: &Committee, byzantine: Signers) -> Verdict {
        let window = ANCHORS_PER_MEMBER * committee.size();
        let Some(first) = self.anchors.len().checked_sub(window) else { return Ok(()) };
        let led = self.anchors[first..].iter().filter(|(_, leader)| byzantine.contains(*leader)).count() as u64;
        let (stake, total) = (committee.stake_of(byzantine).0, committee.stake_of(committee.indices().collect()).0);
        // Each may have a turn at either end of the window.
        let most = 2 * window as u64 * stake / total + byzantine.len() as u64;
        require!(led <= most, LeaderShares, "{stake} of {total} in stake has led {led} of the last {window} anchors");
        Ok(())
    }
}
