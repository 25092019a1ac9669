//! Between the names that people type and the addresses that the ledger knows.

use crate::{context::Context, error::usage};
use anyhow::Result;
use cuttlefish_client::wallet::{Account, Keyring, StoreError, Wallet};
use cuttlefish_crypto::PublicKey;
use cuttlefish_protocol::{Address, ObjectId, policy::Policy};
use std::collections::BTreeMap;

/// `parent:ID` is the account of the objects that belong to object ID.
const PARENT_PREFIX: &str = "parent:";

#[derive(Default)]
pub struct Book {
    pub accounts: BTreeMap<String, Account>,
}

impl Book {
    /// A folder with no wallet has no names, and is left without one.
    pub fn open(context: &Context) -> Result<Self> {
        match Wallet::open(context.wallet_folder()) {
            Err(StoreError::NoWallet(_)) => Ok(Self::default()),
            wallet => Ok(Self { accounts: wallet?.accounts()? }),
        }
    }

    pub fn address(&self, text: &str) -> Result<Address> {
        if let Some(parent) = parent_in(text)? {
            return Ok(Address::of_parent(parent));
        }
        let named = self.accounts.get(&text.trim().to_ascii_lowercase()).map(Account::address);
        Ok(named.or_else(|| text.parse().ok()).ok_or_else(|| StoreError::UnknownAccount(text.to_owned()))?)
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
