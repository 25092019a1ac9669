//! Works out the least that must be shown to use some objects together.

use cuttlefish_crypto::{ChainId, PublicKey, Timestamp};
use cuttlefish_protocol::{
    Address, Contents, EventKey, EventProof, Object, ObjectId, Witness,
    policy::{Policy, Term},
};
use std::collections::{BTreeMap, BTreeSet};

/// All that could be shown.
#[derive(Debug, Clone, Default)]
pub(super) struct Means {
    signers: BTreeMap<Address, PublicKey>,
    policies: BTreeMap<Address, Policy>,
    /// An event of the transaction's own chain needs no proof.
    events: BTreeMap<(ChainId, EventKey), Option<EventProof>>,
}

/// What has to be shown, and which objects even that leaves closed.
#[derive(Debug, Default)]
pub(super) struct Authority {
    /// For each owned object that opens, the part of its owner that shows it.
    opened: BTreeMap<ObjectId, Policy>,
    pub closed: Vec<Object>,
}

impl Means {
    pub fn add_signer(&mut self, key: PublicKey) {
        self.signers.insert(Address::of_key(key), key);
    }

    pub fn add_policy(&mut self, policy: &Policy) {
        add_to(&mut self.policies, policy);
    }

    pub fn add_event(&mut self, chain: ChainId, event: EventKey, proof: Option<EventProof>) {
        self.events.insert((chain, event), proof);
    }

    pub fn add_witness(&mut self, witness: &Witness) {
        witness.signatures.iter().for_each(|(key, _)| self.add_signer(*key));
        witness.policies.iter().for_each(|policy| self.add_policy(policy));
        witness.proofs.iter().for_each(|proof| self.add_event(proof.chain, proof.event, Some(proof.clone())));
    }

    pub fn without_signers(&self) -> Self {
        Self { signers: BTreeMap::new(), ..self.clone() }
    }

    /// The accounts whose keys or policies are known.
    pub fn accounts(&self) -> impl Iterator<Item = Address> {
        self.signers.keys().chain(self.policies.keys()).copied()
    }

    /// As much as is known of the policy with this root.
    pub fn policy(&self, root: Address) -> Policy {
        let account = self.signers.get(&root).map(|key| Policy::leaf(Term::PublicKey(*key)));
        account.or_else(|| self.policies.get(&root).cloned()).unwrap_or(Policy::Hidden(root))
    }

    /// The known terms of the account that holds `object`.
    pub fn terms_of(&self, object: &Object) -> Vec<Term> {
        object.holder().map(|holder| self.policy(holder).terms().into_iter().copied().collect()).unwrap_or_default()
    }

    #[deny(clippy::wildcard_enum_match_arm)]
    pub fn holds(&self, term: &Term, now: Timestamp, has_parent: impl Fn(&ObjectId) -> bool) -> bool {
        match *term {
            Term::PublicKey(key) => self.signers.contains_key(&Address::of_key(key)),
            Term::ObjectId(parent) => has_parent(&parent),
            Term::BeforeTime(limit) => now < limit,
            Term::AfterTime(start) => now >= start,
            Term::EventOccurred { chain, event } => self.events.contains_key(&(chain, event)),
            _ => false,
        }
    }

    /// `alone` must open without a parent, as an unlock's gas coin must.
    pub fn authority(&self, objects: &[Object], alone: Option<ObjectId>, now: Timestamp) -> Authority {
        let owned = objects.iter().filter(|object| object.holder().is_some());
        let parents: BTreeMap<_, _> = objects.iter().map(|object| (Address::of_parent(object.id), object.id)).collect();
        let mut authority = Authority { opened: BTreeMap::new(), closed: owned.cloned().collect() };
        loop {
            let before = authority.closed.len();
            authority.closed.retain(|object| {
                let has_parent = |parent: &_| alone != Some(object.id) && authority.opened.contains_key(parent);
                let owner = self.owner(object, &parents);
                let shown = owner.and_then(|owner| owner.smallest_witness(&|term| self.holds(term, now, has_parent)));
                shown.map(|shown| authority.opened.insert(object.id, shown)).is_none()
            });
            if authority.closed.len() == before {
                return authority;
            }
        }
    }

    /// The policies and proofs that `authority` relies on. The signatures are left to the caller.
    pub fn unsigned_witness(&self, authority: &Authority) -> Witness {
        let mut policies = BTreeMap::new();
        let is_implied = |policy: &&Policy| {
            matches!(policy, Policy::Leaf { nonce: None, term: Term::PublicKey(_) | Term::ObjectId(_) })
        };
        authority.opened.values().filter(|shown| !is_implied(shown)).for_each(|shown| add_to(&mut policies, shown));
        let proofs = authority.terms().into_iter().filter_map(|term| match term {
            Term::EventOccurred { chain, event } => self.events.get(&(chain, event))?.clone(),
            _ => None,
        });
        Witness { signatures: Vec::new(), policies: policies.into_values().collect(), proofs: proofs.collect() }
    }

    fn owner(&self, object: &Object, parents: &BTreeMap<Address, ObjectId>) -> Option<Policy> {
        let root = object.holder()?;
        let holder = parents.get(&root).map_or_else(|| self.policy(root), |id| Policy::leaf(Term::ObjectId(*id)));
        Some(match object.contents {
            Contents::RegulatedCoin(coin) => Policy::regulated(holder, coin.currency),
            _ => holder,
        })
    }
}

impl Authority {
    pub fn opens(&self, id: &ObjectId) -> bool {
        self.opened.contains_key(id)
    }

    pub fn signers(&self) -> impl Iterator<Item = PublicKey> {
        self.terms().into_iter().filter_map(|term| if let Term::PublicKey(key) = term { Some(key) } else { None })
    }

    /// `objects`, and the parents that they lean on, however far up.
    pub fn with_parents(&self, objects: impl IntoIterator<Item = ObjectId>) -> BTreeSet<ObjectId> {
        let (mut found, mut unexplored) = (BTreeSet::new(), Vec::from_iter(objects));
        while let Some(id) = unexplored.pop() {
            let terms = self.opened.get(&id).filter(|_| !found.contains(&id)).map(Policy::terms).unwrap_or_default();
            unexplored.extend(terms.into_iter().filter_map(parent_in));
            found.insert(id);
        }
        found
    }

    fn terms(&self) -> BTreeSet<Term> {
        self.opened.values().flat_map(Policy::terms).copied().collect()
    }
}

pub(super) fn parent_in(term: &Term) -> Option<ObjectId> {
    if let Term::ObjectId(parent) = term { Some(*parent) } else { None }
}

/// Keeps one policy for each root, with all that was revealed of it.
pub(super) fn add_to(policies: &mut BTreeMap<Address, Policy>, policy: &Policy) {
    let root = policy.root();
    let merged = policies.get(&root).and_then(|known| known.merge(policy));
    policies.insert(root, merged.unwrap_or_else(|| policy.clone()));
}
