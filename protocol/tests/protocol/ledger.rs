use crate::fixture::*;
use cuttlefish_protocol::{
    execution::{Action, Execution},
    *,
};
use std::collections::BTreeMap;

pub const BUDGET: Amount = Amount(2_000);
pub const GAS: Argument = Argument::Input(0);
pub const FIRST: Argument = Argument::Input(1);
pub const SECOND: Argument = Argument::Input(2);

/// Objects, and execution on them with nobody asked for authority. Every step checks that no money is made or lost.
pub struct Ledger {
    pub objects: BTreeMap<ObjectId, Object>,
    /// Genesis coins; the first pays every fee.
    pub coins: Vec<ObjectId>,
    state: StateAccumulator,
}

impl Ledger {
    pub fn new() -> Self {
        let objects: Vec<_> = genesis().objects().collect();
        let mut state = StateAccumulator::empty(Amount::ZERO);
        objects.iter().for_each(|object| state.add_object(object));
        let coins = objects.iter().filter(|object| object.coin().is_some()).map(|object| object.id).collect();
        Self { objects: objects.into_iter().map(|object| (object.id, object)).collect(), coins, state }
    }

    pub fn transaction(&self, inputs: &[ObjectId], commands: Vec<Command>, budget: Amount) -> Transaction {
        let inputs = [self.coins[0]].iter().chain(inputs).map(|id| Input::naming(&self.objects[id])).collect();
        Transaction::new(TransactionData { inputs, budget, commands, ..data_spending(&[]) }).unwrap()
    }

    pub fn run(&mut self, inputs: &[ObjectId], commands: impl Into<Vec<Command>>) -> Effects {
        self.apply(Action::User(self.transaction(inputs, commands.into(), BUDGET))).effects
    }

    pub fn succeed(&mut self, inputs: &[ObjectId], commands: impl Into<Vec<Command>>) -> Effects {
        let effects = self.run(inputs, commands);
        assert_eq!(effects.status, Status::Success);
        effects
    }

    pub fn create(&mut self, inputs: &[ObjectId], commands: impl Into<Vec<Command>>) -> ObjectId {
        self.succeed(inputs, commands).created().next().unwrap().0.id
    }

    pub fn abort(&mut self, inputs: &[ObjectId], commands: impl Into<Vec<Command>>) -> Abort {
        match self.run(inputs, commands).status {
            Status::Aborted { cause, .. } => cause,
            Status::Success => panic!("it did not abort"),
        }
    }

    pub fn apply(&mut self, action: Action) -> Execution {
        let execution = action.execute(|input| self.objects.get(&input.id()).cloned()).unwrap();
        if execution.effects.status != Status::Success {
            assert_eq!((execution.written.len(), execution.effects.events.len()), (execution.consumed.len(), 0));
            for (before, after) in execution.consumed.iter().zip(&execution.written) {
                assert!(
                    before.owner == after.owner && (before.contents == after.contents || before.id == self.coins[0])
                );
            }
        }
        for consumed in &execution.consumed {
            assert_eq!(self.objects.remove(&consumed.id).as_ref(), Some(consumed));
        }
        for written in &execution.written {
            assert_eq!(self.objects.insert(written.id, written.clone()), None);
        }
        self.state.apply(&execution);
        self.check_money();
        execution
    }

    pub fn balance(&self, coin: ObjectId) -> u64 {
        self.objects[&coin].coin().unwrap().0
    }

    pub fn regulated(&self, coin: ObjectId) -> RegulatedCoin {
        let Contents::RegulatedCoin(coin) = self.objects[&coin].contents else { panic!("not a regulated coin") };
        coin
    }

    /// Whether the running commitment is that of the objects there are now.
    pub fn state_matches(&self) -> bool {
        let mut fresh = StateAccumulator::empty(self.state.summary().fees);
        self.objects.values().for_each(|object| fresh.add_object(object));
        fresh == self.state
    }

    fn check_money(&self) {
        let native: u64 = self.objects.values().filter_map(|object| object.coin()).map(|coin| coin.0).sum();
        assert_eq!(Some(Amount(native + self.state.summary().fees.0)), genesis().supply());
        let mut unaccounted: BTreeMap<ObjectId, i128> = BTreeMap::new();
        for object in self.objects.values() {
            match &object.contents {
                Contents::Capability(currency) => {
                    *unaccounted.entry(object.id).or_default() += i128::from(currency.supply.0)
                }
                Contents::RegulatedCoin(coin) => {
                    assert_eq!(object.owner, coin.owner(), "a coin shed its issuer's clause");
                    *unaccounted.entry(coin.currency).or_default() -= i128::from(coin.amount.0);
                }
                _ => {}
            }
        }
        assert!(unaccounted.values().all(|amount| *amount == 0), "{unaccounted:?}");
    }
}

pub fn split(coin: Argument, amount: u64) -> Command {
    Command::Split { coin, amount: Amount(amount) }
}

pub fn transfer(object: Argument, to: u8) -> Command {
    Command::Transfer { object, to: account(to) }
}

pub fn emit(emitter: Argument) -> Command {
    Command::Emit { emitter, topic: "paid".into(), payload: "7".into() }
}

pub fn new_data(size: usize) -> Command {
    Command::CreateData { owner: account(1), data: vec![0; size].into() }
}

pub fn new_currency() -> Command {
    Command::CreateCurrency { issuer: account(4), name: "shell".into() }
}

pub fn mint(capability: Argument, amount: u64) -> Command {
    Command::Mint { capability, amount: Amount(amount), to: account(1) }
}
