//! Objects in a map. What a transaction may do to them is decided by the same code as in a validator.

use super::{Call, Fixture, Found, Holder, Outcome, Passed, panics};
use anyhow::{Context, Result};
use bytes::Bytes;
use cuttlefish_client::{
    dry_run,
    wallet::{Purse, now},
};
use cuttlefish_crypto::{ChainId, Digest, Epoch, PublicKey, SecretKey, Timestamp};
use cuttlefish_protocol::{
    Abort, Address, Amount, Argument, Command, Contents, EventKey, Input, Object, ObjectData, ObjectId, Owner,
    RegulatedCoin, Status, Transaction, TransactionData, TxDigest, Version,
    execution::Execution,
    policy::{Circumstances, Evidence, Policy, Term, Vocabulary},
};
use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

const CHAIN: ChainId = ChainId([0; 32]);
/// Above the fee of any transaction that keeps to the limits.
const BUDGET: Amount = Amount(100_000);

pub struct Ledger {
    code: Bytes,
    panic_code: Bytes,
    objects: BTreeMap<ObjectId, Object>,
    fixtures: u32,
    keys: BTreeMap<String, PublicKey>,
    /// Those of plain accounts too.
    policies: BTreeMap<Address, Policy>,
    events: BTreeSet<EventKey>,
    now: Timestamp,
}

/// A transaction's commands and inputs, the last of which pays the fee.
#[derive(Clone)]
pub struct Draft {
    pub inputs: Vec<Object>,
    commands: Vec<Command>,
}

impl Ledger {
    pub fn new(code: Bytes, panic_code: Bytes) -> Self {
        let (objects, fixtures, keys, policies, events) = Default::default();
        Self { code, panic_code, objects, fixtures, keys, policies, events, now: now() }
    }

    pub fn account(&mut self, name: String, funds: Amount) -> Address {
        let key = SecretKey::from_seed(Digest::of("sandbox-account", &name).0).public();
        let address = Address::of_key(key);
        if self.keys.insert(name, key).is_none() {
            self.policies.insert(address, Policy::leaf(Term::PublicKey(key)));
            self.create(address, Fixture::Coin(funds));
        }
        address
    }

    pub fn policy(&mut self, text: &str) -> Result<Address> {
        let vocabulary = Vocabulary { key_of: &|name| self.keys.get(name).copied(), chain: Some(CHAIN), now: self.now };
        let policy = Policy::parse(text, &vocabulary)?;
        let address = policy.root();
        self.policies.insert(address, policy);
        Ok(address)
    }

    pub fn advance_time(&mut self, milliseconds: u64) {
        self.now = self.now + Duration::from_millis(milliseconds);
    }

    /// The build has made publication's check, and every call makes it again.
    pub fn publish(&mut self) -> ObjectId {
        self.insert(Owner::Frozen, Contents::Module(self.code.clone()))
    }

    pub fn create(&mut self, holder: Address, what: Fixture) -> ObjectId {
        match what {
            Fixture::Coin(amount) => self.insert(Owner::Policy(holder), Contents::Coin(amount)),
            Fixture::Data(data) => self.insert(Owner::Policy(holder), Contents::Data(data)),
            Fixture::RegulatedCoin { currency, amount } => {
                let coin = RegulatedCoin { currency, holder, blocked: false, amount };
                self.insert(coin.owner(), Contents::RegulatedCoin(coin))
            }
        }
    }

    pub fn find(&self, id: ObjectId) -> Option<Found> {
        let object = self.objects.get(&id)?;
        let holder = match (object.holder(), object.owner) {
            (Some(address), _) => Holder::Address(address),
            (None, Owner::Frozen) => Holder::Frozen,
            (None, _) => Holder::Shared,
        };
        let (type_name, data) = match &object.contents {
            Contents::Typed(typed) => (typed.name.clone(), typed.data.clone()),
            Contents::Data(data) => ("data".into(), data.clone()),
            other => (other.kind().into(), Bytes::new()),
        };
        let balance = Purse::of(object).map_or(object.native_value(), |(_, amount)| amount);
        Some(Found { holder, balance, type_name, data })
    }

    pub fn balance(&self, holder: Address) -> Amount {
        self.coins(holder).filter_map(|coin| coin.coin()).fold(Amount::ZERO, Amount::saturating_add)
    }

    pub fn transfer(&mut self, from: Address, object: ObjectId, to: Address) -> Result<Outcome> {
        let commands = vec![Command::Transfer { object: Argument::Input(0), to }];
        let draft = Draft { inputs: self.inputs(&[object], from)?, commands };
        self.commit(&draft, &[from])
    }

