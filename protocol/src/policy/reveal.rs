//! Choosing what a witness shows of a policy. Nothing here but `with_nonces` changes a root.

use super::{Nonce, Policy, Rule, Term};
use cuttlefish_crypto::Digest;
use std::cmp::Reverse;

/// Some of a branch's children.
#[derive(Clone, Default)]
struct Choice {
    cost: usize,
    weight: u64,
    positions: Vec<usize>,
}

impl Policy {
    /// Gives every node a nonce of its own, so that revealing one tells nothing of the rest. Keep `seed` secret.
    pub fn with_nonces(self, seed: &[u8; 32]) -> Self {
        let nonce = Digest::of_bytes("policy-nonce", seed).0.first_chunk().copied().map(Nonce);
        match self {
            Self::Hidden(_) => self,
            Self::Leaf { term, .. } => Self::Leaf { nonce, term },
            Self::Branch { rule, children, .. } => {
                let salted = |((weight, child), position): ((u32, Self), u32)| {
                    (weight, child.with_nonces(&Digest::of_parts("policy-seed", &[seed, &position.to_le_bytes()]).0))
                };
                Self::Branch { nonce, rule, children: children.into_iter().zip(0..).map(salted).collect() }
            }
        }
    }

    /// The least that must be revealed for the policy to hold; `None` if it does not hold.
    ///
    /// Least means the fewest nodes, where a key counts twice because it also needs a signature.
    pub fn smallest_witness(&self, term_holds: &impl Fn(&Term) -> bool) -> Option<Self> {
        self.cheapest(term_holds).map(|(_, witness)| witness)
    }

    /// Reveals the leaves that `wanted` picks and the way to them: one party's share of a witness.
    pub fn revealing(&self, wanted: &impl Fn(&Term) -> bool) -> Self {
        match self {
            Self::Leaf { term, .. } if wanted(term) => self.clone(),
            Self::Branch { nonce, rule, children } if self.terms().into_iter().any(wanted) => {
                let children = children.iter().map(|(weight, child)| (*weight, child.revealing(wanted))).collect();
                Self::Branch { nonce: *nonce, rule: *rule, children }
            }
            _ => Self::Hidden(self.root()),
        }
    }

    /// All that either reveals; `None` if they are not parts of one policy.
    pub fn merge(&self, other: &Self) -> Option<Self> {
        (self.root() == other.root()).then(|| self.overlay(other))
    }

    fn overlay(&self, other: &Self) -> Self {
        match (self, other) {
            (Self::Hidden(_), _) => other.clone(),
            (Self::Branch { nonce, rule, children }, Self::Branch { children: others, .. }) => {
                let children = children.iter().zip(others).map(|((weight, a), (_, b))| (*weight, a.overlay(b)));
                Self::Branch { nonce: *nonce, rule: *rule, children: children.collect() }
            }
            _ => self.clone(),
        }
    }

    fn cheapest(&self, term_holds: &impl Fn(&Term) -> bool) -> Option<(usize, Self)> {
        let (nonce, rule, children) = match self {
            Self::Hidden(_) => return None,
            Self::Leaf { term, .. } => {
                return term_holds(term).then(|| (1 + usize::from(matches!(term, Term::PublicKey(_))), self.clone()));
            }
            Self::Branch { nonce, rule, children } => (*nonce, *rule, children),
        };
        let mut witnesses: Vec<_> = children.iter().map(|(_, child)| child.cheapest(term_holds)).collect();
        let offers = children.iter().zip(&witnesses).map(|((weight, _), witness)| {
            let weight = if matches!(rule, Rule::Threshold(_)) { u64::from(*weight) } else { 1 };
            witness.as_ref().map(|(cost, _)| (*cost, weight))
        });
        let needed = match rule {
            Rule::And => children.len() as u64,
            Rule::Or => 1,
            Rule::Threshold(needed) => needed,
        };
        let choice = cheapest_choice(offers, needed).filter(|_| needed > 0)?;
        let shown = |(position, (weight, child)): (usize, &(u32, Self))| {
            let witness = witnesses[position].take().filter(|_| choice.positions.contains(&position));
            (*weight, witness.map_or_else(|| Self::Hidden(child.root()), |(_, witness)| witness))
        };
        Some((
            choice.cost + 1,
            Self::Branch { nonce, rule, children: children.iter().enumerate().map(shown).collect() },
        ))
    }
}

/// A knapsack over (cost, weight) offers. Only the heaviest choice of each cost is kept, and costs are small.
fn cheapest_choice(offers: impl Iterator<Item = Option<(usize, u64)>>, needed: u64) -> Option<Choice> {
    let mut best = vec![Choice::default()];
    for (position, (cost, weight)) in offers.enumerate().filter_map(|(position, offer)| Some((position, offer?))) {
        let with_it = |choice: &Choice| Choice {
            cost: choice.cost + cost,
            weight: choice.weight.saturating_add(weight).min(needed),
            positions: [&choice.positions[..], &[position]].concat(),
        };
        best.extend(best.iter().map(with_it).collect::<Vec<_>>());
        best.sort_by_key(|choice| (choice.cost, Reverse(choice.weight)));
        best.dedup_by(|dearer, cheaper| dearer.weight <= cheaper.weight);
    }
    best.pop().filter(|choice| choice.weight >= needed)
}
