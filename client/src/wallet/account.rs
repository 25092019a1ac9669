use super::{
    StoreError, WALLET_FORMAT,
    files::{self, encoded},
};
use cuttlefish_crypto::{PublicKey, SecretKey, byte_array};
use cuttlefish_protocol::{
    Address,
    policy::{Policy, Term},
};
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
    #[serde(default)]
    account: Stored,
}

/// Exactly one is set.
#[derive(Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Stored {
    secret_key: Option<Seed>,
    public_key: Option<PublicKey>,
    policy: Option<EncodedPolicy>,
}

#[derive(Serialize, Deserialize)]
#[serde(transparent)]
struct EncodedPolicy(#[serde(with = "encoded")] Policy);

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
        files::export(path, &self.to_file())
    }

    pub fn import(path: &Path) -> Result<Self, StoreError> {
        Self::from_file(files::read(path, "account")?, path)
    }

    pub(super) fn to_file(&self) -> AccountFile {
        let mut account = Stored::default();
        match self {
            Self::Key(key) => account.secret_key = Some(Seed(key.seed())),
            Self::Contact(key) => account.public_key = Some(*key),
            Self::Policy(policy) => account.policy = Some(EncodedPolicy(policy.clone())),
        }
        AccountFile { format: WALLET_FORMAT, account }
    }

    pub(super) fn from_file(file: AccountFile, path: &Path) -> Result<Self, StoreError> {
        let Stored { secret_key, public_key, policy } = file.account;
        match (secret_key, public_key, policy) {
            (Some(seed), None, None) => Ok(Self::Key(SecretKey::from_seed(seed.0))),
            (None, Some(key), None) => Ok(Self::Contact(key)),
            (None, None, Some(EncodedPolicy(policy))) => {
                policy.check().map_err(|invalid| files::unreadable(path, invalid))?;
                Ok(Self::Policy(policy))
            }
            (None, None, None) => {
                Err(files::unreadable(path, "it holds no key: `secret_key`, `public_key` or `policy` is missing"))
            }
            _ => Err(files::unreadable(path, "it has more than one of `secret_key`, `public_key` and `policy`")),
        }
    }

    /// Its own key, or those that its policy names.
    pub(super) fn keys(&self) -> Vec<PublicKey> {
        let Self::Policy(policy) = self else { return Vec::from_iter(self.public_key()) };
        let key_in = |term: &Term| if let Term::PublicKey(key) = term { Some(*key) } else { None };
        policy.terms().into_iter().filter_map(key_in).collect()
    }
}
