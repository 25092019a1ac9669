//! Who may use an object: a tree of conditions, of which the ledger stores only the Merkle root.

mod evidence;
mod parse;
mod print;
mod reveal;
mod scanner;

pub use evidence::{Circumstances, Evidence};
pub use parse::{KEY_PREFIX, Vocabulary};
pub use scanner::ParseError;

use crate::{
    Address, EventKey, Invalid, ObjectId,
    limits::{MAX_POLICY_DEPTH, MAX_REVEALED_NODES},
};
use cuttlefish_crypto::{ChainId, Digest, PublicKey, Timestamp, byte_array, encoding::at_most};
use serde::{Deserialize, Serialize};

byte_array!(
    /// Keeps a hidden node from being found by guessing its contents.
    Nonce,
    16
);

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Term {
    PublicKey(PublicKey),
    /// The object is an owned input, and is itself authorised.
    ObjectId(ObjectId),
    /// The voting validator's clock is earlier than this.
    BeforeTime(Timestamp),
    /// The voting validator's clock is at this or later.
    AfterTime(Timestamp),
    EventOccurred {
        chain: ChainId,
        event: EventKey,
    },
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Rule {
    And,
    Or,
    /// The children that hold weigh at least this much.
    Threshold(u64),
}

/// A policy, or the part of one that a witness reveals. Hiding a node never changes the root.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub enum Policy {
    /// A subtree known by its root alone. It never holds.
    Hidden(Address),
    Leaf {
        nonce: Option<Nonce>,
        term: Term,
    },
    Branch {
        nonce: Option<Nonce>,
        rule: Rule,
        /// Each with its weight, which is 1 under `And` and `Or`.
        #[serde(deserialize_with = "at_most::<_, _, MAX_REVEALED_NODES>")]
        children: Vec<(u32, Policy)>,
    },
}

impl Policy {
    pub fn leaf(term: Term) -> Self {
        Self::Leaf { nonce: None, term }
    }

    /// A branch whose children all weigh 1.
    pub fn branch(rule: Rule, children: impl IntoIterator<Item = Policy>) -> Self {
        Self::Branch { nonce: None, rule, children: children.into_iter().map(|child| (1, child)).collect() }
    }

    /// The owner of a regulated coin.
    pub fn regulated(holder: Policy, capability: ObjectId) -> Self {
        Self::branch(Rule::Or, [holder, Self::leaf(Term::ObjectId(capability))])
    }

    pub fn root(&self) -> Address {
        match self {
            Self::Hidden(root) => *root,
            Self::Leaf { nonce, term } => Address(Digest::of("policy-leaf", &(nonce, term)).0),
            Self::Branch { nonce, rule, children } => {
                let roots: Vec<_> = children.iter().map(|(weight, child)| (weight, child.root())).collect();
                Address(Digest::of("policy-branch", &(nonce, rule, roots)).0)
            }
        }
    }

    pub fn holds(&self, term_holds: &impl Fn(&Term) -> bool) -> bool {
        match self {
            Self::Hidden(_) => false,
            Self::Leaf { term, .. } => term_holds(term),
            Self::Branch { rule, children, .. } => {
                let mut holding = children.iter().filter(|(_, child)| child.holds(term_holds));
                match rule {
                    Rule::And => !children.is_empty() && holding.count() == children.len(),
                    Rule::Or => holding.next().is_some(),
                    Rule::Threshold(needed) => {
                        *needed > 0 && holding.map(|(weight, _)| u64::from(*weight)).sum::<u64>() >= *needed
                    }
                }
            }
        }
    }

    /// The revealed leaves, from left to right.
    pub fn terms(&self) -> Vec<&Term> {
        match self {
            Self::Hidden(_) => Vec::new(),
            Self::Leaf { term, .. } => vec![term],
            Self::Branch { children, .. } => children.iter().flat_map(|(_, child)| child.terms()).collect(),
        }
    }

    /// Whether a witness may reveal this much.
    pub fn check(&self) -> Result<(), Invalid> {
        Invalid::unless_within("revealed policy nodes", self.count_revealed(1)?, MAX_REVEALED_NODES)
    }

    /// Hidden ones too.
    pub(crate) fn nodes(&self) -> usize {
        match self {
            Self::Hidden(_) | Self::Leaf { .. } => 1,
            Self::Branch { children, .. } => 1 + children.iter().map(|(_, child)| child.nodes()).sum::<usize>(),
        }
    }

    fn count_revealed(&self, depth: usize) -> Result<usize, Invalid> {
        if matches!(self, Self::Hidden(_)) {
            return Ok(0);
        }
        Invalid::unless_within("levels in a policy", depth, MAX_POLICY_DEPTH)?;
        let Self::Branch { rule, children, .. } = self else {
            return Ok(1);
        };
        Invalid::unless_within("children of a policy node", children.len(), MAX_REVEALED_NODES)?;
        let fits = |weight: u32| weight == 1 || (weight > 1 && matches!(rule, Rule::Threshold(_)));
        if *rule == Rule::Threshold(0) || !children.iter().all(|(weight, _)| fits(*weight)) {
            return Err(Invalid::PolicyWeights);
        }
        children.iter().try_fold(1, |count, (_, child)| Ok(count + child.count_revealed(depth + 1)?))
    }
}

impl Address {
    /// A plain account. It needs no policy in a witness: the signature is enough.
    pub fn of_key(key: PublicKey) -> Self {
        Policy::leaf(Term::PublicKey(key)).root()
    }

    /// The owner of `parent`'s children. It needs no policy in a witness: the parent is enough.
    pub fn of_parent(parent: ObjectId) -> Self {
        Policy::leaf(Term::ObjectId(parent)).root()
    }
}
