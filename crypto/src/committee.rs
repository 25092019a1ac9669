use crate::{
    BlsPublicKey, BlsSignature, Digest, KeyFlaw, PublicKey, Signers, ValidatorIndex, byte_array, encoding::at_most,
};
use blst::min_pk;
use serde::{Deserialize, Deserializer, Serialize, de};
use std::{
    collections::BTreeSet,
    fmt,
    str::FromStr,
    sync::{Arc, OnceLock},
};

pub const MAX_VALIDATORS: usize = 128;
const MAX_ADDRESS_BYTES: usize = 260;
/// Keeps every sum of stakes, times three, far inside a `u64`.
const MAX_STAKE: u64 = 1 << 48;

byte_array!(
    /// The digest of a network's genesis.
    ChainId,
    32
);

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Epoch(pub u64);

impl Epoch {
    pub fn next(self) -> Self {
        Self(self.0.saturating_add(1))
    }

    pub fn previous(self) -> Option<Self> {
        self.0.checked_sub(1).map(Self)
    }
}

impl fmt::Display for Epoch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Stake(pub u64);

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Scheme {
    #[default]
    Ed25519,
    Bls,
}

impl fmt::Display for Scheme {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Ed25519 => "ed25519",
            Self::Bls => "bls",
        })
    }
}

impl FromStr for Scheme {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let named = |scheme: &Self| text.trim().eq_ignore_ascii_case(&scheme.to_string());
        [Self::Ed25519, Self::Bls].into_iter().find(named).ok_or("expected ed25519 or bls")
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Member {
    pub key: PublicKey,
    pub bls_key: BlsPublicKey,
    pub possession: BlsSignature,
    pub stake: Stake,
    /// `host:port`.
    pub address: String,
}

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum RosterError {
    #[error("a committee has 1 to {MAX_VALIDATORS} validators, not {0}")]
    Size(usize),
    #[error("validator {0} needs a stake from 1 to {MAX_STAKE}")]
    Stake(usize),
    #[error("validator {0} needs an address of the form host:port")]
    Address(usize),
    #[error("validator {0} has a key of an earlier one")]
    Duplicate(usize),
    #[error("validator {0} has no valid proof that it holds its BLS key")]
    Possession(usize),
    #[error("validator {0} has an unfit key: {1}")]
    Key(usize, KeyFlaw),
}

/// A well-formed list of members, not yet tied to a chain or an epoch.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[serde(transparent)]
pub struct Roster(Vec<Member>);

impl Roster {
    pub fn new(members: Vec<Member>) -> Result<Self, RosterError> {
        if !(1..=MAX_VALIDATORS).contains(&members.len()) {
            return Err(RosterError::Size(members.len()));
        }
        let (mut keys, mut bls_keys) = (BTreeSet::new(), BTreeSet::new());
        for (position, member) in members.iter().enumerate() {
            if !(1..=MAX_STAKE).contains(&member.stake.0) {
                return Err(RosterError::Stake(position));
            }
            if !is_host_and_port(&member.address) {
                return Err(RosterError::Address(position));
            }
            if !keys.insert(member.key) || !bls_keys.insert(member.bls_key) {
                return Err(RosterError::Duplicate(position));
            }
        }
        Ok(Self(members))
    }

    pub fn members(&self) -> &[Member] {
        &self.0
    }

    /// For a roster that somebody enters. It is no rule of the ledger.
    pub fn check_keys(&self) -> Result<(), RosterError> {
        for (position, member) in self.0.iter().enumerate() {
            member.key.check().map_err(|flaw| RosterError::Key(position, flaw))?;
        }
        Ok(())
    }

