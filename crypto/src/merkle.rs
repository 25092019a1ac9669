//! Binary Merkle trees. Leaves and nodes are hashed under different tags; a node with no sibling moves up as it is.

use crate::{Digest, encoding::at_most};
use serde::{Deserialize, Serialize};

const MAX_DEPTH: usize = 32;

pub struct MerkleTree {
    /// From the leaves up to the root.
    levels: Vec<Vec<Digest>>,
}

/// The way from a leaf up to a root.
#[derive(Debug, Clone, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct MerklePath {
    /// Bit `i` is set when sibling `i` is on the left.
    sides: u32,
    #[serde(deserialize_with = "at_most::<_, _, MAX_DEPTH>")]
    siblings: Vec<Digest>,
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
        let mut path = MerklePath::default();
        for (height, level) in self.levels.iter().enumerate() {
            let position = leaf >> height;
            if let Some(sibling) = level.get(position ^ 1) {
                path.sides |= u32::from(position % 2 == 1) << path.siblings.len();
                path.siblings.push(*sibling);
            }
        }
        path
    }
}

impl MerklePath {
    /// The root of the tree that has `leaf` at the start of this path.
    pub fn root(&self, leaf: &Digest) -> Digest {
        self.siblings.iter().enumerate().fold(hash_leaf(leaf), |node, (step, sibling)| {
            if self.sides >> step & 1 == 1 { hash_node(sibling, &node) } else { hash_node(&node, sibling) }
        })
    }
}

fn hash_leaf(leaf: &Digest) -> Digest {
    Digest::of_bytes("leaf", &leaf.0)
}

fn hash_node(left: &Digest, right: &Digest) -> Digest {
    Digest::of_parts("node", &[&left.0, &right.0])
}

#[cfg(test)]
mod tests {
    use super::*;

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
    fn an_inner_node_cannot_pass_as_a_leaf() {
        let tree = MerkleTree::new((0..4).map(|n| Digest([n; 32])));
        let shortcut = MerklePath { sides: 0, siblings: vec![tree.levels[1][1]] };
        assert_ne!(shortcut.root(&tree.levels[1][0]), tree.root());
    }
}
