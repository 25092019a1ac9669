use super::{Account, WALLET_FORMAT, files};
use cuttlefish_crypto::SecretKey;
use cuttlefish_protocol::{
    Address,
    document::{DocumentError, printable},
};
use serde::{Deserialize, Serialize};
use std::{
    collections::BTreeMap,
    io,
    path::{Path, PathBuf},
};

const MAX_NAME_CHARS: usize = 32;

/// A fault in a wallet's files, or in a name.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum StoreError {
    #[error("there is no wallet in {}", .0.display())]
    NoWallet(PathBuf),
    #[error("cannot use {}: {cause}", .path.display())]
    Io { path: PathBuf, cause: io::Error },
    #[error("cannot read {}: {cause}", .path.display())]
    Document { path: PathBuf, cause: DocumentError },
    #[error("{} already exists", .0.display())]
    FileExists(PathBuf),
    #[error(
        "`{}` cannot be a name: start with a letter, and use at most {MAX_NAME_CHARS} of a-z, 0-9, `-` and `_`",
        printable(.0)
    )]
    BadName(String),
    #[error("the wallet already has an account named {0}")]
    NameTaken(String),
    #[error("`{}` is neither an account of this wallet nor an address of 64 hex digits", printable(.0))]
    UnknownAccount(String),
    #[error("the wallet has no secret key for {}", printable(.0))]
    NoSecretKey(String),
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Marker {
    format: u32,
}

/// A folder of named keys and policies. Any number of processes may use one at once.
#[derive(Debug, Clone)]
pub struct Wallet {
    path: PathBuf,
}

impl Wallet {
    pub fn open(path: impl Into<PathBuf>) -> Result<Self, StoreError> {
        let path = path.into();
        match files::read_if_present(&path.join("wallet.toml"), "wallet")? {
            Some(Marker { .. }) => Ok(Self { path }),
            None => Err(StoreError::NoWallet(path)),
        }
    }

    pub fn open_or_create(path: impl Into<PathBuf>) -> Result<Self, StoreError> {
        match Self::open(path) {
            Err(StoreError::NoWallet(path)) => {
                files::create_folder(&path.join("accounts"))?;
                files::create(&path.join("wallet.toml"), &Marker { format: WALLET_FORMAT })?;
                Self::open(path)
            }
            opened => opened,
        }
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Never replaces an account.
    pub fn add(&self, name: &str, account: &Account) -> Result<Address, StoreError> {
        let added = files::create(&self.file_of(name)?, &account.to_file())?;
        added.then(|| account.address()).ok_or_else(|| StoreError::NameTaken(name.to_owned()))
    }

    /// The address of `name`, which gets a fresh key if it is new.
    pub fn ensure_account(&self, name: &str) -> Result<Address, StoreError> {
        match self.add(name, &Account::generate()) {
            Err(StoreError::NameTaken(_)) => self.address(name),
            added => added,
        }
    }

    pub fn accounts(&self) -> Result<BTreeMap<String, Account>, StoreError> {
        let paths = files::documents_in(&self.path.join("accounts"))?;
        let named = paths.iter().filter_map(|path| Some((path.file_stem()?.to_str()?, path)));
        named.filter(|(name, _)| is_name(name)).map(|(name, path)| Ok((name.into(), Account::import(path)?))).collect()
    }

    /// By name or by address.
    pub fn account(&self, text: &str) -> Result<Account, StoreError> {
        let found = match (text.parse::<Address>(), self.file_of(&text.trim().to_ascii_lowercase())) {
            (Ok(address), _) => {
                let matching = self.accounts()?.into_values().filter(|account| account.address() == address);
                matching.max_by_key(|account| matches!(account, Account::Key(_)))
            }
            (_, Ok(path)) => {
                files::read_if_present(&path, "account")?.map(|file| Account::from_file(file, &path)).transpose()?
            }
            _ => None,
        };
        found.ok_or_else(|| StoreError::UnknownAccount(text.to_owned()))
    }

    /// A name of this wallet, or any address in hex.
    pub fn address(&self, text: &str) -> Result<Address, StoreError> {
        text.parse().or_else(|_| Ok(self.account(text)?.address()))
    }

    /// By name or by address.
    pub fn secret_key(&self, text: &str) -> Result<SecretKey, StoreError> {
        match self.account(text)? {
            Account::Key(key) => Ok(key),
            Account::Contact(_) | Account::Policy(_) => Err(StoreError::NoSecretKey(text.to_owned())),
        }
    }

    fn file_of(&self, name: &str) -> Result<PathBuf, StoreError> {
        let path = is_name(name).then(|| self.path.join("accounts").join(format!("{name}.toml")));
        path.ok_or_else(|| StoreError::BadName(name.to_owned()))
    }
}

/// Safe as a file name anywhere, and too short to be taken for an address.
fn is_name(name: &str) -> bool {
    name.len() <= MAX_NAME_CHARS
        && name.starts_with(|c: char| c.is_ascii_lowercase())
        && name.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-' | b'_'))
}