    /// Must pass before a roster enters a chain: without it one rogue key could forge an aggregate.
    pub fn check_possession(&self) -> Result<(), RosterError> {
        match self.0.iter().position(|member| !member.bls_key.is_possessed(&member.possession)) {
            Some(position) => Err(RosterError::Possession(position)),
            None => Ok(()),
        }
    }
}

/// A rule of the ledger, since rosters in transactions pass through it.
pub fn is_host_and_port(address: &str) -> bool {
    address.len() <= MAX_ADDRESS_BYTES
        && address.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".-_:[]".contains(&byte))
        && address.rsplit_once(':').is_some_and(|(host, port)| !host.is_empty() && port.parse::<u16>().is_ok())
}

impl<'de> Deserialize<'de> for Roster {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Self::new(at_most::<_, _, MAX_VALIDATORS>(deserializer)?).map_err(de::Error::custom)
    }
}

/// Who may sign for one epoch of one chain. Cheap to clone.
#[derive(Debug, Clone)]
pub struct Committee(Arc<Inner>);

#[derive(Debug)]
struct Inner {
    chain: ChainId,
    epoch: Epoch,
    scheme: Scheme,
    roster: Roster,
    total_stake: u64,
    digest: Digest,
    bls_keys: OnceLock<Vec<Option<min_pk::PublicKey>>>,
}

impl Committee {
    /// `roster` must come from a checked genesis or a certified checkpoint; see [`Roster::check_possession`].
    pub fn new(chain: ChainId, epoch: Epoch, scheme: Scheme, roster: Roster) -> Self {
        let total_stake = roster.0.iter().map(|member| member.stake.0).sum();
        let digest = Digest::of("committee", &roster);
        Self(Arc::new(Inner { chain, epoch, scheme, roster, total_stake, digest, bls_keys: OnceLock::new() }))
    }

    /// The committee of the next epoch.
    pub fn succeeded_by(&self, roster: Roster) -> Self {
        Self::new(self.chain(), self.epoch().next(), self.scheme(), roster)
    }

    pub fn chain(&self) -> ChainId {
        self.0.chain
    }

    pub fn epoch(&self) -> Epoch {
        self.0.epoch
    }

    /// The scheme of votes and DAG certificates. Checkpoints always use BLS.
    pub fn scheme(&self) -> Scheme {
        self.0.scheme
    }

    pub fn roster(&self) -> &Roster {
        &self.0.roster
    }

    pub fn size(&self) -> usize {
        self.0.roster.0.len()
    }

    pub fn indices(&self) -> impl Iterator<Item = ValidatorIndex> + Clone + use<> {
        (0..=u8::MAX).take(self.size()).map(ValidatorIndex)
    }

    pub fn member(&self, index: ValidatorIndex) -> Option<&Member> {
        self.0.roster.0.get(usize::from(index))
    }

    pub fn index_of(&self, key: &PublicKey) -> Option<ValidatorIndex> {
        self.indices().zip(&self.0.roster.0).find_map(|(index, member)| (member.key == *key).then_some(index))
    }

    pub fn stake_of(&self, signers: Signers) -> Stake {
        Stake(signers.iter().filter_map(|index| self.member(index)).map(|member| member.stake.0).sum())
    }

    /// More than 2/3 of stake.
    pub fn is_quorum(&self, signers: Signers) -> bool {
        3 * self.stake_of(signers).0 > 2 * self.0.total_stake
    }

    /// More than 1/3 of stake.
    pub fn exceeds_a_third(&self, signers: Signers) -> bool {
        3 * self.stake_of(signers).0 > self.0.total_stake
    }

    /// At least 1/3 of stake: the others cannot form a quorum, and one of these is honest.
    pub fn blocks_quorum(&self, signers: Signers) -> bool {
        3 * self.stake_of(signers).0 >= self.0.total_stake
    }

    pub(crate) fn digest(&self) -> &Digest {
        &self.0.digest
    }

    pub(crate) fn bls_key(&self, index: ValidatorIndex) -> Option<&min_pk::PublicKey> {
        let parse = |member: &Member| min_pk::PublicKey::uncompress(&member.bls_key.0).ok();
        self.0.bls_keys.get_or_init(|| self.0.roster.0.iter().map(parse).collect()).get(usize::from(index))?.as_ref()
    }
}
