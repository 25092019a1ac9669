use super::{
    Policy, Rule, Term,
    parse::{KEY_PREFIX, RAW_TIME_PREFIX},
};
use cuttlefish_crypto::{PublicKey, Timestamp};
use std::fmt;

impl Policy {
    /// The text that [`Policy::parse`] reads back as this policy, nonces aside.
    pub fn to_text(&self, name_of: &dyn Fn(&PublicKey) -> Option<String>) -> String {
        match self {
            Self::Hidden(root) => format!("hidden({root})"),
            Self::Leaf { term, .. } => match term {
                Term::PublicKey(key) => {
                    format!("key({})", name_of(key).unwrap_or_else(|| format!("{KEY_PREFIX}{key}")))
                }
                Term::ObjectId(parent) => format!("object({parent})"),
                Term::BeforeTime(time) => format!("before({})", time_text(*time)),
                Term::AfterTime(time) => format!("after({})", time_text(*time)),
                Term::EventOccurred { chain, event } => format!("event({event}) on {chain}"),
            },
            Self::Branch { rule, children, .. } => {
                let weighted = |(weight, child): &(u32, Policy)| match weight {
                    1 => child.to_text(name_of),
                    _ => format!("{weight} * {}", child.to_text(name_of)),
                };
                let list = children.iter().map(weighted).collect::<Vec<_>>().join(", ");
                match rule {
                    Rule::And => format!("and({list})"),
                    Rule::Or => format!("or({list})"),
                    Rule::Threshold(needed) => format!("{needed} of ({list})"),
                }
            }
        }
    }
}

impl fmt::Display for Policy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.to_text(&|_| None))
    }
}

fn time_text(time: Timestamp) -> String {
    let instant = i64::try_from(time.0).ok().and_then(|time| jiff::Timestamp::from_millisecond(time).ok());
    instant.map_or_else(|| format!("{RAW_TIME_PREFIX}{}", time.0), |instant| instant.to_string())
}
