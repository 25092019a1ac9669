use std::{fmt, str::FromStr};
use strum::VariantNames;

/// One kind of operation.
#[derive(
    Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, strum::Display, strum::EnumString, strum::VariantNames,
)]
#[strum(serialize_all = "kebab-case", ascii_case_insensitive)]
#[non_exhaustive]
pub enum Workload {
    /// One owner gives a coin to another.
    Transfer,
    /// Two owners exchange coins.
    Swap,
    /// A 2-of-3 policy gives a coin to another.
    Multisig,
    /// A holder pays in a regulated currency.
    Stablecoin,
    /// Everyone increments one shared counter.
    SharedCounter,
    /// An owner equivocates, then recovers with FastUnlock. Only the recovery is timed.
    Unlock,
    /// One of two owners increments their counter, and the other may collide with it.
    Contention,
    /// Many owners each give a coin away, in one transaction.
    Batch,
    /// An owner puts money into a contract's object and takes it out again: two calls, on the fast path.
    Contract,
    /// The funding account pays a new address, through its wallet's pool and journal.
    OneAccount,
}

/// How the two owners of a contended counter get past a collision.
#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::Display, strum::EnumString, serde::Serialize)]
#[strum(serialize_all = "kebab-case")]
#[serde(rename_all = "kebab-case")]
pub enum Strategy {
    /// The counter is a collective object, and each unlocks it with their own transaction as the replacement.
    FastUnlock,
    /// The counter is a shared object, so every use goes through consensus.
    SharedObject,
    /// The counter is a collective object, and stays locked until the epoch ends.
    WaitForEpoch,
}

/// Workloads with their weights, written `transfer` or `transfer=8,swap=1`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Mix(Vec<(Workload, u32)>);

impl Mix {
    /// Each workload with its part of the whole.
    pub fn shares(&self) -> impl Iterator<Item = (Workload, f64)> {
        let total: f64 = self.0.iter().map(|(_, weight)| f64::from(*weight)).sum();
        self.0.iter().map(move |(workload, weight)| (*workload, f64::from(*weight) / total))
    }
}

impl From<Workload> for Mix {
    fn from(workload: Workload) -> Self {
        Self(vec![(workload, 1)])
    }
}

impl FromStr for Mix {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let mut parts: Vec<(Workload, u32)> = Vec::new();
        for part in text.split(',') {
            let (name, weight) = part.split_once(['=', ':']).unwrap_or((part, "1"));
            let unknown = |_| format!("{:?} is not one of {}", name.trim(), Workload::VARIANTS.join(", "));
            let workload = name.trim().parse().map_err(unknown)?;
            let weight = weight.trim().parse().ok().filter(|weight| *weight > 0);
            let weight = weight.ok_or_else(|| format!("the weight of {workload} must be a whole number from 1"))?;
            if parts.iter().any(|(earlier, _)| *earlier == workload) {
                return Err(format!("{workload} is named twice"));
            }
            parts.push((workload, weight));
        }
        Ok(Self(parts))
    }
}

impl fmt::Display for Mix {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let [(only, _)] = self.0[..] {
            return only.fmt(f);
        }
        let parts: Vec<_> = self.0.iter().map(|(workload, weight)| format!("{workload}={weight}")).collect();
        f.pad(&parts.join(","))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_mix_reads_as_people_type_it() {
        let mix: Mix = " Transfer = 3, shared-counter".parse().unwrap();
        assert_eq!(mix.to_string(), "transfer=3,shared-counter=1");
        assert_eq!(mix.shares().collect::<Vec<_>>(), [(Workload::Transfer, 0.75), (Workload::SharedCounter, 0.25)]);
    }

    #[test]
    fn a_bad_mix_names_the_cause() {
        let cause = |text: &str| text.parse::<Mix>().unwrap_err();
        assert!(cause("tranfer").starts_with("\"tranfer\" is not one of transfer, swap"));
        assert_eq!(cause("swap=0"), "the weight of swap must be a whole number from 1");
        assert_eq!(cause("swap,swap=2"), "swap is named twice");
    }
}
