use crate::{
    sandbox::Sandbox,
    wire::{decode, Message, Reply, Request},
    Call, Outcome,
};
use cuttlefish_guest::{Address, Id, Type};
use std::time::Duration;

/// A ledger in memory, on which the contract under test is published. A request that makes no sense fails the test.
pub struct Ledger {
    pub(crate) sandbox: Sandbox,
    contract: Id,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Owner {
    /// An account or a policy. For a regulated coin, its holder.
    Address(Address),
    Shared,
    Frozen,
}

struct Found {
    owner: Owner,
    balance: u64,
    type_name: String,
    data: Vec<u8>,
}

impl Ledger {
    /// What each account starts with.
    pub const FUNDS: u64 = 1_000_000_000;

    #[track_caller]
    #[allow(clippy::new_without_default)]
    pub fn new() -> Self {
        let mut sandbox = Sandbox::start();
        let contract = sandbox.ask(Message::new(Request::Publish)).id();
        Self { sandbox, contract }
    }

    /// The id of the contract under test.
    pub fn contract(&self) -> Id {
        self.contract
    }

    /// Publishes the same code again. That makes another contract, whose objects are counterfeits to this one.
    #[track_caller]
    pub fn publish_copy(&mut self) -> Id {
        self.sandbox.ask(Message::new(Request::Publish)).id()
    }

    /// The account of that name, which gets [`FUNDS`](Self::FUNDS) when it is first named.
    #[track_caller]
    pub fn account(&mut self, name: &str) -> Address {
        self.sandbox.ask(Message::new(Request::Account).bytes(name).u64(Self::FUNDS)).address()
    }

    /// The address of a policy such as `or(key(alice), key(bob))`, whose accounts have been named before.
    #[track_caller]
    pub fn policy(&mut self, text: &str) -> Address {
        self.sandbox.ask(Message::new(Request::Policy).bytes(text)).address()
    }

    /// Moves the clock that policies read, which starts at the present.
    #[track_caller]
    pub fn advance_time(&mut self, by: Duration) {
        self.sandbox.ask(Message::new(Request::AdvanceTime).u64(u64::try_from(by.as_millis()).unwrap_or(u64::MAX)));
    }

    /// A coin out of nothing.
    #[track_caller]
    pub fn coin(&mut self, owner: Address, amount: u64) -> Id {
        self.sandbox.ask(Message::new(Request::Create).address(owner).number(0).u64(amount)).id()
    }

    /// A coin of a regulated currency, for which any id will do.
    #[track_caller]
    pub fn regulated_coin(&mut self, holder: Address, currency: Id, amount: u64) -> Id {
        self.sandbox.ask(Message::new(Request::Create).address(holder).number(1).id(currency).u64(amount)).id()
    }

    /// A plain data object.
    #[track_caller]
    pub fn data(&mut self, owner: Address, data: &[u8]) -> Id {
        self.sandbox.ask(Message::new(Request::Create).address(owner).number(2).bytes(data)).id()
    }

    /// Begins a call that `caller` signs and pays for.
    pub fn call(&mut self, caller: Address, function: &str) -> Call<'_> {
        Call::new(self, caller, function)
    }

    /// Tries to give an object away without asking the contract.
    #[track_caller]
    pub fn transfer(&mut self, from: Address, object: Id, to: Address) -> Outcome {
        Outcome::read(&mut self.sandbox.ask(Message::new(Request::Transfer).address(from).id(object).address(to)))
    }

    /// The sum of an account's native coins.
    #[track_caller]
    pub fn balance(&mut self, account: Address) -> u64 {
        self.sandbox.ask(Message::new(Request::Balance).address(account)).integer()
    }

    #[track_caller]
    pub fn exists(&mut self, object: Id) -> bool {
        self.find(object).is_some()
    }

    /// The data of one of the contract's objects.
    #[track_caller]
    pub fn get<T: Type>(&mut self, object: Id) -> T {
        let found = self.existing(object);
        assert!(found.type_name == T::NAME, "object {object:?} is of type `{}`, not `{}`", found.type_name, T::NAME);
        decode(&found.data)
    }

    /// The bytes of a contract's object, or of a data object.
    #[track_caller]
    pub fn bytes(&mut self, object: Id) -> Vec<u8> {
        self.existing(object).data
    }

    #[track_caller]
    pub fn owner(&mut self, object: Id) -> Owner {
        self.existing(object).owner
    }

    /// The money in a coin, or in one of the contract's objects.
    #[track_caller]
    pub fn held_by(&mut self, object: Id) -> u64 {
        self.existing(object).balance
    }

    #[track_caller]
    fn existing(&mut self, object: Id) -> Found {
        match self.find(object) {
            Some(found) => found,
            None => panic!("there is no object {object:?}"),
        }
    }

    #[track_caller]
    fn find(&mut self, object: Id) -> Option<Found> {
        self.sandbox.ask(Message::new(Request::Object).id(object)).option(Found::read)
    }
}

impl Found {
    fn read(reply: &mut Reply) -> Self {
        let owner = match reply.number() {
            0 => Owner::Address(reply.address()),
            1 => Owner::Shared,
            _ => Owner::Frozen,
        };
        Self { owner, balance: reply.integer(), type_name: reply.text(), data: reply.bytes() }
    }
}
