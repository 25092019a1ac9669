//! Policies against evaluators that are too simple to be wrong.

use crate::fixture::*;
use cuttlefish_crypto::{
    PublicKey, Timestamp,
    encoding::{decode, encode},
};
use cuttlefish_protocol::{
    Address, EventKey, ObjectId,
    policy::{Circumstances, Evidence, Policy, Rule, Term},
};
use proptest::{collection::vec, prelude::*, sample::Index};
use std::collections::BTreeSet;

/// Each field but `now` is a bit set over four things.
#[derive(Debug, Clone, Copy)]
struct World {
    signers: u8,
    local_events: u8,
    foreign_events: u8,
    now: u64,
}

fn world() -> impl Strategy<Value = World> {
    (0..16u8, 0..16u8, 0..16u8, 0..4u64).prop_map(|(signers, local_events, foreign_events, now)| World {
        signers,
        local_events,
        foreign_events,
        now,
    })
}

fn has(set: u8, n: u8) -> bool {
    n < 4 && set >> n & 1 == 1
}

fn term() -> impl Strategy<Value = Term> {
    prop_oneof![
        4 => (0..4u8).prop_map(|n| Term::PublicKey(PublicKey([n; 32]))),
        3 => (0..5u8).prop_map(|n| Term::ObjectId(id(n))),
        1 => (0..4u64).prop_map(|time| Term::BeforeTime(Timestamp(time))),
        1 => (0..4u64).prop_map(|time| Term::AfterTime(Timestamp(time))),
        2 => (0..4u8, any::<bool>()).prop_map(|(n, here)| Term::EventOccurred {
            chain: if here { CHAIN } else { OTHER_CHAIN },
            event: EventKey([n; 32]),
        }),
    ]
}

pub fn policy() -> impl Strategy<Value = Policy> {
    term().prop_map(Policy::leaf).prop_recursive(3, 12, 4, |inner| {
        prop_oneof![
            vec(inner.clone(), 0..4).prop_map(|children| Policy::branch(Rule::And, children)),
            vec(inner.clone(), 0..4).prop_map(|children| Policy::branch(Rule::Or, children)),
            (1..6u64, vec((1..4u32, inner), 0..5)).prop_map(|(needed, children)| Policy::Branch {
                nonce: None,
                rule: Rule::Threshold(needed),
                children,
            }),
        ]
    })
}

impl World {
    fn term_holds(self, term: &Term, parents: &BTreeSet<ObjectId>) -> bool {
        match *term {
            Term::PublicKey(key) => has(self.signers, key.0[0]),
            Term::ObjectId(parent) => parents.contains(&parent),
            Term::BeforeTime(time) => self.now < time.0,
            Term::AfterTime(time) => self.now >= time.0,
            Term::EventOccurred { chain: CHAIN, event } => has(self.local_events, event.0[0]),
            Term::EventOccurred { event, .. } => has(self.foreign_events, event.0[0]),
            _ => unreachable!("the model lacks a kind of term"),
        }
    }

    fn naive(self, policy: &Policy, parents: &BTreeSet<ObjectId>) -> bool {
        match policy {
            Policy::Hidden(_) => false,
            Policy::Leaf { term, .. } => self.term_holds(term, parents),
            Policy::Branch { children, .. } if children.is_empty() => false,
            Policy::Branch { rule: Rule::And, children, .. } => children.iter().all(|c| self.naive(&c.1, parents)),
            Policy::Branch { rule: Rule::Or, children, .. } => children.iter().any(|c| self.naive(&c.1, parents)),
            Policy::Branch { rule: Rule::Threshold(needed), children, .. } => {
                children.iter().map(|c| u64::from(c.0) * u64::from(self.naive(&c.1, parents))).sum::<u64>() >= *needed
            }
        }
    }

    /// Object `n` is owned by `owners[n]`.
    fn naive_fixed_point(self, owners: &[Policy]) -> BTreeSet<ObjectId> {
        let step = |known: BTreeSet<_>, _| {
            (0..).zip(owners).filter(|(_, owner)| self.naive(owner, &known)).map(|(n, _)| id(n)).collect()
        };
        owners.iter().fold(BTreeSet::new(), step)
    }

    fn authorized(self, owners: &[Policy], shown: Vec<Policy>) -> BTreeSet<ObjectId> {
        let members = |set| (0..4).filter(move |n| has(set, *n));
        let evidence = Evidence::assume(
            members(self.signers).map(|n| PublicKey([n; 32])),
            shown,
            members(self.foreign_events).map(|n| (OTHER_CHAIN, EventKey([n; 32]))),
        );
        let owned: Vec<_> = (0..).zip(owners).map(|(n, owner)| (id(n), owner.root())).collect();
        let event_settled = |event: &EventKey| has(self.local_events, event.0[0]);
        evidence.authorized(
            &owned,
            &Circumstances { chain: CHAIN, now: Timestamp(self.now), event_settled: &event_settled },
        )
    }
}

fn cost(policy: &Policy) -> usize {
    match policy {
        Policy::Hidden(_) => 0,
        Policy::Leaf { term, .. } => 1 + usize::from(matches!(term, Term::PublicKey(_))),
        Policy::Branch { children, .. } => 1 + children.iter().map(|(_, child)| cost(child)).sum::<usize>(),
    }
}

