//! What a contract may do to objects and money. Nothing here shows an owner or a version, so nothing shows the path.

use super::Trap;
use crate::{
    Abort, Address, Amount, Argument, Contents, Event, ObjectData, ObjectId, Owner, RegulatedCoin, Typed,
    execution::{
        commands::{self, check_usable, owned, usable},
        workspace::Workspace,
    },
    limits::MAX_OBJECT_BYTES,
};
use bytes::Bytes;
use std::collections::BTreeSet;

/// A position among the objects passed to a call, followed by those that it created.
pub(super) type Handle = u32;

/// What an object is, as the contract is told.
#[derive(Clone, Copy)]
pub(super) enum Kind {
    Other = 0,
    Coin = 1,
    RegulatedCoin = 2,
    OwnType = 3,
    ForeignType = 4,
    Data = 5,
    Counter = 6,
}

/// The world of one call.
pub(super) struct Host<'a, 'w> {
    space: &'a mut Workspace<'w>,
    module: ObjectId,
    objects: Vec<Argument>,
    arguments: &'a [Bytes],
    given_away: BTreeSet<ObjectId>,
}

impl<'a, 'w> Host<'a, 'w> {
    pub fn new(
        space: &'a mut Workspace<'w>,
        module: ObjectId,
        objects: &[Argument],
        arguments: &'a [Bytes],
    ) -> Result<Self, Abort> {
        let mut passed = BTreeSet::new();
        for argument in objects {
            let id = check_usable(space, *argument)?.id;
            // A contract that takes two objects may count on their being two.
            if !passed.insert(id) {
                return Err(Abort::PassedTwice(id));
            }
        }
        Ok(Self { space, module, objects: objects.to_vec(), arguments, given_away: BTreeSet::new() })
    }

    pub fn finish(self) {
        self.space.given_away.extend(self.given_away);
    }

    pub fn argument_count(&self) -> u32 {
        self.arguments.len() as u32
    }

    pub fn argument(&self, position: u32) -> Result<Bytes, Abort> {
        Ok(self.arguments.get(position as usize).ok_or(Trap::NoSuchArgument(position))?.clone())
    }

    pub fn object_count(&self) -> u32 {
        self.objects.len() as u32
    }

    pub fn id(&self, handle: Handle) -> Result<ObjectId, Abort> {
        Ok(self.object(handle)?.id)
    }

    pub fn kind(&self, handle: Handle) -> Result<Kind, Abort> {
        Ok(match &self.object(handle)?.contents {
            Contents::Coin(_) => Kind::Coin,
            Contents::RegulatedCoin(_) => Kind::RegulatedCoin,
            Contents::Typed(typed) if typed.module == self.module => Kind::OwnType,
            Contents::Typed(_) => Kind::ForeignType,
            Contents::Data(_) => Kind::Data,
            Contents::Counter(_) => Kind::Counter,
            Contents::Capability(_) | Contents::Committee(_) | Contents::Module(_) => Kind::Other,
        })
    }

    /// A typed object's module, or a regulated coin's currency.
    pub fn origin(&self, handle: Handle) -> Result<ObjectId, Abort> {
        let object = self.object(handle)?;
        match &object.contents {
            Contents::Typed(typed) => Ok(typed.module),
            Contents::RegulatedCoin(coin) => Ok(coin.currency),
            _ => Err(Abort::WrongKind(object.id)),
        }
    }

    pub fn type_name(&self, handle: Handle) -> Result<String, Abort> {
        let object = self.object(handle)?;
        match &object.contents {
            Contents::Typed(typed) => Ok(typed.name.clone()),
            _ => Err(Abort::WrongKind(object.id)),
        }
    }

    pub fn read(&self, handle: Handle) -> Result<Bytes, Abort> {
        let object = self.object(handle)?;
        match &object.contents {
            Contents::Typed(Typed { data, .. }) | Contents::Data(data) => Ok(data.clone()),
            Contents::Counter(count) => Ok(Bytes::copy_from_slice(&count.to_le_bytes())),
            _ => Err(Abort::WrongKind(object.id)),
        }
    }

    pub fn balance(&self, handle: Handle) -> Result<Amount, Abort> {
        let object = self.object(handle)?;
        Ok(if let Contents::RegulatedCoin(coin) = object.contents { coin.amount } else { object.native_value() })
    }

    pub fn create(&mut self, name: String, transferable: bool) -> Result<Handle, Abort> {
        let typed = Typed { module: self.module, name, transferable, balance: Amount::ZERO, data: Bytes::new() };
        // Nobody ever has this owner: the transaction aborts unless something replaces it.
        let created = self.space.create(Owner::Policy(Address([0; 32])), Contents::Typed(typed))?;
        let handle = self.object_count();
        self.objects.push(created);
        self.space.ownerless.insert(self.id(handle)?);
        Ok(handle)
    }

