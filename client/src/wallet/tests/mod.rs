//! The wallet's decisions, with no network or a make-believe one. The command line's tests cover the rest, on real validators.

mod folder;
mod formats;
mod journals;
mod ledger;
mod once;
mod planner_model;
mod plans;
mod pools;
mod proposals;
mod witnesses;

use super::{
    Intent, Keyring, Plan, WalletError,
    planner::{Holdings, Terms},
};
use cuttlefish_crypto::{ChainId, Epoch, SecretKey, Timestamp, Verifier};
use cuttlefish_protocol::{
    Address, Amount, Contents, Object, ObjectData, ObjectId, Owner, RegulatedCoin, SignedTransaction, TxDigest,
    Version, WitnessChecker,
    policy::{Circumstances, Policy, Vocabulary},
};

const CHAIN: ChainId = ChainId([7; 32]);
const TERMS: Terms = Terms { chain: CHAIN, last_epoch: Epoch(1) };
const NOW: Timestamp = Timestamp(1_000);

fn key(n: u8) -> SecretKey {
    SecretKey::from_seed([n; 32])
}

fn account(n: u8) -> Address {
    Address::of_key(key(n).public())
}

fn id(n: u8) -> ObjectId {
    ObjectId([n; 32])
}

/// Keys go by their number.
fn policy(text: &str) -> Policy {
    let key_of = |name: &str| Some(key(name.parse().ok()?).public());
    Policy::parse(text, &Vocabulary { key_of: &key_of, chain: Some(CHAIN), now: NOW }).unwrap().with_nonces(&[1; 32])
}

fn keyring(keys: &[u8], policies: &[&Policy]) -> Keyring {
    let mut keyring = Keyring::of(keys.iter().copied().map(key));
    policies.iter().for_each(|policy| keyring.add_policy(policy));
    keyring
}

fn object(n: u8, owner: Owner, contents: Contents) -> Object {
    Object::new(ObjectData { id: id(n), version: Version(1), owner, contents, producer: TxDigest([0; 32]) })
}

fn coin(n: u8, owner: Address, amount: u64) -> Object {
    object(n, Owner::Policy(owner), Contents::Coin(Amount(amount)))
}

fn data(n: u8, owner: Address) -> Object {
    object(n, Owner::Policy(owner), Contents::Data("ticket".into()))
}

/// Of the currency whose capability is object 200.
fn regulated(n: u8, holder: Address, amount: u64, blocked: bool) -> Object {
    let coin = RegulatedCoin { currency: id(200), holder, blocked, amount: Amount(amount) };
    object(n, coin.owner(), Contents::RegulatedCoin(coin))
}

fn plan(intent: &Intent, named: &[Object], owned: &[Object]) -> Result<Plan, WalletError> {
    intent
        .schedule(&Holdings { named: named.to_vec(), owned: owned.to_vec(), ..Holdings::default() }, TERMS)?
        .into_one()
}

/// As a validator would judge it.
fn is_authorized(signed: &SignedTransaction, inputs: &[Object]) -> bool {
    let checker = WitnessChecker { chain: CHAIN, foreign: Vec::new(), verifier: Verifier::new() };
    let verified = checker.transactions(vec![signed.clone()]).remove(0).unwrap();
    let circumstances = Circumstances { chain: CHAIN, now: NOW, event_settled: &|_| false };
    verified.evidence().authorized_among(inputs, &circumstances).len() == inputs.len()
}
