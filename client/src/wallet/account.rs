use super::{
    StoreError, WALLET_FORMAT,
    files::{self, encoded},
};
use cuttlefish_crypto::{PublicKey, SecretKey, byte_array};
use cuttlefish_protocol::{Address, policy::Policy};
use serde::{Deserialize, Serialize};
use std::path::Path;

byte_array!(Seed, 32);

/// What a name in a wallet stands for.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub enum Account {
    /// A key that the wallet signs with.
    Key(SecretKey),
    /// Somebody else's key.
    Contact(PublicKey),
    /// The whole tree, nonces included. Without it nobody can use what the policy owns.
    Policy(Policy),
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct AccountFile {
    format: u32,
    account: Stored,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Stored {
    SecretKey(Seed),
    PublicKey(PublicKey),
    Policy(#[serde(with = "encoded")] Policy),
}

impl Account {
    /// A fresh key.
    pub fn generate() -> Self {
        Self::Key(SecretKey::from_seed(rand::random()))
    }

    pub fn address(&self) -> Address {
        match self {
            Self::Key(key) => Address::of_key(key.public()),
            Self::Contact(key) => Address::of_key(*key),
            Self::Policy(policy) => policy.root(),
        }
    }

    pub fn public_key(&self) -> Option<PublicKey> {
        match self {
            Self::Key(key) => Some(key.public()),
            Self::Contact(key) => Some(*key),
            Self::Policy(_) => None,
        }
    }

    /// The same account as another wallet may know it.
    pub fn without_secret(&self) -> Self {
        self.public_key().map_or_else(|| self.clone(), Self::Contact)
    }

    /// Writes a new file that only its owner can read. An existing one may be a key, so it is never replaced.
    pub fn export(&self, path: &Path) -> Result<(), StoreError> {
        if files::create(path, &self.to_file())? { Ok(()) } else { Err(StoreError::FileExists(path.to_owned())) }
    }

    pub fn import(path: &Path) -> Result<Self, StoreError> {
        Self::from_file(files::read(path, "account")?, path)
    }

    pub(super) fn to_file(&self) -> AccountFile {
        let account = match self {
            Self::Key(key) => Stored::SecretKey(Seed(key.seed())),
            Self::Contact(key) => Stored::PublicKey(*key),
            Self::Policy(policy) => Stored::Policy(policy.clone()),
        };
        AccountFile { format: WALLET_FORMAT, account }
    }

    pub(super) fn from_file(file: AccountFile, path: &Path) -> Result<Self, StoreError> {
        Ok(match file.account {
            Stored::SecretKey(seed) => Self::Key(SecretKey::from_seed(seed.0)),
            Stored::PublicKey(key) => Self::Contact(key),
            Stored::Policy(policy) => {
                policy.check().map_err(|invalid| files::unreadable(path, invalid))?;
                Self::Policy(policy)
            }
        })
    }
}
