//! Changes to some of the links.

use crate::Matrix;
use cuttlefish_network::Conditions;
use cuttlefish_protocol::document::printable;
use humantime::format_duration;
use serde::{Deserialize, Serialize};
use std::{fmt, str::FromStr, time::Duration};

const LONGEST_DELAY: Duration = Duration::from_secs(10);
const UNITS: [(&str, u64); 3] = [("gbit", 1_000_000_000), ("mbit", 1_000_000), ("kbit", 1_000)];
/// At this speed, the largest datagram takes half a second.
const SLOWEST: u64 = 100_000;
const FASTEST: u64 = 1_000_000_000_000;

/// One end of some links. As text: an index, a region's name, `validators`, `clients` or `all`.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub enum Place {
    Validator(usize),
    /// Its validators and its clients.
    Region(String),
    Validators,
    Clients,
    All,
}

/// The speed of a link. As text: `500kbit`, `10mbit` or `1gbit`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Bandwidth(u64);

/// What to do to each link between two places. Where several rules set one field of a link, the newest holds.
///
/// Fields may be added, so end with `..LinkRule::between(from, to)`.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct LinkRule {
    pub from: Place,
    pub to: Place,
    /// Leaves alone what travels from `to` to `from`.
    #[serde(default)]
    pub one_way: bool,
    /// In each direction, on top of the delay between the regions.
    #[serde(default, with = "humantime_serde")]
    pub delay: Option<Duration>,
    /// Each datagram takes up to this much longer, but never overtakes another.
    #[serde(default, with = "humantime_serde")]
    pub jitter: Option<Duration>,
    /// The share of datagrams to drop, from 0 to 1.
    pub loss: Option<f64>,
    /// For each link and direction.
    pub bandwidth: Option<Bandwidth>,
}

impl LinkRule {
    /// A rule that changes nothing yet.
    pub fn between(from: Place, to: Place) -> Self {
        Self { from, to, one_way: false, delay: None, jitter: None, loss: None, bandwidth: None }
    }

    /// Checks its figures. Whether its places exist depends on the network.
    pub fn check(&self) -> Result<(), String> {
        if self.delay.max(self.jitter) > Some(LONGEST_DELAY) {
            return Err(format!("a link's delay and jitter are at most {}", format_duration(LONGEST_DELAY)));
        }
        if self.loss.is_some_and(|loss| !(0.0..=1.0).contains(&loss)) {
            return Err("a link's loss is a share from 0 to 1".into());
        }
        if self.from == Place::Clients && self.to == Place::Clients {
            return Err("clients have no links to each other".into());
        }
        if self.from == self.to && matches!(self.from, Place::Validator(_)) {
            return Err("a validator has no link to itself".into());
        }
        Ok(())
    }

    pub(crate) fn joins(&self, one: &Place, other: &Place) -> bool {
        (&self.from, &self.to) == (one, other) || (&self.from, &self.to) == (other, one)
    }

    pub(crate) fn apply(&self, conditions: &mut Conditions) {
        conditions.delay = self.delay.unwrap_or(conditions.delay);
        conditions.jitter = self.jitter.unwrap_or(conditions.jitter);
        conditions.loss = self.loss.unwrap_or(conditions.loss);
        conditions.bits_per_second = self.bandwidth.map(Bandwidth::bits_per_second).or(conditions.bits_per_second);
    }
}

impl fmt::Display for LinkRule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let changes = [
            self.delay.map(|delay| format!("delay {}", format_duration(delay))),
            self.jitter.map(|jitter| format!("jitter {}", format_duration(jitter))),
            self.loss.map(|loss| format!("loss {}%", (loss * 1e8).round() / 1e6)),
            self.bandwidth.map(|bandwidth| format!("bandwidth {bandwidth}")),
        ];
        let changes: Vec<_> = changes.into_iter().flatten().collect();
        let (before, between) = if self.one_way { ("from", "to") } else { ("between", "and") };
        write!(f, "{before} {} {between} {}: {}", self.from, self.to, changes.join(", "))
    }
}

impl FromStr for Place {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.trim();
        if text.bytes().all(|byte| byte.is_ascii_digit()) {
            let expected = "write a validator's index, a region, `validators`, `clients` or `all`";
            return text.parse().map(Self::Validator).map_err(|_| expected.into());
        }
        let mut words = [Self::Validators, Self::Clients, Self::All].into_iter();
        Ok(words.find(|word| Matrix::is_same_name(&word.to_string(), text)).unwrap_or(Self::Region(text.into())))
    }
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Validator(index) => write!(f, "{index}"),
            Self::Region(name) => f.write_str(&printable(name)),
            Self::Validators => f.write_str("validators"),
            Self::Clients => f.write_str("clients"),
            Self::All => f.write_str("all"),
        }
    }
}

impl Bandwidth {
    pub fn bits_per_second(self) -> u64 {
        self.0
    }
}

impl FromStr for Bandwidth {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        // Only a small b is surely bits: MBps may mean bytes.
        let text = text.trim().trim_end_matches("/s").replace("bps", "bit").to_lowercase();
        let in_unit = |&(unit, bits): &(&str, u64)| {
            Some((text.strip_suffix(unit)?.trim().parse::<f64>().ok()? * bits as f64).round() as u64)
        };
        let speed = UNITS.iter().find_map(in_unit).ok_or("write it in bits a second, like 500kbit, 10mbit or 1gbit")?;
        if !(SLOWEST..=FASTEST).contains(&speed) {
            return Err(format!("a bandwidth is from {} to {}", Self(SLOWEST), Self(FASTEST)));
        }
        Ok(Self(speed))
    }
}

impl fmt::Display for Bandwidth {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (unit, bits) = UNITS.into_iter().find(|(_, bits)| self.0 >= *bits).unwrap_or(UNITS[2]);
        write!(f, "{}{unit}", self.0 as f64 / bits as f64)
    }
}

macro_rules! stored_as_text {
    ($($kind:ty),*) => {$(
        impl TryFrom<String> for $kind {
            type Error = String;

            fn try_from(text: String) -> Result<Self, String> {
                text.parse()
            }
        }

        impl From<$kind> for String {
            fn from(value: $kind) -> Self {
                value.to_string()
            }
        }
    )*};
}

stored_as_text!(Place, Bandwidth);