/// Tries every subset of every branch's children.
fn least_cost(policy: &Policy, holds: &impl Fn(&Term) -> bool) -> Option<usize> {
    let Policy::Branch { rule, children, .. } = policy else {
        return policy.holds(holds).then(|| cost(policy));
    };
    let costs: Vec<_> = children.iter().map(|(_, child)| least_cost(child, holds)).collect();
    let cost_of = |subset: usize| {
        let chosen = || (0..children.len()).filter(move |n| subset >> n & 1 == 1);
        let enough = match rule {
            Rule::And => chosen().count() == children.len(),
            Rule::Or => true,
            Rule::Threshold(needed) => chosen().map(|n| u64::from(children[n].0)).sum::<u64>() >= *needed,
        };
        chosen().map(|n| costs[n]).sum::<Option<usize>>().filter(|_| enough)
    };
    (1..1 << children.len()).filter_map(cost_of).min().map(|children| children + 1)
}

/// Follows `route` down the tree, and changes the node where it ends.
fn alter(policy: &mut Policy, route: &[Index], how: u8, graft: Policy) {
    match (policy, route) {
        (Policy::Branch { children, .. }, [step, rest @ ..]) if !children.is_empty() => {
            alter(&mut step.get_mut(children).1, rest, how, graft);
        }
        (Policy::Branch { rule, children, nonce }, _) if how < 7 && !children.is_empty() => match how {
            0 => *rule = Rule::Or,
            1 => *rule = Rule::Threshold(1),
            2 => children[0].0 += 9,
            3 => children.push(children[0].clone()),
            4 => drop(children.pop()),
            5 => children.reverse(),
            _ => *nonce = None,
        },
        (node, _) if how == 7 => *node = Policy::Hidden(node.root()),
        (node, _) => *node = graft,
    }
}

proptest! {
    #![proptest_config(seeded(512))]

    #[test]
    fn authorisation_is_the_naive_least_fixed_point(owners in vec(policy(), 1..5), world in world()) {
        prop_assert_eq!(world.authorized(&owners, owners.clone()), world.naive_fixed_point(&owners));
    }

    #[test]
    fn no_altered_witness_authorises_more(
        owners in vec(policy(), 1..4),
        world in world(),
        changes in vec((any::<Index>(), vec(any::<Index>(), 0..3), 0..9u8, policy()), 1..4),
    ) {
        let mut shown = owners.clone();
        for (which, route, how, graft) in changes {
            alter(which.get_mut(&mut shown), &route, how, graft);
        }
        prop_assert!(world.authorized(&owners, shown).is_subset(&world.naive_fixed_point(&owners)));
    }

    #[test]
    fn a_changed_byte_changes_the_root(policy in policy(), place in any::<Index>(), flip in 1..=255u8) {
        let policy = policy.with_nonces(&[1; 32]);
        let mut bytes = encode(&policy);
        *place.get_mut(&mut bytes) ^= flip;
        prop_assert_ne!(decode::<Policy>(&bytes).ok().map(|altered| altered.root()), Some(policy.root()));
    }

    #[test]
    fn the_smallest_witness_holds_and_none_is_smaller(policy in policy(), world in world()) {
        let (policy, parents) = (policy.with_nonces(&[2; 32]), BTreeSet::from([id(0), id(1)]));
        let holds = |term: &Term| world.term_holds(term, &parents);
        let witness = policy.smallest_witness(&holds);
        prop_assert_eq!(witness.is_some(), world.naive(&policy, &parents));
        prop_assert_eq!(witness.as_ref().map(cost), least_cost(&policy, &holds));
        if let Some(witness) = witness {
            prop_assert_eq!(witness.root(), policy.root());
            prop_assert!(world.naive(&witness, &parents));
        }
    }

    #[test]
    fn merging_two_reveals_shows_what_either_did(policy in policy(), a in world(), b in world()) {
        let nobody = BTreeSet::new();
        let part = |world: World| policy.revealing(&|term| world.term_holds(term, &nobody));
        let both = policy.revealing(&|term| a.term_holds(term, &nobody) || b.term_holds(term, &nobody));
        prop_assert_eq!(both.root(), policy.root());
        prop_assert_eq!(part(a).merge(&part(b)), Some(both));
        prop_assert_eq!(part(a).merge(&policy.clone().with_nonces(&[3; 32])), None);
    }
}

#[test]
fn a_cycle_of_parents_authorises_nothing_until_a_key_enters_it() {
    let parent = |n| Policy::leaf(Term::ObjectId(id(n)));
    let door = Policy::branch(Rule::Or, [parent(2), Policy::leaf(Term::PublicKey(key(1).public()))]);
    let owned = [(id(1), door.root()), (id(2), Address::of_parent(id(1))), (id(3), Address::of_parent(id(3)))];
    let with = |signers: &[u8]| {
        Evidence::assume(signers.iter().map(|n| key(*n).public()), [door.clone(), parent(3)], [])
            .authorized(&owned, &at(0))
    };
    assert_eq!(with(&[2]), BTreeSet::new());
    assert_eq!(with(&[1]), BTreeSet::from([id(1), id(2)]));
}

#[test]
fn a_chain_of_parents_as_long_as_a_transaction_is_authorised() {
    let link = |n: u32| ObjectId::created_by(&spending(&[1]).digest(), n);
    let mut owned: Vec<_> = (1..2048).rev().map(|n| (link(n), Address::of_parent(link(n - 1)))).collect();
    owned.push((link(0), account(1)));
    assert_eq!(Evidence::assume([key(1).public()], [], []).authorized(&owned, &at(0)).len(), 2048);
}

#[test]
fn a_proof_does_not_stand_in_for_an_event_of_this_chain() {
    let event = EventKey([1; 32]);
    let policy = Policy::leaf(Term::EventOccurred { chain: CHAIN, event });
    let owned = [(id(1), policy.root())];
    assert!(Evidence::assume([], [policy], [(CHAIN, event)]).authorized(&owned, &at(0)).is_empty());
}
