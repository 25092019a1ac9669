use crate::{
    Address, Amount, Contents, Object, ObjectData, ObjectId, Owner, TxDigest, Version,
    document::{DocumentError, parse_toml},
};
use cuttlefish_crypto::{ChainId, Committee, Digest, Epoch, Roster, RosterError, Scheme, Timestamp};
use serde::{Deserialize, Serialize};
use std::time::Duration;

const MAX_GENESIS_COINS: u64 = 10_000_000;

/// Everything that a network starts from. Its digest is the chain id, so even a field with a default would rename
/// every chain.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Genesis {
    pub format: u32,
    pub created_ms: Timestamp,
    pub signatures: Scheme,
    pub epoch_ms: u64,
    pub auto_unlock_after_ms: u64,
    /// Owns [`ObjectId::COMMITTEE`], and so chooses later committees.
    pub governance: Address,
    pub committee: Roster,
    pub allocations: Vec<Allocation>,
    /// Other networks whose events policies may name.
    #[serde(default)]
    pub foreign: Vec<ForeignChain>,
}

/// `coins` coins of `amount` each.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Allocation {
    pub owner: Address,
    pub coins: u32,
    pub amount: Amount,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ForeignChain {
    pub chain: ChainId,
    /// Its first committee.
    pub committee: Roster,
}

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum GenesisError {
    #[error(transparent)]
    Document(#[from] DocumentError),
    #[error(transparent)]
    Committee(#[from] RosterError),
    #[error("the allocations add up to more than {}", u64::MAX)]
    Supply,
    #[error("the allocations make more than {MAX_GENESIS_COINS} coins")]
    TooManyCoins,
    #[error("an epoch must last at least 1s")]
    EpochTooShort,
    #[error("a duration is too long to write down")]
    DurationTooLong,
}

impl Genesis {
    /// The format of the file. The ledger's rules have a number of their own: see [`Self::first_rules`].
    pub const FORMAT: u32 = 1;

    /// Reads and checks a `genesis.toml`.
    pub fn from_file_bytes(bytes: &[u8]) -> Result<Self, GenesisError> {
        let genesis: Self = parse_toml(bytes, "genesis", Self::FORMAT)?;
        genesis.check()?;
        Ok(genesis)
    }

    pub fn to_toml(&self) -> Result<String, GenesisError> {
        toml::to_string(self).map_err(|error| DocumentError::Syntax(error.to_string()).into())
    }

    pub fn check(&self) -> Result<(), GenesisError> {
        if self.format != Self::FORMAT {
            return Err(
                DocumentError::UnknownFormat { kind: "genesis", found: self.format, supported: Self::FORMAT }.into()
            );
        }
        self.supply().ok_or(GenesisError::Supply)?;
        if self.allocations.iter().map(|allocation| u64::from(allocation.coins)).sum::<u64>() > MAX_GENESIS_COINS {
            return Err(GenesisError::TooManyCoins);
        }
        if self.epoch_ms < 1000 {
            return Err(GenesisError::EpochTooShort);
        }
        if i64::try_from(self.epoch_ms.max(self.auto_unlock_after_ms)).is_err() {
            return Err(GenesisError::DurationTooLong);
        }
        for roster in self.foreign.iter().map(|foreign| &foreign.committee).chain([&self.committee]) {
            roster.check_keys()?;
            roster.check_possession()?;
        }
        Ok(())
    }

    pub fn chain(&self) -> ChainId {
        ChainId(Digest::of("genesis", self).0)
    }

    pub fn first_committee(&self) -> Committee {
        Committee::new(self.chain(), Epoch(0), self.signatures, self.committee.clone())
    }

    pub fn epoch_duration(&self) -> Duration {
        Duration::from_millis(self.epoch_ms)
    }

    pub fn auto_unlock_after(&self) -> Duration {
        Duration::from_millis(self.auto_unlock_after_ms)
    }

    /// `None` if it overflows.
    pub fn supply(&self) -> Option<Amount> {
        self.allocations.iter().try_fold(Amount::ZERO, |sum, allocation| {
            sum.checked_add(Amount(allocation.amount.0.checked_mul(allocation.coins.into())?))
        })
    }

    /// The committee object, then the coins. The chain id stands in for their producer.
    pub fn objects(&self) -> impl Iterator<Item = Object> {
        let producer = TxDigest(self.chain().0);
        let object = move |id, owner, contents| {
            Object::new(ObjectData { id, version: Version::GENESIS, owner: Owner::Policy(owner), contents, producer })
        };
        let committee = object(ObjectId::COMMITTEE, self.governance, Contents::Committee(self.committee.clone()));
        let coins = self.allocations.iter().flat_map(|allocation| (0..allocation.coins).map(move |_| allocation));
        let coins = coins.zip(0..).map(move |(allocation, position)| {
            object(ObjectId::created_by(&producer, position), allocation.owner, Contents::Coin(allocation.amount))
        });
        [committee].into_iter().chain(coins)
    }
}
