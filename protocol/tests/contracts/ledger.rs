//! A ledger in a map. After every transaction it checks what no contract may break.

use bytes::Bytes;
use cuttlefish_crypto::{ChainId, Epoch, encoding::encoded_len};
use cuttlefish_protocol::{
    Abort, Address, Amount, Argument, Command, Contents, Effects, Input, Object, ObjectData, ObjectId, Owner, Status,
    Transaction, TransactionData, TxDigest, Typed, Version, execution::Action,
};
use std::collections::BTreeMap;

pub const ALICE: Address = Address([0xa1; 32]);
pub const BOB: Address = Address([0xb0; 32]);
pub const CAROL: Address = Address([0xca; 32]);
pub const GAS: ObjectId = ObjectId([0xff; 32]);
const SUPPLY: u64 = 1_000_000_000;

pub struct Ledger {
    objects: BTreeMap<ObjectId, Object>,
    fees: u64,
    pub budget: u64,
}

impl Ledger {
    pub fn new() -> Self {
        let gas = Object::new(ObjectData {
            id: GAS,
            version: Version::GENESIS,
            owner: Owner::Policy(Address([0x99; 32])),
            contents: Contents::Coin(Amount(SUPPLY)),
            producer: TxDigest([0; 32]),
        });
        Self { objects: [(GAS, gas)].into(), fees: 0, budget: 100_000 }
    }

    /// The inputs are `inputs`, then the gas coin unless it is among them.
    pub fn run(&mut self, inputs: &[ObjectId], commands: Vec<Command>) -> Effects {
        let ids: Vec<_> = inputs.iter().copied().chain((!inputs.contains(&GAS)).then_some(GAS)).collect();
        let data = TransactionData {
            chain: ChainId([0; 32]),
            inputs: ids.iter().map(|id| Input::naming(&self.objects[id])).collect(),
            gas: ids.iter().position(|id| *id == GAS).unwrap() as u16,
            budget: Amount(self.budget),
            last_epoch: Epoch(0),
            nonce: 0,
            commands,
        };
        let action = Action::User(Transaction::new(data).unwrap());
        let execute = || action.execute(|input| self.objects.get(&input.id()).cloned()).unwrap();
        let execution = execute();
        assert_eq!(execution, execute(), "a second run, with the module cached, differs");
        assert!(encoded_len(&execution.entry()) < 1 << 20);
        assert!(execution.effects.fee <= Amount(self.budget));

        for object in &execution.consumed {
            self.objects.remove(&object.id);
        }
        self.objects.extend(execution.written.iter().map(|object| (object.id, object.clone())));
        self.fees += execution.effects.fee.0;
        self.check_money();
        execution.effects
    }

    fn check_money(&self) {
        assert_eq!(self.objects.values().map(|object| object.native_value().0).sum::<u64>() + self.fees, SUPPLY);
        let mut unaccounted = BTreeMap::<ObjectId, i128>::new();
        for object in self.objects.values() {
            match &object.contents {
                Contents::Capability(currency) => {
                    *unaccounted.entry(object.id).or_default() += currency.supply.0 as i128
                }
                Contents::RegulatedCoin(coin) => {
                    assert_eq!(object.owner, coin.owner(), "a regulated coin shed its clause");
                    *unaccounted.entry(coin.currency).or_default() -= coin.amount.0 as i128;
                }
                _ => assert!(object.owner != Owner::Frozen || object.native_value() == Amount::ZERO),
            }
        }
        assert!(unaccounted.values().all(|amount| *amount == 0));
    }

    pub fn publish(&mut self, code: &[u8]) -> ObjectId {
        let [module] = created(&self.run(&[], vec![Command::Publish { code: code.to_vec().into() }]));
        module
    }

    pub fn call(&mut self, module: ObjectId, function: &str, objects: &[ObjectId], arguments: &[Bytes]) -> Effects {
        let positions: Vec<_> = (1..=objects.len() as u16).collect();
        self.run(&[&[module], objects].concat(), vec![call(function, &positions, arguments)])
    }

    pub fn coin(&mut self, owner: Address, amount: u64) -> ObjectId {
        let split = Command::Split { coin: Argument::Input(0), amount: Amount(amount) };
        let [coin] =
            created(&self.run(&[], vec![split, Command::Transfer { object: Argument::Created(0), to: owner }]));
        coin
    }

    pub fn get(&self, id: ObjectId) -> Option<&Object> {
        self.objects.get(&id)
    }

    pub fn owner(&self, id: ObjectId) -> Owner {
        self.objects[&id].owner
    }

    pub fn typed(&self, id: ObjectId) -> &Typed {
        match &self.objects[&id].contents {
            Contents::Typed(typed) => typed,
            other => panic!("{other:?} is not typed"),
        }
    }

    pub fn balance(&self, owner: Address) -> u64 {
        let owned = self.objects.values().filter(|object| object.owner == Owner::Policy(owner));
        owned.filter_map(|object| object.coin()).map(|amount| amount.0).sum()
    }
}

/// Calls the module that is input 0, on the inputs at `objects`.
pub fn call(function: &str, objects: &[u16], arguments: &[Bytes]) -> Command {
    Command::Call {
        module: Argument::Input(0),
        function: function.into(),
        objects: objects.iter().copied().map(Argument::Input).collect(),
        arguments: arguments.to_vec(),
    }
}

#[track_caller]
pub fn created<const N: usize>(effects: &Effects) -> [ObjectId; N] {
    assert_eq!(effects.status, Status::Success);
    effects.created().map(|(reference, _)| reference.id).collect::<Vec<_>>().try_into().unwrap()
}

#[track_caller]
pub fn succeeds(effects: &Effects) {
    assert_eq!(effects.status, Status::Success);
}

/// Also checks that the abort left nothing behind.
#[track_caller]
pub fn cause(effects: &Effects) -> Abort {
    assert!(effects.events.is_empty() && effects.deleted.is_empty() && effects.created().next().is_none());
    match &effects.status {
        Status::Aborted { cause, .. } => cause.clone(),
        Status::Success => panic!("the transaction succeeded"),
    }
}

pub fn number(value: u64) -> Bytes {
    value.to_le_bytes().to_vec().into()
}

pub fn address(address: Address) -> Bytes {
    address.0.to_vec().into()
}
