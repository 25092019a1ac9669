//! The ledger's rules by number, and all that differs between them.
//!
//! Code elsewhere asks a [`Rules`] for one of its fields, and never compares numbers. Released rules never change.

use crate::{Address, Allocation, Amount, Event, EventKey, Genesis, ObjectId, Sharing};
use cuttlefish_crypto::Digest;

/// What validators must agree on during an epoch, as far as it has changed between releases.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Rules {
    pub number: u32,
    /// Consensus uses only links of this wire version or later. Release 0.1.0 misses the signal to change rules, and
    /// would otherwise order the same DAG by the old ones.
    pub consensus_wire: u32,
    /// A dead certificate is dropped before its objects are read, and an item that runs nothing is charged to its
    /// author for all that it makes a validator read.
    pub charges_reads: bool,
    /// With this many places taken by parked items, another that would have to wait is skipped.
    pub parking_places: Option<usize>,
    /// How many rounds back a consensus header may link, if there is a limit.
    pub max_link_age: Option<u64>,
    /// Consensus leaders take turns by stake, and those that sit out hold under a third of it.
    pub fair_leaders: bool,
    /// What the votes in one ordered item may leave out, because an earlier one has it.
    pub item_sharing: Sharing,
    /// The first anchor after an idle spell orders its own items, in a commit marked stale.
    pub stale_commits: bool,
}

/// Release 0.1.0.
const RULES_1: Rules = Rules {
    number: 1,
    // Any link will do.
    consensus_wire: 1,
    charges_reads: false,
    parking_places: None,
    max_link_age: None,
    fair_leaders: false,
    item_sharing: Sharing::Signatures,
    stale_commits: false,
};

/// Release 0.2.0.
const RULES_2: Rules = Rules {
    number: 2,
    // Leaves release 0.1.0 out.
    consensus_wire: 2,
    charges_reads: true,
    parking_places: Some(16_384),
    max_link_age: Some(200),
    fair_leaders: true,
    item_sharing: Sharing::SignaturesAndPaths,
    stale_commits: true,
};

/// A chain has moved on to rules that this program was not built with.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error(
    "this chain runs rules {0}, and release {release} knows only rules 1 to {newest}; install a later release that \
     knows rules {0}",
    release = env!("CARGO_PKG_VERSION"),
    newest = Rules::NEWEST.number
)]
pub struct UnknownRules(pub u32);

impl Rules {
    pub const ALL: [Self; 2] = [RULES_1, RULES_2];
    pub const FIRST: Self = RULES_1;
    pub const NEWEST: Self = RULES_2;

    pub fn numbered(number: u32) -> Result<Self, UnknownRules> {
        Self::ALL.into_iter().find(|rules| rules.number == number).ok_or(UnknownRules(number))
    }

    /// The rules of an epoch, given the number at genesis and the events that had settled when the epoch began.
    ///
    /// It takes the events as a set, with no order or time, because that is all that a snapshot holds.
    pub fn in_force(at_genesis: u32, has_settled: impl Fn(&EventKey) -> bool) -> Result<Self, UnknownRules> {
        let mut rules = Self::numbered(at_genesis)?;
        while has_settled(&signal(rules.number + 1).key()) {
            rules = Self::numbered(rules.number + 1)?;
        }
        Ok(rules)
    }
}

/// The event with which governance moves a chain from rules `number - 1` to rules `number`, from the next epoch on.
/// Only the owner of the committee object can emit it.
pub fn signal(number: u32) -> Event {
    Event { emitter: ObjectId::COMMITTEE, topic: "rules".into(), payload: number.to_string().into() }
}

/// A genesis names its rules as the amount of an allocation of no coins to this address, which is no policy's root.
/// A new key or format would shut out the clients of release 0.1.0, which work under any rules.
fn marker() -> Address {
    Address(Digest::of("first-rules", &()).0)
}

impl Genesis {
    /// The number of the rules that the chain starts on.
    pub fn first_rules(&self) -> u32 {
        match self.allocations.iter().find(|allocation| allocation.names_rules()) {
            Some(allocation) => u32::try_from(allocation.amount.0).unwrap_or(u32::MAX),
            None => Rules::FIRST.number,
        }
    }

    /// The same genesis for a chain that starts on rules `number`.
    pub fn starting_on_rules(mut self, number: u32) -> Self {
        self.allocations.retain(|allocation| !allocation.names_rules());
        if number != Rules::FIRST.number {
            self.allocations.push(Allocation { owner: marker(), coins: 0, amount: Amount(number.into()) });
        }
        self
    }
}

impl Allocation {
    fn names_rules(&self) -> bool {
        self.coins == 0 && self.owner == marker()
    }
}
