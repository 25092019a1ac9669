use super::{Policy, Term};
use crate::{Address, Contents, EventKey, Object, ObjectId};
use cuttlefish_crypto::{ChainId, PublicKey, Timestamp};
use std::collections::{BTreeMap, BTreeSet};

/// What the voting validator knows of the world.
pub struct Circumstances<'a> {
    pub chain: ChainId,
    pub now: Timestamp,
    /// Whether an event of this chain has settled.
    pub event_settled: &'a dyn Fn(&EventKey) -> bool,
}

/// What a witness has proved.
#[derive(Debug, Clone, Default)]
pub struct Evidence {
    /// Sorted, as `accounts` is.
    signers: Vec<PublicKey>,
    /// The signers' plain addresses.
    accounts: Vec<Address>,
    policies: BTreeMap<Address, Policy>,
    foreign_events: BTreeSet<(ChainId, EventKey)>,
}

impl Evidence {
    /// Takes the caller's word. Validators get theirs from [`WitnessChecker`](crate::WitnessChecker).
    #[doc(hidden)]
    pub fn assume(
        signers: impl IntoIterator<Item = PublicKey>,
        policies: impl IntoIterator<Item = Policy>,
        foreign_events: impl IntoIterator<Item = (ChainId, EventKey)>,
    ) -> Self {
        let mut signers: Vec<_> = signers.into_iter().collect();
        signers.sort_unstable();
        let mut accounts: Vec<_> = signers.iter().map(|key| Address::of_key(*key)).collect();
        accounts.sort_unstable();
        let policies = policies.into_iter().map(|policy| (policy.root(), policy)).collect();
        Self { signers, accounts, policies, foreign_events: foreign_events.into_iter().collect() }
    }

    /// Which of the owned objects among `objects` may be used together.
    ///
    /// A regulated coin vouches for no child while it is blocked, or beside its capability: the capability
    /// authorises the coin, but must not reach what the holder keeps under it.
    pub fn authorized_among(&self, objects: &[Object], circumstances: &Circumstances) -> BTreeSet<ObjectId> {
        let barren = |object: &Object| match &object.contents {
            Contents::RegulatedCoin(coin) => coin.blocked || objects.iter().any(|other| other.id == coin.currency),
            _ => false,
        };
        let barren: BTreeSet<_> = objects.iter().filter(|object| barren(object)).map(|object| object.id).collect();
        let owned: Vec<_> = objects.iter().filter_map(|object| Some((object.id, object.owner.address()?))).collect();
        self.fixed_point(&owned, &barren, circumstances)
    }

    /// Which of these owned objects may be used together, if none is a regulated coin with children.
    ///
    /// The least fixed point: an object vouches for its children only once it is authorised itself.
    #[doc(hidden)]
    pub fn authorized(&self, owned: &[(ObjectId, Address)], circumstances: &Circumstances) -> BTreeSet<ObjectId> {
        self.fixed_point(owned, &BTreeSet::new(), circumstances)
    }

    fn fixed_point(
        &self,
        owned: &[(ObjectId, Address)],
        barren: &BTreeSet<ObjectId>,
        circumstances: &Circumstances,
    ) -> BTreeSet<ObjectId> {
        if owned.iter().all(|(_, owner)| self.is_a_signers_account(owner)) {
            return owned.iter().map(|(id, _)| *id).collect();
        }
        let mut waiting: BTreeMap<Address, Vec<ObjectId>> = BTreeMap::new();
        for (id, owner) in owned {
            waiting.entry(*owner).or_default().push(*id);
        }
        let mut naming_parent: BTreeMap<ObjectId, Vec<Address>> = BTreeMap::new();
        for (root, policy) in waiting.keys().filter_map(|root| self.policies.get_key_value(root)) {
            for term in policy.terms() {
                if let Term::ObjectId(parent) = term {
                    naming_parent.entry(*parent).or_default().push(*root);
                }
            }
        }

        let (mut authorized, mut parents) = (BTreeSet::new(), BTreeSet::new());
        let mut to_try: BTreeSet<Address> = waiting.keys().copied().collect();
        let mut proven = Vec::new();
        while let Some(root) = proven.pop().or_else(|| {
            let holds = |root: &Address| self.holds(root, &parents, circumstances);
            std::iter::from_fn(|| to_try.pop_first()).find(holds)
        }) {
            for id in waiting.remove(&root).unwrap_or_default() {
                authorized.insert(id);
                if !waiting.is_empty() && !barren.contains(&id) {
                    parents.insert(id);
                    proven.push(Address::of_parent(id));
                    to_try.extend(naming_parent.remove(&id).unwrap_or_default());
                }
            }
        }
        authorized
    }

    fn holds(&self, root: &Address, parents: &BTreeSet<ObjectId>, circumstances: &Circumstances) -> bool {
        let term_holds = |term: &Term| match *term {
            Term::PublicKey(key) => self.signers.binary_search(&key).is_ok(),
            Term::ObjectId(parent) => parents.contains(&parent),
            Term::BeforeTime(limit) => circumstances.now < limit,
            Term::AfterTime(start) => circumstances.now >= start,
            Term::EventOccurred { chain, event } if chain == circumstances.chain => {
                (circumstances.event_settled)(&event)
            }
            Term::EventOccurred { chain, event } => self.foreign_events.contains(&(chain, event)),
        };
        self.is_a_signers_account(root) || self.policies.get(root).is_some_and(|policy| policy.holds(&term_holds))
    }

    fn is_a_signers_account(&self, address: &Address) -> bool {
        self.accounts.binary_search(address).is_ok()
    }
}
