//! The light client: every committee since genesis, each vouched for by the one before.

use cuttlefish_crypto::{
    Committee, Epoch, PublicKey, ValidatorIndex, Verifier,
    encoding::{decode, encode},
};
use cuttlefish_protocol::{CertifiedCheckpoint, Invalid};
use serde::Serialize;
use std::fmt;

const SAVED_FORMAT: u32 = 1;

/// A member of a committee, as errors and reports name it.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Validator {
    /// Its position in that committee.
    pub index: ValidatorIndex,
    pub key: PublicKey,
    pub address: String,
}

impl Validator {
    pub fn all(committee: &Committee) -> impl Iterator<Item = Self> {
        let members = committee.indices().zip(committee.roster().members());
        members.map(|(index, member)| Self { index, key: member.key, address: member.address.clone() })
    }
}

impl fmt::Display for Validator {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "validator {} ({})", self.index, self.address)
    }
}

/// The verified committees from genesis to the newest epoch known. It grows only when the members change.
#[derive(Debug, Clone)]
pub struct Committees {
    first: Committee,
    current: Committee,
    /// The epoch ends that named other members or stakes, oldest first.
    changes: Vec<CertifiedCheckpoint>,
    last_end: Option<CertifiedCheckpoint>,
}

impl Committees {
    /// Starts from [`Genesis::first_committee`](cuttlefish_protocol::Genesis::first_committee).
    pub fn new(first: Committee) -> Self {
        Self { current: first.clone(), first, changes: Vec::new(), last_end: None }
    }

    pub fn current(&self) -> &Committee {
        &self.current
    }

    /// `None` for an epoch that has not been reached.
    pub fn of(&self, epoch: Epoch) -> Option<Committee> {
        if epoch >= self.current.epoch() {
            return (epoch == self.current.epoch()).then(|| self.current.clone());
        }
        let changed = self.changes_before(epoch).last().and_then(|end| end.checkpoint.next_committee.as_ref());
        let roster = changed.unwrap_or(self.first.roster()).clone();
        Some(Committee::new(self.first.chain(), epoch, self.first.scheme(), roster))
    }

    /// The ends of the epochs before `epoch` after which the committee was another.
    pub fn changes_before(&self, epoch: Epoch) -> &[CertifiedCheckpoint] {
        &self.changes[..self.changes.partition_point(|end| end.checkpoint.epoch < epoch)]
    }

    /// Moves to the next epoch, if `end` is the certified last checkpoint of the current one.
    pub fn advance(&mut self, end: &CertifiedCheckpoint, verifier: &Verifier) -> Result<(), Invalid> {
        let next = end.verify_epoch_end(&self.current, verifier)?;
        if next.roster() != self.current.roster() {
            self.changes.push(end.clone());
        }
        (self.current, self.last_end) = (next, Some(end.clone()));
        Ok(())
    }

    /// Checks a checkpoint of any epoch that has been reached.
    pub fn verify(&self, certified: &CertifiedCheckpoint, verifier: &Verifier) -> Result<(), Invalid> {
        let committee = self.of(certified.checkpoint.epoch).unwrap_or_else(|| self.current.clone());
        certified.verify(&committee, verifier)
    }

    pub(crate) fn to_bytes(&self) -> Vec<u8> {
        let last = self.last_end.iter().filter(|end| self.changes.last() != Some(end));
        encode(&(SAVED_FORMAT, self.changes.iter().chain(last).collect::<Vec<_>>()))
    }

    /// Checks each signature again, but takes the file's word that nothing changed in the epochs that it leaves out.
    pub(crate) fn from_bytes(first: Committee, bytes: &[u8], verifier: &Verifier) -> Option<Self> {
        let (SAVED_FORMAT, ends) = decode::<(u32, Vec<CertifiedCheckpoint>)>(bytes).ok()? else {
            return None;
        };
        let mut committees = Self::new(first);
        for end in ends {
            let known = &committees.current;
            let epoch = end.checkpoint.epoch.max(known.epoch());
            committees.current = Committee::new(known.chain(), epoch, known.scheme(), known.roster().clone());
            committees.advance(&end, verifier).ok()?;
        }
        Some(committees)
    }
}
