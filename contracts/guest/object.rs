use crate::{encoding, host, require, Address, Encode, Error, Id};
use core::{marker::PhantomData, ops::Deref};

const MAX_NAME_BYTES: usize = 64;

#[derive(Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Kind {
    Coin,
    RegulatedCoin,
    /// Created by this module.
    OwnType,
    /// Created by another module.
    ForeignType,
    Data,
    Counter,
    Other,
}

/// Any object that was passed to this call, or that it created.
#[derive(Clone, Copy)]
pub struct Object(u32);

impl Object {
    /// How many were passed, and have been created since.
    pub fn count() -> u32 {
        host::object_count()
    }

    pub fn passed(position: u32) -> Self {
        Self(position)
    }

    /// An empty object of this module. Unless the call gives it an owner, a later command must.
    pub fn create(type_name: &str, transferable: bool) -> Self {
        Self(host::create(type_name, transferable))
    }

    pub fn id(self) -> Id {
        let mut bytes = [0; 32];
        host::id(self.0, &mut bytes);
        Id { bytes }
    }

    pub fn kind(self) -> Kind {
        match host::kind(self.0) {
            1 => Kind::Coin,
            2 => Kind::RegulatedCoin,
            3 => Kind::OwnType,
            4 => Kind::ForeignType,
            5 => Kind::Data,
            6 => Kind::Counter,
            _ => Kind::Other,
        }
    }

    /// A typed object's module, or a regulated coin's currency.
    pub fn origin(self) -> Id {
        let mut bytes = [0; 32];
        host::origin(self.0, &mut bytes);
        Id { bytes }
    }

    /// Any module can use any name, so check [`kind`](Self::kind) or [`origin`](Self::origin) too.
    pub fn has_type_name(self, name: &str) -> bool {
        let mut buffer = [0; MAX_NAME_BYTES];
        let length = host::type_name(self.0, &mut buffer);
        buffer.get(..length) == Some(name.as_bytes())
    }

    /// Copies as much of its data as fits, and returns the whole length.
    pub fn read(self, out: &mut [u8]) -> usize {
        host::read(self.0, out)
    }

    pub fn write(self, data: &[u8]) {
        host::write(self.0, data);
    }

    /// Once this call returns, the rest of the transaction cannot use it.
    pub fn give(self, to: Address) {
        host::give(self.0, &to.bytes);
    }

    /// Lets anyone pass it to a call, for good.
    pub fn share(self) {
        host::share(self.0);
    }

    /// Lets anyone read it and nobody change it, for good. It must hold no money.
    pub fn freeze(self) {
        host::freeze(self.0);
    }

    /// It must hold no money, and must not be shared.
    pub fn delete(self) {
        host::delete(self.0);
    }

    /// In a regulated coin's own currency, and otherwise in the native one.
    pub fn balance(self) -> u64 {
        host::balance(self.0)
    }

    /// Each side is a coin or an object of this module, and both hold the same currency.
    pub fn move_money(self, to: &Object, amount: u64) {
        host::move_money(self.0, to.0, amount);
    }

    /// Turns part of its balance into a new coin.
    pub fn pay(self, amount: u64, to: Address) {
        host::pay(self.0, amount, &to.bytes);
    }
}

/// An object that is known to be a coin of the native currency.
pub struct Coin(Object);

impl Coin {
    pub fn passed(position: u32) -> Self {
        let object = Object::passed(position);
        require(object.kind() == Kind::Coin, Error::WRONG_OBJECT);
        Self(object)
    }
}

impl Deref for Coin {
    type Target = Object;

    fn deref(&self) -> &Object {
        &self.0
    }
}

/// The data of one of this module's types. [`objects!`](crate::objects) implements it.
pub trait Type: Encode {
    const NAME: &'static str;
    /// Whether an owner may give such an object away without asking this module.
    const TRANSFERABLE: bool;
}

/// An object that is known to be this module's `T`.
pub struct Typed<T>(Object, PhantomData<T>);

impl<T: Type> Typed<T> {
    pub fn passed(position: u32) -> Self {
        let object = Object::passed(position);
        require(object.kind() == Kind::OwnType && object.has_type_name(T::NAME), Error::WRONG_OBJECT);
        Self(object, PhantomData)
    }

    /// Unless the call gives it an owner, a later command must.
    pub fn create(value: &T) -> Self {
        let created = Self(Object::create(T::NAME, T::TRANSFERABLE), PhantomData);
        created.set(value);
        created
    }

    pub fn get(&self) -> T {
        encoding::decode_from(|buffer| self.0.read(buffer))
    }

    pub fn set(&self, value: &T) {
        encoding::encode_into(value, |bytes| self.0.write(bytes));
    }
}

impl<T> Deref for Typed<T> {
    type Target = Object;

    fn deref(&self) -> &Object {
        &self.0
    }
}
