//! The keys of every run. They are made once, since a BLS key costs as much as a run's worth of hashing.

use cuttlefish_crypto::{Member, SecretKey, Stake, ValidatorKeys};
use cuttlefish_protocol::{
    Address, Witness,
    policy::{Policy, Rule, Term},
};
use std::sync::LazyLock;

/// The largest committee, and one that joins later.
const VALIDATORS: u8 = 8;

pub static CAST: LazyLock<Cast> = LazyLock::new(Cast::new);

pub struct Cast {
    pub validators: Vec<(ValidatorKeys, Member)>,
    pub alice: Account,
    pub bob: Account,
    pub carol: Account,
    /// Has the coins that wait for a time or an event, and issues a currency. No other client touches them.
    pub dave: Account,
    /// Only the wallets spend what it has.
    pub erin: Account,
    /// Two of three keys.
    pub collective: Account,
    /// Two of three keys, of which clients have only one. Nothing that it owns may ever be locked or flagged.
    pub vault: Account,
}

pub struct Account {
    pub address: Address,
    pub keys: Vec<SecretKey>,
    /// What a witness reveals, unless the account is a plain one.
    policy: Option<Policy>,
}

impl Cast {
    fn new() -> Self {
        let validator = |number| {
            let keys = ValidatorKeys::from_seed([number; 32]);
            let member = keys.member(format!("validator-{number}:9000"), Stake(1));
            (keys, member)
        };
        Self {
            validators: (0..VALIDATORS).map(validator).collect(),
            alice: Account::plain(100),
            bob: Account::plain(101),
            carol: Account::plain(102),
            dave: Account::plain(103),
            erin: Account::plain(104),
            collective: Account::two_of_three(110, 2),
            vault: Account::two_of_three(120, 1),
        }
    }

    /// Those that clients can sign for.
    pub fn accounts(&self) -> [&Account; 4] {
        [&self.alice, &self.bob, &self.carol, &self.collective]
    }

    /// Signed by each of these owners that is an account. An object that a parent owns needs no signature.
    pub fn witness(&self, owners: &[Address], digest: [u8; 32]) -> Witness {
        let mut witness = Witness::default();
        let signers =
            self.accounts().into_iter().chain([&self.dave]).filter(|account| owners.contains(&account.address));
        signers.for_each(|account| account.sign(&mut witness, digest));
        witness
    }
}

impl Account {
    fn plain(seed: u8) -> Self {
        let key = SecretKey::from_seed([seed; 32]);
        Self { address: Address::of_key(key.public()), keys: vec![key], policy: None }
    }

    fn two_of_three(seed: u8, keys_held: usize) -> Self {
        let keys = [0, 1, 2].map(|offset| SecretKey::from_seed([seed + offset; 32]));
        let [first, second, third] = keys.each_ref().map(|key| Policy::leaf(Term::PublicKey(key.public())));
        let policy = Policy::branch(Rule::Threshold(2), [first, second, Policy::Hidden(third.root())]);
        Self { address: policy.root(), keys: keys[..keys_held].to_vec(), policy: Some(policy) }
    }

    pub fn sign(&self, witness: &mut Witness, digest: [u8; 32]) {
        self.keys.iter().for_each(|key| witness.sign(key, digest));
        witness.policies.extend(self.policy.clone());
    }

    /// The policy whose root is its address.
    pub fn own_policy(&self) -> Policy {
        self.policy.clone().unwrap_or_else(|| Policy::leaf(Term::PublicKey(self.keys[0].public())))
    }

    pub fn policy(&self) -> Option<&Policy> {
        self.policy.as_ref()
    }
}
