use super::{
    Account, StoreError, Wallet, WalletError,
    authority::{Authority, Means},
};
use cuttlefish_crypto::{PublicKey, SecretKey, Timestamp};
use cuttlefish_protocol::{
    Address, EventProof, Object, SignedTransaction, Transaction, Witness,
    policy::{Policy, Term},
};
use std::collections::{BTreeMap, BTreeSet};

/// The keys, policies and proofs that one party acts with, in memory.
#[derive(Debug, Clone, Default)]
pub struct Keyring {
    pub(super) keys: BTreeMap<PublicKey, SecretKey>,
    pub(super) means: Means,
}

impl Keyring {
    pub fn of(keys: impl IntoIterator<Item = SecretKey>) -> Self {
        let mut keyring = Self::default();
        keys.into_iter().for_each(|key| keyring.add_key(key));
        keyring
    }

    pub fn add_key(&mut self, key: SecretKey) {
        self.means.add_signer(key.public());
        self.keys.insert(key.public(), key);
    }

    pub fn add_policy(&mut self, policy: &Policy) {
        self.means.add_policy(policy);
    }

    /// For an event of another network.
    pub fn add_proof(&mut self, proof: EventProof) {
        self.means.add_event(proof.chain, proof.event, Some(proof));
    }

    /// Signs with the fewest keys, and reveals the least, that authorise every owned object among `inputs`.
    pub fn sign(
        &self,
        transaction: Transaction,
        inputs: &[Object],
        now: Timestamp,
    ) -> Result<SignedTransaction, WalletError> {
        let authority = self.means.authority(inputs, None, now);
        require_open(&authority)?;
        Ok(SignedTransaction { witness: self.witness(&authority, transaction.digest().0), transaction })
    }

    pub(super) fn witness(&self, authority: &Authority, digest: [u8; 32]) -> Witness {
        let mut witness = self.means.unsigned_witness(authority);
        authority.signers().filter_map(|signer| self.keys.get(&signer)).for_each(|key| witness.sign(key, digest));
        witness
    }
}

pub(super) fn require_open(authority: &Authority) -> Result<(), WalletError> {
    authority.closed.first().map_or(Ok(()), |object| Err(WalletError::Unauthorized(object.clone())))
}

impl Wallet {
    /// Every policy of the wallet, and the keys of `signers` alone. A policy stands for all its keys that are here.
    pub fn keyring(&self, signers: &[Address]) -> Result<Keyring, StoreError> {
        let accounts = self.inventory()?.accounts;
        let (mut keyring, mut wanted) = (Keyring::default(), BTreeSet::from_iter(signers.iter().copied()));
        for account in accounts.values() {
            let Account::Policy(policy) = account else { continue };
            keyring.add_policy(policy);
            for term in policy.terms().into_iter().filter(|_| signers.contains(&policy.root())) {
                if let Term::PublicKey(key) = term {
                    wanted.insert(Address::of_key(*key));
                }
            }
        }
        for account in accounts.into_values().filter(|account| wanted.contains(&account.address())) {
            if let Account::Key(key) = account {
                keyring.add_key(key);
            }
        }
        Ok(keyring)
    }
}
