//! Addresses, ids, digests and keys all look alike, and the ledger pays to any 32 bytes. This catches the slips.

use super::{Account, StoreError};
use crate::{Client, Error, HistoryItem};
use cuttlefish_crypto::{KeyFlaw, PublicKey, Roster, SecretKey};
use cuttlefish_protocol::{Address, Argument, Command, Genesis, ObjectId, Owner, execution::Action, wire::Named};
use futures_util::{StreamExt, stream};
use std::{
    collections::{BTreeMap, BTreeSet},
    sync::LazyLock,
};

/// Those of small order, and the one whose secret is all zeros.
static OPEN_KEYS: LazyLock<Vec<PublicKey>> =
    LazyLock::new(|| [PublicKey::of_small_order(), vec![SecretKey::from_seed([0; 32]).public()]].concat());

/// So many of an account's newest transactions are searched for one that it signed.
const SEARCHED_TRANSACTIONS: usize = 32;
const HISTORIES_AT_ONCE: usize = 16;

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
    /// The accounts that genesis funds.
    funded: BTreeSet<Address>,
}

impl Default for Recipients {
    fn default() -> Self {
        let mut refused = BTreeMap::new();
        for key in OPEN_KEYS.iter() {
            refused.insert(Address(key.0), NotAnAddress::Open);
            refused.insert(Address::of_key(*key), NotAnAddress::Open);
        }
        refused.insert(Address(ObjectId::COMMITTEE.0), NotAnAddress::Object);
        Self { refused, derived: BTreeSet::new(), funded: BTreeSet::new() }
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
        self.funded.extend(genesis.allocations.iter().map(|allocation| allocation.owner));
        for foreign in &genesis.foreign {
            self.refused.insert(Address(foreign.chain.0), NotAnAddress::Chain);
            self.refuse_validators(&foreign.committee);
        }
        self
    }

    /// As far as is known without asking validators.
    pub fn refusal(&self, address: Address) -> Option<NotAnAddress> {
        let as_key = Address::of_key(PublicKey(address.0));
        let funded_key = self.funded.contains(&as_key).then_some(NotAnAddress::PublicKey(as_key));
        self.refused.get(&address).copied().or(funded_key)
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
        let (unknown, mut possible_keys) = (Vec::from_iter(unknown), Vec::new());
        for (address, named) in client.names(&unknown).await? {
            let refusal = match named {
                Named::Object => NotAnAddress::Object,
                Named::Transaction => NotAnAddress::Transaction,
                Named::Unlock => NotAnAddress::Unlock,
                Named::Event => NotAnAddress::Event,
                Named::Key => {
                    possible_keys.push(PublicKey(address.0));
                    continue;
                }
            };
            refusals.insert(address, refusal);
        }
        let searches: Vec<_> = possible_keys.into_iter().map(|key| if_it_has_signed(client, key)).collect();
        let signers: Vec<_> = stream::iter(searches).buffered(HISTORIES_AT_ONCE).collect().await;
        for key in signers.into_iter().flatten() {
            refusals.insert(Address(key.0), NotAnAddress::PublicKey(Address::of_key(key)));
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

/// Only a signature shows that some bytes are a key. If holding something did, a stranger could have a true address
/// refused by paying the account that it would have as a key.
async fn if_it_has_signed(client: &Client, key: PublicKey) -> Option<PublicKey> {
    key.check().ok()?;
    let account = Address::of_key(key);
    let page = client.history(account, None, SEARCHED_TRANSACTIONS).await.ok()?;
    page.items.iter().any(|item| paid_the_fee(account, item)).then_some(key)
}

/// The account has the gas coin afterwards, and no command could have given it that.
fn paid_the_fee(account: Address, item: &HistoryItem) -> bool {
    let Action::User(transaction) = &item.action else { return false };
    let gas = Argument::Input(transaction.gas);
    let may_move_gas = |command: &Command| match command {
        Command::Transfer { object, .. } | Command::GiveToParent { object, .. } => *object == gas,
        Command::Call { objects, .. } => objects.contains(&gas),
        _ => false,
    };
    let mut written = item.effects.written.iter();
    written.any(|(coin, owner)| coin.id == transaction.gas_coin().id && *owner == Owner::Policy(account))
        && !transaction.commands.iter().any(may_move_gas)
}

pub(super) fn check_key(key: PublicKey) -> Result<(), StoreError> {
    let checked = if OPEN_KEYS.contains(&key) { Err(KeyFlaw::Open) } else { key.check() };
    checked.map_err(|flaw| StoreError::UnfitKey { key, flaw })
}
