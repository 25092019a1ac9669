use super::{Account, WALLET_FORMAT, files, recipients::check_key};
use cuttlefish_crypto::{KeyFlaw, PublicKey, SecretKey};
use cuttlefish_protocol::{
    Address,
    document::{DocumentError, printable},
    policy::KEY_PREFIX,
};
use serde::{Deserialize, Serialize, de::IgnoredAny};
use std::{
    collections::BTreeMap,
    io,
    path::{Path, PathBuf},
};

const MAX_NAME_CHARS: usize = 32;
const MARKER_FILE: &str = "wallet.toml";
const ACCOUNTS_FOLDER: &str = "accounts";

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
    #[error("`{}` is not an account of this wallet, an address of 64 hex digits or {KEY_PREFIX}KEY", printable(.0))]
    UnknownAccount(String),
    #[error("the wallet has no secret key for {}", printable(.0))]
    NoSecretKey(String),
    #[error("{KEY_PREFIX}{key} is refused: {flaw}")]
    UnfitKey { key: PublicKey, flaw: KeyFlaw },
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

/// What a wallet's account files hold.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Inventory {
    pub accounts: BTreeMap<String, Account>,
    /// The accounts whose files cannot be read, each with the reason.
    pub damaged: BTreeMap<String, StoreError>,
}

impl Wallet {
    /// `wallet.toml` holds only the format, so a wallet that has lost it still opens.
    pub fn open(path: impl Into<PathBuf>) -> Result<Self, StoreError> {
        let wallet = Self { path: path.into() };
        if wallet.marker_fault().is_none() {
            files::read::<Marker>(&wallet.marker(), "wallet")?;
        } else if !wallet.marker().exists() && files::documents_in(&wallet.accounts_folder())?.is_empty() {
            return Err(StoreError::NoWallet(wallet.path));
        }
        Ok(wallet)
    }

    /// Also writes `wallet.toml` again if it is missing or damaged.
    pub fn open_or_create(path: impl Into<PathBuf>) -> Result<Self, StoreError> {
        let (wallet, is_new) = match Self::open(path) {
            Err(StoreError::NoWallet(path)) => (Self { path }, true),
            opened => (opened?, false),
        };
        match wallet.complete() {
            Err(error) if is_new => Err(error),
            // A wallet on a read-only disk can still sign.
            _ => Ok(wallet),
        }
    }

    /// Why `wallet.toml` names no format, if it does not.
    pub fn marker_fault(&self) -> Option<StoreError> {
        match files::read::<IgnoredAny>(&self.marker(), "wallet") {
            Ok(_) | Err(StoreError::Document { cause: DocumentError::UnknownFormat { .. }, .. }) => None,
            Err(StoreError::Io { cause, .. }) if cause.kind() != io::ErrorKind::NotFound => None,
            Err(fault) => Some(fault),
        }
    }

    fn complete(&self) -> Result<(), StoreError> {
        files::create_folder(&self.accounts_folder())?;
        files::keep_out_of_git(&self.accounts_folder())?;
        if self.marker_fault().is_some() {
            files::replace(&self.marker(), &Marker { format: WALLET_FORMAT })?;
        }
        Ok(())
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Never replaces an account. Refuses one with a key for which anybody can sign, or nobody.
    pub fn add(&self, name: &str, account: &Account) -> Result<Address, StoreError> {
        let path = self.file_of(name)?;
        account.keys().into_iter().try_for_each(check_key)?;
        self.complete()?;
        let added = files::create(&path, &account.to_file())?;
        added.then(|| account.address()).ok_or_else(|| StoreError::NameTaken(name.to_owned()))
    }

    /// The address of `name`, which gets a fresh key if it is new.
    pub fn ensure_account(&self, name: &str) -> Result<Address, StoreError> {
        match self.add(name, &Account::generate()) {
            Err(StoreError::NameTaken(_)) => self.address(name),
            added => added,
        }
    }

    /// Fails if any account's file is damaged. [`inventory`](Self::inventory) does not.
    pub fn accounts(&self) -> Result<BTreeMap<String, Account>, StoreError> {
        let Inventory { accounts, damaged } = self.inventory()?;
        damaged.into_values().next().map_or(Ok(accounts), Err)
    }

    pub fn inventory(&self) -> Result<Inventory, StoreError> {
        let mut inventory = Inventory::default();
        for path in files::documents_in(&self.accounts_folder())? {
            let Some(name) = path.file_stem().and_then(|stem| stem.to_str()).filter(|stem| is_name(stem)) else {
                continue;
            };
            match Account::import(&path) {
                Ok(account) => _ = inventory.accounts.insert(name.into(), account),
                Err(fault) => _ = inventory.damaged.insert(name.into(), fault),
            }
        }
        Ok(inventory)
    }

    /// By name or by address.
    pub fn account(&self, text: &str) -> Result<Account, StoreError> {
        let found = match (spelled_out(text)?, self.file_of(&text.trim().to_ascii_lowercase())) {
            (Some(address), _) => {
                let matching = self.inventory()?.accounts.into_values().filter(|account| account.address() == address);
                matching.max_by_key(|account| matches!(account, Account::Key(_)))
            }
            (_, Ok(path)) => {
                files::read_if_present(&path, "account")?.map(|file| Account::from_file(file, &path)).transpose()?
            }
            _ => None,
        };
        found.ok_or_else(|| StoreError::UnknownAccount(text.to_owned()))
    }

    /// A name of this wallet, `ed25519:KEY`, or any 32 bytes in hex. Check those with [`Recipients`](super::Recipients).
    pub fn address(&self, text: &str) -> Result<Address, StoreError> {
        spelled_out(text)?.map_or_else(|| Ok(self.account(text)?.address()), Ok)
    }

    /// By name or by address.
    pub fn secret_key(&self, text: &str) -> Result<SecretKey, StoreError> {
        match self.account(text)? {
            Account::Key(key) => Ok(key),
            Account::Contact(_) | Account::Policy(_) => Err(StoreError::NoSecretKey(text.to_owned())),
        }
    }

    fn marker(&self) -> PathBuf {
        self.path.join(MARKER_FILE)
    }

    fn accounts_folder(&self) -> PathBuf {
        self.path.join(ACCOUNTS_FOLDER)
    }

    fn file_of(&self, name: &str) -> Result<PathBuf, StoreError> {
        let path = is_name(name).then(|| self.accounts_folder().join(format!("{name}.toml")));
        path.ok_or_else(|| StoreError::BadName(name.to_owned()))
    }
}

/// The address of text that needs no wallet to be understood: hex, or `ed25519:KEY`.
#[doc(hidden)]
pub fn spelled_out(text: &str) -> Result<Option<Address>, StoreError> {
    let Some(digits) = text.trim().strip_prefix(KEY_PREFIX) else { return Ok(text.parse().ok()) };
    let key = digits.parse().map_err(|_| StoreError::UnknownAccount(text.to_owned()))?;
    check_key(key)?;
    Ok(Some(Address::of_key(key)))
}

/// Safe as a file name anywhere, and too short to be taken for an address.
fn is_name(name: &str) -> bool {
    name.len() <= MAX_NAME_CHARS
        && name.starts_with(|c: char| c.is_ascii_lowercase())
        && name.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-' | b'_'))
}
