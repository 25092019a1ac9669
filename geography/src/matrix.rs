//! Round-trip times between regions.

use crate::Place;
use cuttlefish_crypto::Digest;
use cuttlefish_protocol::document::printable;
use serde::{Deserialize, Serialize};
use std::time::Duration;

const LONGEST_NAME: usize = 64;

/// Round-trip times between regions. Half of a figure is the delay from its row's region to its column's.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "Unchecked")]
pub struct Matrix {
    regions: Vec<String>,
    round_trips_ms: Vec<Vec<f64>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Unchecked {
    regions: Vec<String>,
    round_trips_ms: Vec<Vec<f64>>,
}

impl Matrix {
    pub const MAX_REGIONS: usize = 256;
    /// A handshake takes two round trips, and is given up after 5 s.
    pub const LONGEST_MS: f64 = 2000.0;

    pub fn new(regions: Vec<String>, round_trips_ms: Vec<Vec<f64>>) -> Result<Self, String> {
        let size = regions.len();
        if !(1..=Self::MAX_REGIONS).contains(&size) {
            return Err(format!("it has {size} regions, and may have 1 to {}", Self::MAX_REGIONS));
        }
        for (position, name) in regions.iter().enumerate() {
            check_name(name)?;
            if regions[..position].iter().any(|earlier| Self::is_same_name(earlier, name)) {
                return Err(format!("it names the region `{name}` twice"));
            }
        }
        if round_trips_ms.len() != size || round_trips_ms.iter().any(|row| row.len() != size) {
            return Err(format!("{size} regions need {size} rows of {size} round trips"));
        }
        if let Some(wrong) = round_trips_ms.iter().flatten().find(|ms| !(0.0..=Self::LONGEST_MS).contains(*ms)) {
            return Err(format!("a round trip is {wrong} ms, and may be 0 to {}", Self::LONGEST_MS));
        }
        Ok(Self { regions, round_trips_ms })
    }

    pub fn regions(&self) -> &[String] {
        &self.regions
    }

    /// Case, and the choice among a space, `-` and `_`, make no difference.
    pub fn is_same_name(left: &str, right: &str) -> bool {
        fn letters(name: &str) -> impl Iterator<Item = char> {
            let plain = |c: char| if c.is_whitespace() || c == '_' { '-' } else { c };
            name.trim().chars().flat_map(char::to_lowercase).map(plain)
        }
        letters(left).eq(letters(right))
    }

    /// The position of a region.
    pub fn find(&self, name: &str) -> Result<usize, String> {
        let found = self.regions.iter().position(|region| Self::is_same_name(region, name));
        found.ok_or_else(|| format!("there is no region `{}`; there are {}", printable(name), self.regions.join(", ")))
    }

    /// One way, between the regions at these positions.
    pub fn delay(&self, from: usize, to: usize) -> Duration {
        Duration::from_micros((self.round_trips_ms[from][to] * 500.0).round() as u64)
    }

    pub(crate) fn longest_delay(&self) -> Duration {
        let all = 0..self.regions.len();
        all.clone().flat_map(|from| all.clone().map(move |to| self.delay(from, to))).max().unwrap_or_default()
    }

    /// Tells matrices apart in a report.
    pub(crate) fn fingerprint(&self) -> Digest {
        let figures: Vec<_> = self.round_trips_ms.iter().flatten().map(|ms| ms.to_bits()).collect();
        Digest::of("latency-matrix", &(&self.regions, figures))
    }
}

impl TryFrom<Unchecked> for Matrix {
    type Error = String;

    fn try_from(Unchecked { regions, round_trips_ms }: Unchecked) -> Result<Self, String> {
        Self::new(regions, round_trips_ms)
    }
}

fn check_name(name: &str) -> Result<(), String> {
    let shown = printable(&name.chars().take(LONGEST_NAME).collect::<String>());
    if shown != name {
        return Err(format!("the name `{shown}` is over {LONGEST_NAME} characters long, or holds a control character"));
    }
    match name.parse() {
        Ok(Place::Region(_)) => Ok(()),
        _ => Err(format!("`{name}` cannot name a region, since it means something else to `testnet link`")),
    }
}
