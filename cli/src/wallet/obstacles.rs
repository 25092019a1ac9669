//! Why a policy does not hold, and what would make it.

use cuttlefish_crypto::{ChainId, PublicKey, Timestamp};
use cuttlefish_protocol::{
    EventKey, ObjectId,
    policy::{Policy, Term},
};

#[derive(Debug, PartialEq, Eq)]
pub enum Obstacle {
    /// No signature helps before this time.
    Early(Timestamp),
    /// No signature will ever help.
    Expired,
    /// More keys must sign. `or_wait` is when those that have signed will be enough.
    Signatures {
        or_wait: Option<Timestamp>,
    },
    Event(ChainId, EventKey),
    Parent(ObjectId),
    /// The keys that are said to sign are enough.
    Nothing,
}

impl Obstacle {
    pub fn of(policy: &Policy, signs: impl Fn(&PublicKey) -> bool, now: Timestamp) -> Self {
        let holds = |signs: &dyn Fn(&PublicKey) -> bool, time: Timestamp, is_given: &dyn Fn(&Term) -> bool| {
            policy.holds(&|term| match term {
                Term::PublicKey(key) => signs(key),
                Term::BeforeTime(end) => time < *end,
                Term::AfterTime(start) => time >= *start,
                other => is_given(other),
            })
        };
        let terms = policy.terms();
        let opening = |signs: &dyn Fn(&PublicKey) -> bool| {
            let starts = terms.iter().filter_map(|term| if let Term::AfterTime(at) = term { Some(*at) } else { None });
            starts.filter(|start| *start > now && holds(signs, *start, &|_| true)).min()
        };
        if !holds(&|_| true, now, &|_| true) {
            return opening(&|_| true).map_or(Self::Expired, Self::Early);
        }
        if !holds(&signs, now, &|_| true) {
            return Self::Signatures { or_wait: opening(&signs) };
        }
        // Leaves out all that can be spared. The first that cannot is the obstacle.
        let mut spared = Vec::new();
        for term in terms {
            let obstacle = match *term {
                Term::EventOccurred { chain, event } => Self::Event(chain, event),
                Term::ObjectId(parent) => Self::Parent(parent),
                _ => continue,
            };
            spared.push(*term);
            if !holds(&signs, now, &|given| !spared.contains(given)) {
                return obstacle;
            }
        }
        Self::Nothing
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use cuttlefish_crypto::SecretKey;
    use cuttlefish_protocol::policy::Vocabulary;

    /// At time 10, when only `a` signs.
    fn obstacle(text: &str) -> Obstacle {
        let key_of = |name: &str| Some(SecretKey::from_seed([name.as_bytes()[0]; 32]).public());
        let vocabulary = Vocabulary { key_of: &key_of, chain: Some(ChainId([1; 32])), now: Timestamp(10) };
        let text = text.replace("ID", &"02".repeat(32)).replace('@', "unix-ms:");
        Obstacle::of(&Policy::parse(&text, &vocabulary).unwrap(), |key| Some(*key) == key_of("a"), Timestamp(10))
    }

    #[test]
    fn the_obstacle_is_what_has_to_change() {
        for (policy, expected) in [
            ("and(key(a), after(@20))", Obstacle::Early(Timestamp(20))),
            ("and(key(b), after(@20), after(@30))", Obstacle::Early(Timestamp(30))),
            ("and(key(a), before(@10))", Obstacle::Expired),
            ("and(key(a), key(b))", Obstacle::Signatures { or_wait: None }),
            ("or(key(b), and(key(a), after(@20)))", Obstacle::Signatures { or_wait: Some(Timestamp(20)) }),
            ("and(key(a), event(ID))", Obstacle::Event(ChainId([1; 32]), EventKey([2; 32]))),
            ("and(or(key(a), event(ID)), object(ID))", Obstacle::Parent(ObjectId([2; 32]))),
            ("or(key(a), event(ID))", Obstacle::Nothing),
        ] {
            assert_eq!(obstacle(policy), expected, "{policy}");
        }
    }
}
