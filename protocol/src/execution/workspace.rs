use super::{Action, Execution, Output, meter::Meter};
use crate::{
    Abort, Amount, Argument, Contents, Effects, Event, Object, ObjectData, ObjectId, Owner, Status, Transaction,
    Version, limits::MAX_OBJECT_BYTES,
};
use cuttlefish_crypto::encoding::encoded_len;
use std::collections::BTreeSet;

/// The objects of a running transaction: its inputs, then those that it has created.
pub(super) struct Workspace<'a> {
    transaction: &'a Transaction,
    inputs: &'a [Object],
    slots: Vec<Slot>,
    version: Version,
    capabilities: BTreeSet<ObjectId>,
    events: Vec<Event>,
    event_bytes: usize,
    stored_bytes: usize,
    pub meter: Meter,
    /// Created by a contract, and still waiting for an owner.
    pub ownerless: BTreeSet<ObjectId>,
    /// Given away by a call that has returned. Without this, a caller could take back what a contract paid to others.
    pub given_away: BTreeSet<ObjectId>,
}

#[expect(clippy::large_enum_variant, reason = "nearly every slot is writable, so a box would save nothing")]
enum Slot {
    Writable(ObjectData),
    /// An input that stays as it is.
    ReadOnly,
    Deleted,
}

impl<'a> Workspace<'a> {
    pub fn new(transaction: &'a Transaction, inputs: &'a [Object]) -> Self {
        let writable = |object: &&Object| object.owner != Owner::Frozen;
        let version = inputs.iter().filter(writable).map(|object| object.version).max().unwrap_or(Version(0)).next();
        let slot = |object: &Object| match object.owner {
            Owner::Frozen => Slot::ReadOnly,
            _ => Slot::Writable(ObjectData { version, producer: transaction.digest(), ..ObjectData::clone(object) }),
        };
        let capabilities = inputs.iter().filter(|input| matches!(input.contents, Contents::Capability(_)));
        Self {
            transaction,
            inputs,
            slots: inputs.iter().map(slot).collect(),
            version,
            capabilities: capabilities.map(|input| input.id).collect(),
            events: Vec::new(),
            event_bytes: 0,
            stored_bytes: 0,
            meter: Meter::new(transaction),
            ownerless: BTreeSet::new(),
            given_away: BTreeSet::new(),
        }
    }

    /// An abort leaves shared objects alone.
    pub fn without_shared(mut self) -> Self {
        for (slot, input) in self.slots.iter_mut().zip(self.inputs) {
            if input.owner.address().is_none() {
                *slot = Slot::ReadOnly;
            }
        }
        self
    }

    pub fn version(&self) -> Version {
        self.version
    }

    /// Whether the capability of `currency` is an input.
    pub fn has_capability(&self, currency: &ObjectId) -> bool {
        self.capabilities.contains(currency)
    }

    /// The input as it was when the transaction began.
    pub fn original(&self, argument: Argument) -> Option<&Object> {
        self.inputs.get(self.position(argument).ok()?)
    }

    pub fn get(&self, argument: Argument) -> Result<&ObjectData, Abort> {
        let position = self.position(argument)?;
        match &self.slots[position] {
            Slot::Writable(object) => Ok(object),
            Slot::ReadOnly => Ok(&self.inputs[position]),
            Slot::Deleted => Err(Abort::NoSuchArgument),
        }
    }

    pub fn get_mut(&mut self, argument: Argument) -> Result<&mut ObjectData, Abort> {
        let position = self.position(argument)?;
        match &mut self.slots[position] {
            Slot::Writable(object) if object.owner == Owner::Frozen => Err(Abort::Frozen(object.id)),
            Slot::Writable(object) => Ok(object),
            Slot::ReadOnly => Err(Abort::Frozen(self.inputs[position].id)),
            Slot::Deleted => Err(Abort::NoSuchArgument),
        }
    }

