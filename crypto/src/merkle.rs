//! Binary Merkle trees. Leaves and nodes are hashed under different tags; a node with no sibling moves up as it is.

use crate::Digest;
use serde::{Deserialize, Serialize};

const MAX_DEPTH: usize = 32;
const NODE_TAG: &str = "node";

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

impl MerkleTree {
    pub fn new(leaves: impl IntoIterator<Item = Digest>) -> Self {
        let mut levels = vec![leaves.into_iter().map(|leaf| hash_leaf(&leaf)).collect::<Vec<_>>()];
        while let Some(below) = levels.last().filter(|level| level.len() > 1) {
            let join = |pair: &[Digest]| pair.get(1).map_or(pair[0], |right| hash_node(&pair[0], right));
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
            let (left, right) = if self.sides >> step & 1 == 1 { (sibling, &node.0) } else { (&node.0, sibling) };
            Digest::of_recurring(NODE_TAG, &[left, right])
        })
    }

    /// Splits off its last steps, up to `most`, as far as `other` ends with the same. Gives the rest, and how many.
    #[doc(hidden)]
    pub fn without_end_of(&self, other: &Self, most: usize) -> (Self, usize) {
        let pairs = self.steps().rev().zip(other.steps().rev());
        let shared = pairs.take(most).take_while(|(ours, theirs)| ours == theirs).count();
        (Self::of_steps(self.steps().take(self.siblings.len() - shared)), shared)
    }

    /// Undoes [`without_end_of`](Self::without_end_of). `None` if `other` is too short, or the whole too long.
    #[doc(hidden)]
    pub fn with_end_of(&self, other: &Self, shared: usize) -> Option<Self> {
        let skipped = other.siblings.len().checked_sub(shared)?;
        (self.siblings.len() + shared <= MAX_DEPTH)
            .then(|| Self::of_steps(self.steps().chain(other.steps().skip(skipped))))
    }

    /// Each sibling, and whether it is on the left.
    fn steps(&self) -> impl DoubleEndedIterator<Item = (bool, &[u8; 32])> {
        self.siblings.iter().enumerate().map(|(step, sibling)| (self.sides >> step & 1 == 1, sibling))
    }

    fn of_steps<'a>(steps: impl Iterator<Item = (bool, &'a [u8; 32])>) -> Self {
        let mut path = Self { sides: 0, siblings: Vec::with_capacity(steps.size_hint().0) };
        for (is_left, sibling) in steps {
            path.sides |= u32::from(is_left) << path.siblings.len();
            path.siblings.push(*sibling);
        }
        path
    }
}

fn hash_leaf(leaf: &Digest) -> Digest {
    Digest::of_bytes("leaf", &leaf.0)
}

fn hash_node(left: &Digest, right: &Digest) -> Digest {
    Digest::of_parts(NODE_TAG, &[&left.0, &right.0])
}

/// One byte string, since paths are most of the bytes that a validator handles.
mod siblings {
    use super::MAX_DEPTH;
    use serde::{Deserialize, Deserializer, Serializer, de};

    pub fn serialize<S: Serializer>(siblings: &[[u8; 32]], output: S) -> Result<S::Ok, S::Error> {
        output.serialize_bytes(siblings.as_flattened())
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(input: D) -> Result<Vec<[u8; 32]>, D::Error> {
        match <&[u8]>::deserialize(input)?.as_chunks() {
            (siblings, []) if siblings.len() <= MAX_DEPTH => Ok(siblings.to_vec()),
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
            assert_eq!(start.with_end_of(&theirs, shared), Some(ours));
        }
        assert_eq!(tree.path(0).without_end_of(&tree.path(1), 9).1, 3);
        assert_eq!(tree.path(0).with_end_of(&tree.path(12), 3), None);
    }

    #[test]
    fn a_path_is_a_bounded_number_of_whole_digests() {
        let with_bytes = |count| decode::<MerklePath>(&encode(&(0u32, vec![0u8; count]))).is_ok();
        assert_eq!([0, 31, 32, 32 * MAX_DEPTH, 32 * MAX_DEPTH + 32].map(with_bytes), [true, false, true, true, false]);
    }

    #[test]
    fn an_inner_node_cannot_pass_as_a_leaf() {
        let tree = MerkleTree::new((0..4).map(|n| Digest([n; 32])));
        let shortcut = MerklePath { sides: 0, siblings: vec![tree.levels[1][1].0] };
        assert_ne!(shortcut.root(&tree.levels[1][0]), tree.root());
    }
}
