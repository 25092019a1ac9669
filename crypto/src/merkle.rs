//! Binary Merkle trees. Leaves and nodes are hashed under different tags; a node with no sibling moves up as it is.

use crate::Digest;
use serde::{Deserialize, Serialize};
use std::cell::RefCell;

const MAX_DEPTH: usize = 32;
const NODE_TAG: &str = "node";
const RECENT_NODES: usize = 512;

pub struct MerkleTree {
    /// From the leaves up to the root.
    levels: Vec<Vec<Digest>>,
}

/// The way from a leaf up to a root.
#[derive(Debug, Clone, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct MerklePath {
    /// Bit `i` is set when sibling `i` is on the left.
    sides: u32,
    #[serde(with = "siblings")]
    siblings: Vec<[u8; 32]>,
}

/// A path or its start, borrowed. It is encoded as a path is.
#[doc(hidden)]
#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(rename = "MerklePath")]
pub struct Steps<'a> {
    sides: u32,
    #[serde(borrow, serialize_with = "siblings::serialize", deserialize_with = "siblings::borrow")]
    siblings: &'a [[u8; 32]],
}

impl MerkleTree {
    pub fn new(leaves: impl IntoIterator<Item = Digest>) -> Self {
        let mut levels = vec![leaves.into_iter().map(|leaf| hash_leaf(&leaf)).collect::<Vec<_>>()];
        while let Some(below) = levels.last().filter(|level| level.len() > 1) {
            let join = |pair: &[Digest]| pair.get(1).map_or(pair[0], |right| hash_recurring_node(&pair[0].0, &right.0));
            levels.push(below.chunks(2).map(join).collect());
        }
        Self { levels }
    }

    /// All zeros for a tree with no leaves.
    pub fn root(&self) -> Digest {
        self.levels.last().and_then(|top| top.first()).copied().unwrap_or(Digest::ZERO)
    }

    pub fn path(&self, leaf: usize) -> MerklePath {
        let mut path = MerklePath { sides: 0, siblings: Vec::with_capacity(self.levels.len() - 1) };
        for (height, level) in self.levels.iter().enumerate() {
            let position = leaf >> height;
            if let Some(sibling) = level.get(position ^ 1) {
                path.sides |= u32::from(position % 2 == 1) << path.siblings.len();
                path.siblings.push(sibling.0);
            }
        }
        path
    }
}

impl MerklePath {
    /// The root of the tree that has `leaf` at the start of this path.
    pub fn root(&self, leaf: &Digest) -> Digest {
        self.siblings.iter().enumerate().fold(hash_leaf(leaf), |node, (step, sibling)| {
            if self.sides >> step & 1 == 1 {
                hash_recurring_node(sibling, &node.0)
            } else {
                hash_recurring_node(&node.0, sibling)
            }
        })
    }

    #[doc(hidden)]
    pub fn steps(&self) -> Steps<'_> {
        Steps { sides: self.sides, siblings: &self.siblings }
    }

    /// Copies `other`, with no new allocation.
    #[doc(hidden)]
    pub fn set_to(&mut self, other: &Self) {
        self.sides = other.sides;
        self.siblings.clone_from(&other.siblings);
    }

    /// Splits off its last steps, up to `most`, as far as `other` ends with the same. Gives the rest, and how many.
    #[doc(hidden)]
    pub fn without_end_of(&self, other: &Self, most: usize) -> (Steps<'_>, usize) {
        let pairs = self.last_to_first().zip(other.last_to_first());
        let shared = pairs.take(most).take_while(|(ours, theirs)| ours == theirs).count();
        let kept = self.siblings.len() - shared;
        (Steps { sides: lowest_bits(self.sides.into(), kept) as u32, siblings: &self.siblings[..kept] }, shared)
    }

    /// Each sibling, and whether it is on the left.
    fn last_to_first(&self) -> impl Iterator<Item = (bool, &[u8; 32])> {
        self.siblings.iter().enumerate().rev().map(|(step, sibling)| (self.sides >> step & 1 == 1, sibling))
    }
}

impl Steps<'_> {
    pub fn to_path(self) -> MerklePath {
        MerklePath { sides: self.sides, siblings: self.siblings.to_vec() }
    }

    /// Undoes [`MerklePath::without_end_of`]. `None` if `other` is too short, or the whole too long.
    pub fn with_end_of(self, other: &MerklePath, shared: usize) -> Option<MerklePath> {
        let (own, skipped) = (self.siblings.len(), other.siblings.len().checked_sub(shared)?);
        (own + shared <= MAX_DEPTH).then(|| {
            let sides =
                lowest_bits(self.sides.into(), own) | lowest_bits(u64::from(other.sides) >> skipped, shared) << own;
            MerklePath { sides: sides as u32, siblings: [self.siblings, &other.siblings[skipped..]].concat() }
        })
    }
}

