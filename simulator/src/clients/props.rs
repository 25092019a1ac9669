//! The objects of a run, and the transactions and unlocks that their owners really authorise.

use super::contracts::Contracts;
use crate::{cast::CAST, dice::Dice, environment::Environment, ordeal::HOARD_COIN};
use cuttlefish_client::{TransactionBuilder, dry_run};
use cuttlefish_crypto::{ChainId, Epoch};
use cuttlefish_protocol::{
    Address, Amount, Genesis, Invalid, Object, ObjectId, SignedTransaction, SignedUnlock, Transaction, UnlockRequest,
    UnlockRequestData,
    rules::{Rules, signal},
};

/// Covers any fee here. A random part on top makes each transaction distinct.
const BUDGET: u64 = 10_000;

/// How an unlock is authorised for the keys that the owner of its gas coin does not own.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Authority {
    Owner,
    CoSigner,
    Timeout,
}

pub struct Props {
    pub chain: ChainId,
    /// Never deleted, so that each can pay for anything.
    pub coins: [ObjectId; 3],
    pub vault: Object,
    pub daves_coin: Object,
    /// Creates the rest. Clients do not wait for it before they name them.
    pub set_up: Transaction,
    /// Small coins, until they are merged away.
    crumbs: [ObjectId; 2],
    /// Owned by the first coin.
    child: ObjectId,
    shared: Object,
    frozen: Object,
    /// The jar is owned by the second coin.
    contracts: Contracts,
    committee: Object,
    governance_gas: Object,
}

impl Props {
    pub fn new(genesis: &Genesis) -> Self {
        let is_a_prop = |it: &Object| it.coin() != Some(HOARD_COIN) && it.holder() != Some(CAST.erin.address);
        let (chain, objects) = (genesis.chain(), Vec::from_iter(genesis.objects().filter(is_a_prop)));
        let [committee, first, second, third, set_up_gas, governance_gas, vault, daves_coin] =
            objects.try_into().expect("every scenario's genesis has these objects");

        let mut builder = TransactionBuilder::new(chain, &set_up_gas);
        let counter = builder.create_counter(CAST.carol.address);
        let data = builder.create_data(CAST.carol.address, &b"read me"[..]);
        let child = builder.create_counter(CAST.carol.address);
        builder.share(counter).freeze(data).give_to_parent(child, first.id);
        builder.pay(builder.gas(), Amount(5), CAST.alice.address);
        builder.pay(builder.gas(), Amount(5), CAST.bob.address);
        Contracts::set_up(&mut builder, Address::of_parent(second.id), CAST.carol.address);
        let set_up = well_formed(builder.budget(Amount(BUDGET)).build());
        let mut created = dry_run(&set_up, &[set_up_gas]).map(|run| run.written).unwrap_or_default();
        let contracts = Contracts::new(created.split_off(6));
        let [_, shared, frozen, child, crumb, other_crumb] =
            created.try_into().expect("the set-up creates these objects");

        let (coins, crumbs) = ([first.id, second.id, third.id], [crumb.id, other_crumb.id]);
        Self {
            chain,
            coins,
            vault,
            daves_coin,
            set_up,
            crumbs,
            child: child.id,
            shared,
            frozen,
            contracts,
            committee,
            governance_gas,
        }
    }

    /// One or two of the contested coins.
    pub fn some_coins(&self, dice: &mut Dice) -> Vec<ObjectId> {
        dice.shuffled(self.coins).into_iter().take(dice.range(1..=2)).collect()
    }

    /// Inputs for a transaction. The first is a coin, and a child comes only with its parent.
    pub fn some_inputs(&self, dice: &mut Dice) -> Vec<ObjectId> {
        let mut ids = self.some_coins(dice);
        ids.extend(dice.subset(8, self.crumbs));
        ids.extend((ids.contains(&self.coins[0]) && dice.percent(20)).then_some(self.child));
        ids.extend((ids.contains(&self.coins[1]) && dice.percent(25)).then_some(self.contracts.jar));
        ids
    }

