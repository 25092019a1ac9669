//! The certified vertices above the garbage-collection floor.

use crate::messages::{Header, MAX_WEAK_LINKS, Slot};
use cuttlefish_crypto::{Committee, Signers, ValidatorIndex};
use std::collections::{BTreeMap, BTreeSet};

/// A vertex, as an explorer would draw it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct VertexSummary {
    pub round: u64,
    pub author: ValidatorIndex,
    pub parents: Signers,
    pub batches: u32,
    /// Whether it was committed as an anchor.
    pub anchor: bool,
    pub commit: Option<u64>,
}

struct Vertex {
    header: Header,
    commit: Option<u64>,
    anchor: bool,
}

/// Every link of a vertex here is here too, or at or below the floor.
#[derive(Default)]
pub(crate) struct Dag {
    vertices: BTreeMap<Slot, Vertex>,
    unordered: BTreeSet<Slot>,
    /// Those of them that carry batches.
    loaded: BTreeSet<Slot>,
    floor: u64,
}

impl Dag {
    pub fn floor(&self) -> u64 {
        self.floor
    }

    pub fn highest_round(&self) -> u64 {
        self.vertices.last_key_value().map_or(self.floor, |(slot, _)| slot.round)
    }

    /// The highest round with a quorum of vertices, or 0.
    pub fn quorum_round(&self, committee: &Committee) -> u64 {
        let highest = self.highest_round();
        if committee.is_quorum(self.authors(highest)) { highest } else { highest.saturating_sub(1) }
    }

    pub fn get(&self, slot: Slot) -> Option<&Header> {
        self.vertices.get(&slot).map(|vertex| &vertex.header)
    }

    pub fn round(&self, round: u64) -> impl Iterator<Item = &Header> {
        self.vertices.range(Slot::all_of(round)).map(|(_, vertex)| &vertex.header)
    }

    pub fn authors(&self, round: u64) -> Signers {
        self.round(round).map(|header| header.slot.author).collect()
    }

    pub fn is_ordered(&self, slot: Slot) -> bool {
        self.vertices.get(&slot).is_some_and(|vertex| vertex.commit.is_some())
    }

    pub fn has_unordered_batches(&self) -> bool {
        !self.loaded.is_empty()
    }

    pub fn insert(&mut self, header: Header) {
        if !header.batches.is_empty() {
            self.loaded.insert(header.slot);
        }
        self.unordered.insert(header.slot);
        self.vertices.insert(header.slot, Vertex { header, commit: None, anchor: false });
    }

    pub fn mark_ordered(&mut self, slot: Slot, commit: u64) {
        self.unordered.remove(&slot);
        self.loaded.remove(&slot);
        if let Some(vertex) = self.vertices.get_mut(&slot) {
            vertex.commit = Some(commit);
        }
    }

    pub fn mark_anchor(&mut self, slot: Slot) {
        if let Some(vertex) = self.vertices.get_mut(&slot) {
            vertex.anchor = true;
        }
    }

    pub fn raise_floor(&mut self, floor: u64) {
        self.floor = floor;
        self.vertices = self.vertices.split_off(&Slot::first_of(floor + 1));
        self.unordered = self.unordered.split_off(&Slot::first_of(floor + 1));
        self.loaded = self.loaded.split_off(&Slot::first_of(floor + 1));
    }

    /// Whether a chain of parents leads from `from` down to `to`.
    pub fn reaches(&self, from: Slot, to: Slot) -> bool {
        let step = |reached: Signers, round| {
            let headers = self.round(round).filter(|header| reached.contains(header.slot.author));
            headers.map(|header| header.parents).fold(Signers::default(), Signers::union)
        };
        (to.round + 1..=from.round).rev().fold(Signers::only(from.author), step).contains(to.author)
    }

    /// The unordered vertices among `roots` and behind them.
    pub fn unordered_history(&self, roots: impl IntoIterator<Item = Slot>) -> BTreeSet<Slot> {
        let mut history = BTreeSet::new();
        self.extend_history(&mut history, roots);
        history
    }

    fn extend_history(&self, history: &mut BTreeSet<Slot>, roots: impl IntoIterator<Item = Slot>) {
        let mut stack = Vec::from_iter(roots);
        while let Some(slot) = stack.pop() {
            if let Some(Vertex { header, commit: None, .. }) = self.vertices.get(&slot)
                && history.insert(slot)
            {
                stack.extend(header.links());
            }
        }
    }

    /// The vertices before `round` whose batches would be lost if we built on `round` alone.
    pub fn stragglers(&self, round: u64) -> Vec<Slot> {
        let reached = self.unordered_history(self.round(round).map(|header| header.slot));
        let older = self.loaded.range(..Slot::first_of(round));
        older.filter(|slot| !reached.contains(slot)).take(MAX_WEAK_LINKS).copied().collect()
    }

    /// The weak links that, with `round` as parents, reach every unordered vertex from round `oldest` on.
    pub fn unreached_tips(&self, round: u64, oldest: u64) -> Vec<Slot> {
        let mut reached = self.unordered_history(self.round(round).map(|header| header.slot));
        let mut tips = Vec::new();
        for slot in self.unordered.range(..Slot::first_of(round)).rev() {
            if slot.round < oldest || tips.len() == MAX_WEAK_LINKS {
                break;
            }
            if !reached.contains(slot) {
                tips.push(*slot);
                self.extend_history(&mut reached, [*slot]);
            }
        }
        tips
    }

    pub fn summary(&self, rounds: u64) -> Vec<VertexSummary> {
        let first = Slot::first_of((self.highest_round() + 1).saturating_sub(rounds));
        let summarize = |(slot, vertex): (&Slot, &Vertex)| VertexSummary {
            round: slot.round,
            author: slot.author,
            parents: vertex.header.parents,
            batches: vertex.header.batches.len() as u32,
            anchor: vertex.anchor,
            commit: vertex.commit,
        };
        self.vertices.range(first..).map(summarize).collect()
    }
}
