//! The keys of the accounts that a genesis names.

use crate::error::{Result, usage};
use cuttlefish_client::wallet::{Account, StoreError, Wallet};
use cuttlefish_crypto::{Digest, SecretKey};
use cuttlefish_protocol::Address;

/// Scripts hold the addresses that this gives, so it never changes.
pub fn seeded(seed: &str, name: &str) -> Account {
    Account::Key(SecretKey::from_seed(Digest::of("testnet-account", &(seed, name)).0))
}

/// The address of `name`, which gets a key if it is new. A seed gives the same key each time, and replaces none.
pub fn ensure(wallet: &Wallet, seed: Option<&str>, name: &str) -> Result<Address> {
    let Some(seed) = seed else { return Ok(wallet.ensure_account(name)?) };
    let account = seeded(seed, name);
    match wallet.add(name, &account) {
        Err(StoreError::NameTaken(_)) if wallet.address(name)? == account.address() => Ok(account.address()),
        Err(StoreError::NameTaken(_)) => Err(usage(format!(
            "--seed: the wallet already has another {name}; leave the seed out, or use another wallet"
        ))),
        added => Ok(added?),
    }
}