    pub fn write(&mut self, handle: Handle, data: &[u8]) -> Result<(), Abort> {
        if data.len() > MAX_OBJECT_BYTES {
            return Err(Abort::ObjectTooLarge(self.id(handle)?));
        }
        self.space.count_stored(data.len())?;
        self.own_type(handle)?.data = Bytes::copy_from_slice(data);
        Ok(())
    }

    pub fn give(&mut self, handle: Handle, to: Address) -> Result<(), Abort> {
        let argument = self.resolve(handle)?;
        self.given_away.insert(self.id(handle)?);
        commands::give(self.space, argument, to, Some(self.module))
    }

    pub fn share(&mut self, handle: Handle) -> Result<(), Abort> {
        self.own_type(handle)?;
        let initial = self.space.version();
        self.release(handle)?.owner = Owner::Shared { initial };
        Ok(())
    }

    pub fn freeze(&mut self, handle: Handle) -> Result<(), Abort> {
        self.require_empty(handle)?;
        self.release(handle)?.owner = Owner::Frozen;
        Ok(())
    }

    pub fn delete(&mut self, handle: Handle) -> Result<(), Abort> {
        self.require_empty(handle)?;
        self.release(handle)?;
        self.space.delete(self.resolve(handle)?)
    }

    pub fn move_money(&mut self, from: Handle, to: Handle, amount: Amount) -> Result<(), Abort> {
        let currency = self.withdraw(from, amount)?;
        let (target_currency, balance) = self.purse(to)?;
        if currency != target_currency {
            return Err(Abort::WrongKind(self.id(to)?));
        }
        *balance = balance.checked_add(amount).ok_or(Abort::Overflow)?;
        Ok(())
    }

    pub fn pay(&mut self, from: Handle, amount: Amount, holder: Address) -> Result<(), Abort> {
        let coin = match self.withdraw(from, amount)? {
            None => self.space.create(Owner::Policy(holder), Contents::Coin(amount))?,
            Some(currency) => {
                let coin = RegulatedCoin { currency, holder, blocked: false, amount };
                self.space.create(coin.owner(), Contents::RegulatedCoin(coin))?
            }
        };
        self.given_away.insert(self.space.get(coin)?.id);
        Ok(())
    }

    pub fn emit(&mut self, topic: String, payload: &[u8]) -> Result<(), Abort> {
        self.space.emit(Event { emitter: self.module, topic, payload: Bytes::copy_from_slice(payload) })
    }

    /// The only way from a handle to an object.
    fn resolve(&self, handle: Handle) -> Result<Argument, Abort> {
        let argument = self.objects.get(handle as usize).filter(|argument| self.space.get(**argument).is_ok());
        Ok(*argument.ok_or(Trap::NoSuchObject(handle))?)
    }

    fn object(&self, handle: Handle) -> Result<&ObjectData, Abort> {
        self.space.get(self.resolve(handle)?)
    }

    fn own_type(&mut self, handle: Handle) -> Result<&mut Typed, Abort> {
        let argument = self.resolve(handle)?;
        let object = usable(self.space, argument)?;
        match &mut object.contents {
            Contents::Typed(typed) if typed.module == self.module => Ok(typed),
            Contents::Typed(_) => Err(Abort::ForeignType(object.id)),
            _ => Err(Abort::WrongKind(object.id)),
        }
    }

    fn require_empty(&mut self, handle: Handle) -> Result<(), Abort> {
        if self.own_type(handle)?.balance == Amount::ZERO { Ok(()) } else { Err(Abort::HoldsMoney(self.id(handle)?)) }
    }

    /// An owned object that is about to have no owner, for good.
    fn release(&mut self, handle: Handle) -> Result<&mut ObjectData, Abort> {
        let argument = self.resolve(handle)?;
        self.space.ownerless.remove(&self.id(handle)?);
        owned(self.space, argument)
    }

    /// The currency (`None` for the native one) and balance of a coin, or of an object of this module.
    fn purse(&mut self, handle: Handle) -> Result<(Option<ObjectId>, &mut Amount), Abort> {
        let argument = self.resolve(handle)?;
        match self.kind(handle)? {
            Kind::OwnType | Kind::ForeignType => Ok((None, &mut self.own_type(handle)?.balance)),
            _ => commands::money(owned(self.space, argument)?),
        }
    }

    fn withdraw(&mut self, from: Handle, amount: Amount) -> Result<Option<ObjectId>, Abort> {
        let (currency, balance) = self.purse(from)?;
        commands::deduct(balance, amount)?;
        Ok(currency)
    }
}
