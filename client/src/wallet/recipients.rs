//! Addresses, ids, digests and keys all look alike, and the ledger pays to any 32 bytes. This catches the slips.

use super::{Account, StoreError};
use crate::{Client, Error};
use cuttlefish_crypto::{KeyFlaw, PublicKey, Roster, SecretKey};
use cuttlefish_protocol::{Address, Genesis, ObjectId, wire::Named};
use std::{
    collections::{BTreeMap, BTreeSet},
    sync::LazyLock,
};

/// Those of small order, and the one whose secret is all zeros.
static OPEN_KEYS: LazyLock<Vec<PublicKey>> =
    LazyLock::new(|| [PublicKey::of_small_order(), vec![SecretKey::from_seed([0; 32]).public()]].concat());

/// What some 32 bytes are known to be, where an address was wanted. Whatever is sent there is lost.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum NotAnAddress {
    #[error("it is an object's id, not an address")]
    Object,
    #[error("it is a transaction's digest, not an address")]
    Transaction,
    #[error("it is an unlock's digest, not an address")]
    Unlock,
    #[error("it is an event's key, not an address")]
    Event,
    #[error("it is a chain id, not an address")]
    Chain,
    /// With the address of that key.
    #[error("it is a public key, not an address; that key's address is {0}")]
    PublicKey(Address),
    #[error("it is a validator's key, not an address")]
    Validator,
    /// Do not show or send the bytes.
    #[error("it is a secret key, not an address")]
    SecretKey,
    #[error("it has a key for which anybody can sign")]
    Open,
}

/// Checks addresses that somebody has entered, against a wallet's accounts and a network.
#[derive(Clone)]
pub struct Recipients {
    refused: BTreeMap<Address, NotAnAddress>,
    /// Worked out from a key or a policy, so there is no need to ask validators.
    derived: BTreeSet<Address>,
}

impl Default for Recipients {
    fn default() -> Self {
        let mut refused = BTreeMap::new();
        for key in OPEN_KEYS.iter() {
            refused.insert(Address(key.0), NotAnAddress::Open);
            refused.insert(Address::of_key(*key), NotAnAddress::Open);
        }
        refused.insert(Address(ObjectId::COMMITTEE.0), NotAnAddress::Object);
        Self { refused, derived: BTreeSet::new() }
    }
}

impl Recipients {
    pub fn with_accounts<'a>(mut self, accounts: impl IntoIterator<Item = &'a Account>) -> Self {
        for account in accounts {
            for key in account.keys() {
                self.refused.entry(Address(key.0)).or_insert(NotAnAddress::PublicKey(Address::of_key(key)));
                if OPEN_KEYS.contains(&key) {
                    self.refused.insert(account.address(), NotAnAddress::Open);
                }
            }
            if let Account::Key(key) = account {
                self.refused.insert(Address(key.seed()), NotAnAddress::SecretKey);
            }
            self.derived.insert(account.address());
        }
        self
    }

    pub fn with_genesis(mut self, genesis: &Genesis) -> Self {
        self.refused.insert(Address(genesis.chain().0), NotAnAddress::Chain);
        self.refuse_validators(&genesis.committee);
        for foreign in &genesis.foreign {
            self.refused.insert(Address(foreign.chain.0), NotAnAddress::Chain);
            self.refuse_validators(&foreign.committee);
        }
        self
    }

    /// As far as is known without asking validators.
    pub fn refusal(&self, address: Address) -> Option<NotAnAddress> {
        self.refused.get(&address).copied()
    }

    /// Those of `addresses` that must not be paid. It asks validators about many at once, and believes no single one.
    pub async fn refusals(
        &self,
        client: &Client,
        addresses: impl IntoIterator<Item = Address>,
    ) -> Result<BTreeMap<Address, NotAnAddress>, Error> {
        let (mut refusals, mut unknown) = (BTreeMap::new(), BTreeSet::new());
        for address in addresses {
            match self.refusal(address) {
                Some(refusal) => _ = refusals.insert(address, refusal),
                None if self.derived.contains(&address) => {}
                None => _ = unknown.insert(address),
            }
        }
        let unknown = Vec::from_iter(unknown);
        for (address, named) in client.names(&unknown).await? {
            let key = PublicKey(address.0);
            let refusal = match named {
                Named::Object => NotAnAddress::Object,
                Named::Transaction => NotAnAddress::Transaction,
                Named::Unlock => NotAnAddress::Unlock,
                Named::Event => NotAnAddress::Event,
                Named::Key if key.check().is_ok() => NotAnAddress::PublicKey(Address::of_key(key)),
                Named::Key => continue,
            };
            refusals.insert(address, refusal);
        }
        let committee = client.committee();
        for address in unknown.into_iter().filter(|address| committee.index_of(&PublicKey(address.0)).is_some()) {
            refusals.insert(address, NotAnAddress::Validator);
        }
        Ok(refusals)
    }

    fn refuse_validators(&mut self, roster: &Roster) {
        self.refused.extend(roster.members().iter().map(|member| (Address(member.key.0), NotAnAddress::Validator)));
    }
}

pub(super) fn check_key(key: PublicKey) -> Result<(), StoreError> {
    let checked = if OPEN_KEYS.contains(&key) { Err(KeyFlaw::Open) } else { key.check() };
    checked.map_err(|flaw| StoreError::UnfitKey { key, flaw })
}