    /// Does something at random with these objects, of which the first pays.
    pub fn transaction(&self, objects: &[Object], dice: &mut Dice) -> Transaction {
        let mut builder = TransactionBuilder::new(self.chain, &objects[0]);
        let (gas, someone) = (builder.gas(), dice.one_of(CAST.accounts()).address);
        for object in &objects[1..] {
            let input = builder.input(object);
            match object.id {
                id if id == self.child => builder.increment(input),
                id if id == self.contracts.jar => self.contracts.deposit_or_withdraw(&mut builder, input, dice),
                id if self.crumbs.contains(&id) => builder.merge(gas, input),
                _ => builder.transfer(input, dice.one_of(CAST.accounts()).address),
            };
        }
        match dice.range(0..11) {
            0 | 1 => {
                let counter = builder.input(&self.shared);
                builder.increment(counter);
            }
            2 => _ = builder.input(&self.frozen),
            3 => _ = builder.emit(gas, "paid", vec![dice.range(0..2)]),
            4 => _ = builder.pay(gas, Amount(u64::MAX), someone),
            5 | 6 => _ = builder.pay(gas, Amount(1), someone),
            7 => self.contracts.bid(&mut builder, someone, dice),
            _ => _ = builder.transfer(gas, someone),
        }
        well_formed(builder.budget(Amount(BUDGET + dice.range(0..100_000))).build())
    }

    pub fn governance(&self, env: &mut Environment) -> SignedTransaction {
        let mut builder = TransactionBuilder::new(self.chain, &self.governance_gas);
        let committee = builder.input(&self.committee);
        if let Some(roster) = env.scenario.successor.clone() {
            builder.set_committee(committee, roster);
        }
        if env.scenario.upgrades {
            for event in Rules::ALL[1..].iter().map(|rules| signal(rules.number)) {
                builder.emit(committee, event.topic, event.payload);
            }
        }
        let transaction = well_formed(builder.budget(Amount(BUDGET)).build());
        sign(transaction, &owners(builder.objects()), env)
    }

    pub fn signed_transaction(&self, objects: &[Object], env: &mut Environment) -> SignedTransaction {
        sign(self.transaction(objects, &mut env.dice), &owners(objects), env)
    }

    /// The first key pays. It fails only if the replacement spends something that is not a key.
    pub fn unlock(
        &self,
        keys: &[Object],
        epoch: Epoch,
        authority: Authority,
        replacement: Option<SignedTransaction>,
        env: &mut Environment,
    ) -> Result<SignedUnlock, Invalid> {
        let (replacement, replacement_witness) = replacement.map(|signed| (signed.transaction, signed.witness)).unzip();
        let (chain, gas, refs) = (self.chain, keys[0].reference(), keys.iter().map(Object::reference).collect());
        let request = UnlockRequest::new(UnlockRequestData { chain, epoch, keys: refs, gas, replacement })?;

        let foreign: Vec<_> = keys.iter().filter(|key| key.owner != keys[0].owner).cloned().collect();
        let (signers, attached, by_timeout) = match authority {
            Authority::CoSigner if !foreign.is_empty() => (&keys[..1], Some(keys), &[][..]),
            Authority::Timeout if !foreign.is_empty() => (&keys[..1], Some(&foreign[..]), &foreign[..]),
            _ => (keys, None, &[][..]),
        };
        env.monitor.authority.allow_unlock(&request, by_timeout.iter().map(Object::reference).collect());
        Ok(SignedUnlock {
            witness: CAST.witness(&owners(signers), request.digest().0),
            request,
            replacement_witness: replacement_witness.unwrap_or_default(),
            attached: attached.map(|inputs| self.signed_transaction(inputs, env)).into_iter().collect(),
        })
    }
}

pub fn owners(objects: &[Object]) -> Vec<Address> {
    objects.iter().filter_map(|object| object.owner.address()).collect()
}

/// Also tells the monitor that the transaction is authorised.
pub fn sign(transaction: Transaction, owners: &[Address], env: &mut Environment) -> SignedTransaction {
    let now = env.now();
    env.monitor.authority.allow_transaction(&transaction, now);
    SignedTransaction { witness: CAST.witness(owners, transaction.digest().0), transaction }
}

pub fn well_formed<T>(built: Result<T, Invalid>) -> T {
    built.expect("the workload builds well-formed messages")
}