fn lowest_bits(bits: u64, count: usize) -> u64 {
    bits & ((1 << count) - 1)
}

fn hash_leaf(leaf: &Digest) -> Digest {
    Digest::of_bytes("leaf", &leaf.0)
}

fn hash_node(left: &[u8; 32], right: &[u8; 32]) -> Digest {
    Digest::of_parts(NODE_TAG, &[left, right])
}

/// The paths of one batch of votes share most of their nodes, with each other and with the tree that they came from.
fn hash_recurring_node(left: &[u8; 32], right: &[u8; 32]) -> Digest {
    thread_local! {
        static RECENT: RefCell<Vec<Option<Node>>> = RefCell::new(vec![None; RECENT_NODES]);
    }
    let slot = usize::from(u16::from_le_bytes([left[0] ^ right[1], left[1] ^ right[0]])) % RECENT_NODES;
    RECENT.with_borrow_mut(|recent| match &mut recent[slot] {
        Some(known) if known.left == *left && known.right == *right => known.digest,
        other => other.insert(Node { left: *left, right: *right, digest: hash_node(left, right) }).digest,
    })
}

#[derive(Clone)]
struct Node {
    left: [u8; 32],
    right: [u8; 32],
    digest: Digest,
}

/// One byte string, since paths are most of the bytes that a validator handles.
mod siblings {
    use super::MAX_DEPTH;
    use serde::{Deserialize, Deserializer, Serializer, de};

    pub fn serialize<S: Serializer>(siblings: &[[u8; 32]], output: S) -> Result<S::Ok, S::Error> {
        output.serialize_bytes(siblings.as_flattened())
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(input: D) -> Result<Vec<[u8; 32]>, D::Error> {
        borrow(input).map(<[_]>::to_vec)
    }

    pub fn borrow<'de, D: Deserializer<'de>>(input: D) -> Result<&'de [[u8; 32]], D::Error> {
        match <&[u8]>::deserialize(input)?.as_chunks() {
            (siblings, []) if siblings.len() <= MAX_DEPTH => Ok(siblings),
            _ => Err(de::Error::custom(format_args!("a Merkle path is at most {MAX_DEPTH} whole digests"))),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::encoding::{decode, encode};

    #[test]
    fn each_path_proves_its_own_leaf_and_no_other() {
        for size in 1..=17u8 {
            let tree = MerkleTree::new((0..size).map(|n| Digest([n; 32])));
            for (leaf, claimed) in (0..size).flat_map(|leaf| (0..size).map(move |claimed| (leaf, claimed))) {
                assert_eq!(tree.path(leaf.into()).root(&Digest([claimed; 32])) == tree.root(), leaf == claimed);
            }
        }
    }

    #[test]
    fn a_path_is_whole_again_after_sharing_its_end_with_any_other() {
        let tree = MerkleTree::new((0..13).map(|n| Digest([n; 32])));
        for (ours, theirs) in (0..13).flat_map(|ours| (0..13).map(move |theirs| (ours, theirs))) {
            let (ours, theirs) = (tree.path(ours), tree.path(theirs));
            let (start, shared) = ours.without_end_of(&theirs, 3);
            assert_eq!(start.with_end_of(&theirs, shared).as_ref(), Some(&ours));
        }
        assert_eq!(tree.path(0).without_end_of(&tree.path(1), 9).1, 3);
        assert_eq!(tree.path(0).steps().with_end_of(&tree.path(12), 3), None);
    }

    #[test]
    fn a_path_is_a_bounded_number_of_whole_digests() {
        let with_bytes = |count| decode::<MerklePath>(&encode(&(0u32, vec![0u8; count]))).is_ok();
        assert_eq!([0, 31, 32, 32 * MAX_DEPTH, 32 * MAX_DEPTH + 32].map(with_bytes), [true, false, true, true, false]);
    }

    #[test]
    fn a_remembered_node_stands_for_no_other() {
        // These share one place among the recent nodes.
        let halves = [0, 1].map(|last| std::array::from_fn(|place| if place == 31 { last } else { 0 }));
        for (left, right) in [(0, 0), (0, 0), (0, 1), (1, 1), (1, 0), (0, 1)] {
            assert_eq!(hash_recurring_node(&halves[left], &halves[right]), hash_node(&halves[left], &halves[right]));
        }
    }

    #[test]
    fn an_inner_node_cannot_pass_as_a_leaf() {
        let tree = MerkleTree::new((0..4).map(|n| Digest([n; 32])));
        let shortcut = MerklePath { sides: 0, siblings: vec![tree.levels[1][1].0] };
        assert_ne!(shortcut.root(&tree.levels[1][0]), tree.root());
    }
}