    /// The transaction has the commands and inputs that `cuttlefish call` would give it, and so the same fee.
    pub fn call(&mut self, call: Call) -> Result<Outcome> {
        let (mut named, mut amounts, mut objects) = (vec![call.module], Vec::new(), Vec::new());
        for passed in call.objects {
            match passed {
                Passed::Object(id) => {
                    if !named.contains(&id) {
                        named.push(id);
                    }
                    objects.push(Argument::Input(named.iter().take_while(|other| **other != id).count().try_into()?));
                }
                Passed::NewCoin(amount) => {
                    objects.push(Argument::Created(amounts.len().try_into()?));
                    amounts.push(amount);
                }
            }
        }
        let (gas, new_coins) = (Argument::Input(named.len().try_into()?), u16::try_from(amounts.len())?);
        let mut commands: Vec<_> = amounts.into_iter().map(|amount| Command::Split { coin: gas, amount }).collect();
        let (function, arguments) = (call.function, call.arguments);
        commands.push(Command::Call { module: Argument::Input(0), function, objects, arguments });
        let draft = Draft { inputs: self.inputs(&named, call.caller)?, commands };
        self.commit(&draft.deleting_emptied(new_coins)?, &[vec![call.caller], call.cosigners].concat())
    }

    fn commit(&mut self, draft: &Draft, signers: &[Address]) -> Result<Outcome> {
        if let Some(closed) = self.unauthorized(&draft.inputs, signers) {
            let failure = format!("it is not authorised: its signers do not satisfy the owner of object {closed}");
            return Ok(Outcome { failure: Some(failure), ..Outcome::default() });
        }
        let Execution { effects, consumed, written, .. } = draft.run()?;
        for object in consumed {
            self.objects.remove(&object.id);
        }
        self.objects.extend(written.into_iter().map(|object| (object.id, object)));
        self.events.extend(effects.events.iter().map(|event| event.key()));

        let (failure, code) = match &effects.status {
            Status::Success => (None, None),
            Status::Aborted { cause: cause @ Abort::Contract { code, .. }, .. } => {
                let panic = if *code == panics::CODE { panics::explain(draft, &self.panic_code) } else { None };
                (Some(panic.unwrap_or_else(|| cause.to_string())), Some(*code))
            }
            Status::Aborted { cause, .. } => (Some(cause.to_string()), None),
        };
        let created = effects.created().map(|(object, _)| object.id).collect();
        let events = effects.events.into_iter().map(|event| (event.topic, event.payload)).collect();
        Ok(Outcome { fee: effects.fee, failure, code, created, events })
    }

    fn unauthorized(&self, inputs: &[Object], signers: &[Address]) -> Option<ObjectId> {
        let keys = self.keys.values().copied().filter(|key| signers.contains(&Address::of_key(*key)));
        let regulated = inputs.iter().filter_map(|input| match input.contents {
            Contents::RegulatedCoin(coin) => {
                Some(Policy::regulated(self.policies.get(&coin.holder)?.clone(), coin.currency))
            }
            _ => None,
        });
        let evidence = Evidence::assume(keys, self.policies.values().cloned().chain(regulated), []);
        let circumstances =
            Circumstances { chain: CHAIN, now: self.now, event_settled: &|key| self.events.contains(key) };
        let open = evidence.authorized_among(inputs, &circumstances);
        inputs.iter().find(|input| input.owner.address().is_some() && !open.contains(&input.id)).map(|input| input.id)
    }

    /// The named objects, and then the payer's largest other coin.
    fn inputs(&self, named: &[ObjectId], payer: Address) -> Result<Vec<Object>> {
        let gas = self.coins(payer).filter(|coin| !named.contains(&coin.id)).max_by_key(|coin| coin.coin());
        let gas = gas.context("the caller has no coin for the fee; take callers from `Ledger::account`")?;
        let find = |id: &ObjectId| self.objects.get(id).cloned().with_context(|| format!("there is no object {id}"));
        named.iter().chain([&gas.id]).map(find).collect()
    }

    fn coins(&self, holder: Address) -> impl Iterator<Item = &Object> {
        self.objects.values().filter(move |object| object.owner == Owner::Policy(holder) && object.coin().is_some())
    }

    fn insert(&mut self, owner: Owner, contents: Contents) -> ObjectId {
        let producer = TxDigest(CHAIN.0);
        let id = ObjectId::created_by(&producer, self.fixtures);
        self.fixtures += 1;
        self.objects.insert(id, Object::new(ObjectData { id, version: Version::GENESIS, owner, contents, producer }));
        id
    }
}

impl Draft {
    pub fn run(&self) -> Result<Execution> {
        let transaction = Transaction::new(TransactionData {
            chain: CHAIN,
            inputs: self.inputs.iter().map(Input::naming).collect(),
            gas: self.inputs.len().saturating_sub(1).try_into()?,
            budget: BUDGET,
            last_epoch: Epoch(0),
            nonce: 0,
            commands: self.commands.clone(),
        })?;
        Ok(dry_run(&transaction, &self.inputs)?)
    }

    /// The first `new_coins` objects that it creates are coins for the contract.
    fn deleting_emptied(self, new_coins: u16) -> Result<Self> {
        if new_coins == 0 {
            return Ok(self);
        }
        let (trial, mut tidy) = (self.run()?, self.clone());
        for position in 0..new_coins {
            let id = ObjectId::created_by(&trial.effects.transaction, position.into());
            if trial.written.iter().any(|coin| coin.id == id && coin.coin() == Some(Amount::ZERO)) {
                tidy.commands.push(Command::Delete { object: Argument::Created(position) });
            }
        }
        Ok(if tidy.run()?.effects.status == Status::Success { tidy } else { self })
    }
}
