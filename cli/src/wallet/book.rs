//! Between the names that people type and the addresses that the ledger knows.

use crate::{
    context::Context,
    error::{failure, usage},
};
use anyhow::Result;
use cuttlefish_client::{
    ErrorCode,
    wallet::{Account, Keyring, NotAnAddress, Recipients, StoreError, Wallet, spelled_out},
};
use cuttlefish_crypto::PublicKey;
use cuttlefish_protocol::{
    Address, Genesis, ObjectId,
    document::printable,
    policy::{KEY_PREFIX, Policy},
};
use std::{
    collections::{BTreeMap, BTreeSet},
    sync::{Mutex, PoisonError},
};

/// `parent:ID` is the account of the objects that belong to object ID.
const PARENT_PREFIX: &str = "parent:";

/// One command may open its wallet several times.
static WARNINGS_GIVEN: Mutex<BTreeSet<String>> = Mutex::new(BTreeSet::new());

#[derive(Default)]
pub struct Book {
    pub accounts: BTreeMap<String, Account>,
    /// For each account whose file cannot be read, the cause and the cure.
    pub damaged: BTreeMap<String, String>,
}

impl Book {
    /// A folder with no wallet has no names, and is left without one. Damaged files draw a warning.
    pub fn open(context: &Context) -> Result<Self> {
        let wallet = match Wallet::open(context.wallet_folder()) {
            Err(StoreError::NoWallet(_)) => return Ok(Self::default()),
            wallet => wallet?,
        };
        let inventory = wallet.inventory()?;
        let mut book = Self { accounts: inventory.accounts, damaged: BTreeMap::new() };
        for (name, fault) in inventory.damaged {
            let import = context.command(format_args!("wallet import {name} FILE"));
            book.damaged.insert(name, format!("{fault}; move it away, and restore a backup with `{import}`"));
        }
        let marker = wallet.marker_fault().map(|fault| format!("{fault}; it holds no key, so nothing is lost"));
        for warning in marker.iter().chain(book.damaged.values()) {
            if WARNINGS_GIVEN.lock().unwrap_or_else(PoisonError::into_inner).insert(warning.clone()) {
                context.progress(format_args!("warning: {warning}"));
            }
        }
        Ok(book)
    }

    /// Takes any 32 bytes. An address that is to get something goes through [`Self::recipients`] too.
    pub fn address(&self, text: &str) -> Result<Address> {
        if let Some(parent) = parent_in(text)? {
            return Ok(Address::of_parent(parent));
        }
        let name = text.trim().to_ascii_lowercase();
        if let Some(fault) = self.damaged.get(&name) {
            return Err(failure(ErrorCode::BadFile, fault));
        }
        if let Some(key) = name.strip_prefix(KEY_PREFIX).and_then(|digits| digits.parse::<PublicKey>().ok()) {
            self.require_not_an_address(key.0, "a public key")?;
        }
        match self.accounts.get(&name) {
            Some(account) => Ok(account.address()),
            None => Ok(spelled_out(&name)?.ok_or_else(|| StoreError::UnknownAccount(text.to_owned()))?),
        }
    }

    /// The opposite slip. Any address passes for an id, and one in 16 for a key.
    pub fn require_not_an_address(&self, bytes: [u8; 32], wanted: &str) -> Result<()> {
        let address = Address(bytes);
        match self.account(address) {
            Some((name, _)) => Err(usage(format!("{address} is the address of {name}, not {wanted}"))),
            None => Ok(()),
        }
    }

    pub fn recipients(&self, genesis: &Genesis) -> Recipients {
        Recipients::default().with_genesis(genesis).with_accounts(self.accounts.values())
    }

    /// Why `text` is refused, and what to write instead where that is known.
    pub fn slip(&self, text: &str, refusal: NotAnAddress) -> String {
        let text = printable(text.trim());
        match refusal {
            NotAnAddress::SecretKey => "a secret key of this wallet was given in place of an address".into(),
            NotAnAddress::PublicKey(address) => {
                let meant = self.account(address).map_or(format!("{KEY_PREFIX}{text}"), |(name, _)| name.clone());
                format!("{text} is a public key, not an address; for its account, write {meant}")
            }
            _ => format!("{text} cannot own anything safely: {refusal}"),
        }
    }

    pub fn account(&self, address: Address) -> Option<(&String, &Account)> {
        let matching = self.accounts.iter().rev().filter(|(_, account)| account.address() == address);
        matching.max_by_key(|(_, account)| matches!(account, Account::Key(_)))
    }

    /// Its name here, or else its hex. Either can be typed back.
    pub fn name(&self, address: Address) -> String {
        self.account(address).map_or_else(|| address.to_string(), |(name, _)| name.clone())
    }

    pub fn key_of(&self, text: &str) -> Option<PublicKey> {
        self.account(self.address(text).ok()?)?.1.public_key()
    }

    /// Every policy, and no key.
    pub fn policies(&self) -> Keyring {
        let mut keyring = Keyring::default();
        for account in self.accounts.values() {
            if let Account::Policy(policy) = account {
                keyring.add_policy(policy);
            }
        }
        keyring
    }

    pub fn text_of(&self, policy: &Policy) -> String {
        policy.to_text(&|key| self.account(Address::of_key(*key)).map(|(name, _)| name.clone()))
    }
}

pub fn parent_in(account: &str) -> Result<Option<ObjectId>> {
    let parent = account.trim().strip_prefix(PARENT_PREFIX).map(str::parse).transpose();
    parent.map_err(|error| usage(format!("`{PARENT_PREFIX}` takes an object id: {error}")))
}