    pub fn create(&mut self, owner: Owner, contents: Contents) -> Result<Argument, Abort> {
        let (producer, position) = (self.transaction.digest(), self.slots.len() - self.inputs.len());
        Output::Objects.allow(position + 1)?;
        let id = ObjectId::created_by(&producer, position as u32);
        self.slots.push(Slot::Writable(ObjectData { id, version: self.version, owner, contents, producer }));
        Ok(Argument::Created(position as u16))
    }

    pub fn emit(&mut self, event: Event) -> Result<(), Abort> {
        self.event_bytes += encoded_len(&event);
        Output::EventBytes.allow(self.event_bytes)?;
        Output::Events.allow(self.events.len() + 1)?;
        self.events.push(event);
        Ok(())
    }

    /// Accounts for bytes that a contract is about to write into an object.
    pub fn count_stored(&mut self, bytes: usize) -> Result<(), Abort> {
        self.stored_bytes += bytes;
        Output::StoredBytes.allow(self.stored_bytes)
    }

    pub fn delete(&mut self, argument: Argument) -> Result<(), Abort> {
        let position = self.position(argument)?;
        if position == usize::from(self.transaction.gas) {
            return Err(Abort::GasCoinConsumed);
        }
        self.slots[position] = Slot::Deleted;
        Ok(())
    }

    /// Takes as much of `wanted` as the gas coin has.
    pub fn withdraw_gas(&mut self, wanted: Amount) -> Amount {
        let Some(balance) = self.gas_balance() else {
            return Amount::ZERO;
        };
        let taken = wanted.min(*balance);
        *balance = balance.saturating_sub(taken);
        taken
    }

    pub fn refund_gas(&mut self, amount: Amount) -> Result<(), Abort> {
        let balance = self.gas_balance().ok_or(Abort::GasCoinConsumed)?;
        *balance = balance.checked_add(amount).ok_or(Abort::Overflow)?;
        Ok(())
    }

    pub fn written_bytes(&self) -> usize {
        self.written().map(encoded_len).sum::<usize>() + self.event_bytes
    }

    pub fn check_sizes(&self) -> Result<(), Abort> {
        match self.written().find(|object| encoded_len(object) > MAX_OBJECT_BYTES) {
            Some(object) => Err(Abort::ObjectTooLarge(object.id)),
            None => Ok(()),
        }
    }

    pub fn conclude(self, status: Status, fee: Amount) -> Execution {
        let (mut consumed, mut written, mut deleted) = (Vec::new(), Vec::new(), Vec::new());
        for (position, slot) in self.slots.into_iter().enumerate() {
            let input = self.inputs.get(position);
            match slot {
                Slot::Writable(object) => written.push(Object::new(object)),
                Slot::Deleted => deleted.extend(input.map(|input| (input.id, self.version))),
                Slot::ReadOnly => continue,
            }
            consumed.extend(input.cloned());
        }
        let effects = Effects {
            transaction: self.transaction.digest(),
            status,
            fee,
            consumed: consumed.iter().map(Object::reference).collect(),
            written: written.iter().map(|object| (object.reference(), object.owner)).collect(),
            deleted,
            events: self.events,
        };
        Execution { action: Action::User(self.transaction.clone()), effects, consumed, written }
    }

    fn position(&self, argument: Argument) -> Result<usize, Abort> {
        let (position, end) = match argument {
            Argument::Input(position) => (usize::from(position), self.inputs.len()),
            Argument::Created(position) => (self.inputs.len() + usize::from(position), self.slots.len()),
        };
        if position < end { Ok(position) } else { Err(Abort::NoSuchArgument) }
    }

    fn gas_balance(&mut self) -> Option<&mut Amount> {
        match self.get_mut(Argument::Input(self.transaction.gas)) {
            Ok(ObjectData { contents: Contents::Coin(balance), .. }) => Some(balance),
            _ => None,
        }
    }

    fn written(&self) -> impl Iterator<Item = &ObjectData> {
        self.slots.iter().filter_map(|slot| match slot {
            Slot::Writable(object) => Some(object),
            Slot::ReadOnly | Slot::Deleted => None,
        })
    }
}
